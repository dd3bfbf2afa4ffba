import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { seededRandom } from "../../lib/core/random.ts";
import { binanceArchive } from "../../lib/importers/binance_archive.ts";
import { Amount, BOOLEANS, type Cells } from "../../lib/importers/csv/cells.ts";
import { parseRecords } from "../../lib/importers/csv/head.ts";
import { PlainCells } from "../../lib/importers/csv/plain_cells.ts";
import { TextCells } from "../../lib/importers/csv/text_cells.ts";
import { tardisCsv } from "../../lib/importers/tardis.ts";
import { collect, fileOf } from "./csv_support.ts";

const HEADER = "id,price,qty,quote_qty,time,is_buyer_maker\n";
const ROWS = "7,1.234,3,3.702,1709251200010,true\n8,1234.5,0.001,1.2345,1709251200020,false\n";
const CLEAN = HEADER + ROWS;
const TRADES = [
  "7 sell 1.234x3 1709251200010000 1709251200010000",
  "8 buy 1234.5x0.001 1709251200020000 1709251200020000",
];
const read = (content: string | Uint8Array, step?: number) =>
  collect(binanceArchive, fileOf("a.csv", content, step));
const quoted = (text: string) => text.replace(/[^,\n]+/g, '"$&"');
const eachLine = (text: string, edit: (cells: string[], index: number) => unknown[]) =>
  text.trimEnd().split("\n").map((line, index) => `${edit(line.split(","), index).join()}\n`).join("");

test("what a spreadsheet saves gives the clean result", async () => {
  for (const text of [CLEAN, ROWS]) {
    const forms = [
      `\uFEFF${text.replaceAll("\n", "\r\n")}`,
      text.replaceAll("\n", "\r"),
      text.trimEnd(),
      text.toUpperCase(),
      quoted(text),
      quoted(text).replaceAll(".", ","),
      text.replaceAll(",", ";"),
      `sep=;\n${text.replaceAll(",", ";").replaceAll(".", ",")}`,
      Buffer.from(`\uFEFF${text.replaceAll(",", "\t")}`, "utf16le"),
      text.replaceAll(",", " , "),
      `\n${text.replaceAll("\n", "\n\n,,,,,\n")}`,
      text.replaceAll("\n", ",,\n"),
      `Trades of March,,,,,\n\n${text}`,
      text.replace("0.001", "1.00E-03").replace("0010,", "0010.0,"),
    ];
    for (const form of forms) {
      for (const step of [5, Infinity]) {
        assert.deepEqual((await read(form, step)).symbols[0].trades, TRADES, String(form));
      }
    }
  }
});

test("a header may have its columns in any order, have more, and come again", async () => {
  const forms = [
    eachLine(CLEAN, (cells) => cells.reverse()),
    eachLine(CLEAN, (cells, index) => [index || "", ...cells]),
    eachLine(CLEAN, (cells, index) => [...cells, index ? '"two\nlines, ""quoted"""' : "note"]),
    CLEAN.replace("true\n", `true\n${HEADER}`),
  ];
  for (const form of forms) {
    for (const step of [5, Infinity]) {
      assert.deepEqual((await read(form, step)).symbols[0].trades, TRADES, form);
    }
  }
  await assert.rejects(read(`${forms[2]}9,x,1,1,1709251200020,true,\n`), /line 6: price/);
});

test("what a spreadsheet has spoilt is refused with the line, the cause and the cure", async () => {
  const semicolons = CLEAN.replaceAll(",", ";");
  const cases: [string, RegExp][] = [
    [
      ROWS.replace("1709251200010", "1.70925E+12"),
      /line 1: time is "1.70925E\+12", .*rounded.*as it was downloaded/,
    ],
    [CLEAN.replace("0.001", "1.23457E+11"), /line 3: qty .*rounded/],
    [CLEAN.replace("1234.5", '"1,234.5"'), /line 3: price .*decimals or thousands; save numbers/],
    [CLEAN.replace(",3,", ',"3,000",'), /line 2: qty .*decimals or thousands/],
    [semicolons.replace("1234.5", "1234,5"), /line 2: price is "1.234", .*decimals or thousands/],
    [semicolons.replace(/8;.*\n/, ""), /line 2: price is "1.234", .*decimals or thousands/],
    [ROWS.replace("true", "WAHR"), /line 1: is_buyer_maker is "WAHR", and must be false or true/],
    [CLEAN.replace("1709251200020", "2024-03-01 00:00"), /line 3: time .*not a whole number/],
    [CLEAN.replace("1234.5", '"1234.5'), /line 3: a quote is out of place/],
    [`${quoted(CLEAN + ROWS + ROWS)}9,1"2"3,1,1,1709251200020,true\n`, /line 8: a quote is out of place/],
    [CLEAN.slice(0, -12), /line 3: it has 5 cells where 6 are expected; the file seems cut off/],
    [CLEAN.replace("quote_qty", "quote_qty,qty"), /line 1: the header has the column qty twice/],
    [`${CLEAN}${"9".repeat(2 << 20)}`, /line 4: it is longer than the limit of 1/],
  ];
  for (const [text, message] of cases) await assert.rejects(read(text), message);
});

test("times that have lost their 16th digit, and a last number that may be cut, get a warning", async () => {
  const warningsOf = async (step: number, end: string) => {
    const rows = Array.from(
      { length: 40 },
      (_, i) => `x,A,1709251200000000,${1709251200000000 + i * step},,buy,1,1`,
    );
    const text = ["exchange,symbol,timestamp,local_timestamp,id,side,price,amount", ...rows].join("\n") + end;
    return (await collect(tardisCsv, fileOf("a.csv", text))).warnings.join();
  };
  assert.match(await warningsOf(130, "\n"), /16th digit/);
  assert.match(await warningsOf(131, ""), /last line .* has no end/);
  assert.deepEqual([await warningsOf(131, "\n"), await warningsOf(1000, "\n")], ["", ""]);
});

test("whatever the fast path takes, csv-parse and the exact decimals read alike", () => {
  const random = seededRandom(1);
  const pick = <T>(list: ArrayLike<T>) => list[Math.floor(random() * list.length)];
  const digits = () =>
    Array.from({ length: pick([1, 1, 2, 3, 5, 8, 13, 16, 20]) }, () => pick("0001234599")).join("");
  const odd = [..."-+.,eE \t\r\"':/0\u00a0\uFEFF\uFFFDé", "", "E+11", "9007199254740992"];
  const kinds: [make: () => string, take: (cells: Cells) => unknown][] = [
    [digits, (cells) => cells.integer()],
    [
      () => digits() + pick(["", `.${digits()}`, `.${digits()}`]) + pick(["", "", "E-4", "e-07", "e-12"]),
      (cells) => {
        const amount = new Amount();
        if (!cells.skipEmpty()) cells.decimal(amount);
        return amount;
      },
    ],
    [() => pick(["true", "False", "TRUE"]), (cells) => cells.word(BOOLEANS)],
    [() => pick(["A", "AB", "A B", "币"]), (cells) => cells.name()],
    [() => pick([digits(), `a-${digits()}`, ""]), (cells) => cells.id()],
    [digits, (cells) => cells.skip()],
  ];
  const plain = new PlainCells(3);
  const text = new TextCells({ line: 1, delimiter: ",", cells: [], sample: [] }, ["a", "b", "c"], [0, 1, 2]);
  let taken = 0;
  for (let run = 0; run < 30_000; run++) {
    const columns = [pick(kinds), pick(kinds), pick(kinds)];
    let line = columns.map(([make]) => make()).join();
    const at = Math.floor(random() * (line.length + 1));
    if (run % 2) line = line.slice(0, at) + pick(odd) + line.slice(at + pick([0, 1]));
    const bytes = new TextEncoder().encode(line += pick(["\n", "\r\n"]));
    plain.load(bytes);
    plain.begin(0);
    const values = columns.map(([, take]) => take(plain));
    if (!plain.end()) continue;
    taken++;
    const [record] = parseRecords(line, ",");
    text.begin(record);
    assert.deepEqual(
      [plain.at, record.length, values],
      [bytes.length, 3, columns.map(([, take]) => take(text))],
      line,
    );
  }
  assert.ok(taken > 10_000, `the fast path took only ${taken}`);
});
