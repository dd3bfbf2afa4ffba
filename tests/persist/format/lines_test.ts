import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { zstdCompressSync } from "node:zlib";
import { Buffer } from "node:buffer";
import { ByteWriter } from "../../../lib/core/byte_writer.ts";
import { Row } from "../../../lib/core/row.ts";
import { readRange, systemDisk } from "../../../lib/host/disk.ts";
import { checkEvent } from "../../../lib/persist/format/check_event.ts";
import { openSealed } from "../../../lib/persist/format/data_file.ts";
import { FastLineParser } from "../../../lib/persist/format/fast_line_parser.ts";
import { listSymbols, SymbolFolder } from "../../../lib/persist/format/folder.ts";
import { LineEncoder } from "../../../lib/persist/format/line_encoder.ts";
import { parseLine } from "../../../lib/persist/format/line_parser.ts";
import { escapeName, unescapeName } from "../../../lib/persist/format/names.ts";
import { linesBackward, wholeEnd } from "../../../lib/persist/format/whole_end.ts";
import { dirTest } from "../../support/basics.ts";
import { ID, level, trade } from "../../support/events.ts";
import { bookLine, tradeLine, writeFiles } from "../../support/store_files.ts";
const fileOf = (text: string) => {
  const bytes = Buffer.from(text);
  return { path: "f", size: () => bytes.length, read: (into, at) => bytes.copy(into, 0, at) };
};

function fastAndPlain(line: string, isTrade: boolean, before = "") {
  const parser = new FastLineParser(new Uint8Array(Buffer.from(before + line + " ".repeat(64))));
  const [fast, plain] = [0, 1].map(() => Object.assign(new Row(ID), { isTrade }));
  if (before) parser.parse(0, fast);
  const end = parser.parse(before.length, fast) - before.length;
  return { end, fast: { ...fast }, plain: () => (parseLine(line, plain), { ...plain }) };
}

const added = {
  ts_exchange_ns: 1_234_567_890_123_456_789n,
  ts_recv_ns: 1_000_000_000_000_000_001n,
  price_scale: 9,
  size_scale: 2,
  venue_seq: 12_345,
};
const USUAL = [
  [bookLine(0, {
    side: "Ask",
    level: 65_535,
    price: -5,
    size: 2 ** 53 - 1,
    action: "Delete",
    ...added,
    snapshot: true,
    opening: true,
    more: true,
  })],
  [tradeLine(7, { ...added, side_unknown: true }), true],
  [
    tradeLine(7, {
      aggressor: "Bid",
      ts_exchange_ns: 1_234_567,
      ts_recv_ns: 0,
      price_scale: 30,
      size_scale: 30,
    }),
    true,
  ],
  ['{"seq":3,"side":"Bid","level":1,"price":10,"size":0,"action":"Upsert"}'],
  [`${tradeLine(1, { size_scale: 3 })}\r`, true],
];

test("the fast parser takes the usual lines itself, and no line with one wrong byte reads differently", () => {
  for (const [text, isTrade = false] of USUAL) {
    const line = `${text}\n`;
    for (const before of ["", line, `${tradeLine(1, added)}\n`]) {
      const { end, fast, plain } = fastAndPlain(line, isTrade, before);
      assert.deepEqual([end, fast], [line.length, plain()]);
    }
    for (let at = 0; at < text.length; at++) {
      for (const char of ["", "0", "9", ":", "/"]) {
        const changed = line.slice(0, at) + char + line.slice(at + 1);
        const { end, fast, plain } = fastAndPlain(changed, isTrade, line);
        if (end > 0) {
          assert.equal(JSON.stringify([end, fast]), JSON.stringify([changed.length, plain()]), changed);
        }
      }
    }
  }
  for (
    const line of [
      bookLine(1, { level: 65_536 }),
      bookLine(1, { price_scale: 31 }),
      bookLine(1, { size_scale: 31 }),
      bookLine(1, { size: 2n ** 53n }),
      `${bookLine(1)}x`,
      `${bookLine(1)}\rx`,
    ]
  ) {
    assert.equal(fastAndPlain(`${line}\n`, false).end, -1, line);
  }
});

test("the plain parser names the field that is wrong, and reads keys and choices in any case", () => {
  for (
    const [fields, why] of [
      [{ schema: 2 }, /schema 2, which needs a newer/],
      [{ seq: -1 }, /"seq" is -1, outside 0 to 18446744073709551615/],
      [{ seq: 2n ** 64n }, /outside/],
      [{ level: 65_536 }, /outside 0 to 65535$/],
      [{ price_scale: 31 }, /outside 0 to 30$/],
      [{ seq: null }, /"seq" is "null", not an integer/],
      [{ price: undefined }, /has no "price"/],
      [{ price: "x" }, /is "x", not/],
      [{ side: true }, /"true", not Bid or Ask/],
      [{ more: "yes" }, /not true or false/],
    ]
  ) assert.throws(() => parseLine(bookLine(1, fields), new Row(ID)), why);
  for (const [text, why] of [["{\0}", /zero bytes/], ["{} \r {}", /CR alone/], ["{}\r{}", /CR alone/]]) {
    assert.throws(() => parseLine(text, new Row(ID)), why);
  }
  const [book, trade] = [new Row(ID), Object.assign(new Row(ID), { isTrade: true })];
  parseLine(
    `\ufeff${bookLine(1, { side: " ASK ", " Price_Scale": 3, side_unknown: true, venue_seq: null })}`,
    book,
  );
  parseLine(tradeLine(1, { more: true, snapshot: true, opening: true, action: "Delete" }), trade);
  assert.deepEqual(
    [book.side, book.priceScale, book.venueSeq, trade.more, trade.snapshot, trade.opening, trade.isDelete],
    [1, 3, undefined, false, false, false, false],
  );
});

test("a value beyond 64 bits drops trailing zeros until it fits, and each line states its own scale", () => {
  const [out, encoder] = [new ByteWriter(), new LineEncoder()];
  const values = [
    [1, 1],
    [10n ** 19n, 1],
    [1, 1],
    [1, -(10n ** 22n)],
    [10n ** 19n + 1n, 10n ** 20n],
    [2n ** 63n * 10n, -(2n ** 63n) * 10n],
    [1e15, 9n * 10n ** 18n],
    [10n ** 19n, 10n ** 19n],
  ];
  values.forEach(([price, size], i) =>
    encoder.write(out, Object.assign(new Row(ID), { price, size, priceScale: 3, sizeScale: 3 }), i > 0)
  );
  const lines = new TextDecoder().decode(out.take()).trim().split("\n");
  assert.deepEqual(
    lines.map((line) =>
      /"price":(-?\d+),"size":(-?\d+).*"price_scale":(\d),"size_scale":(\d)/.exec(line)!.slice(1).join(" ")
    ),
    [
      "1 1 3 3",
      `${10n ** 18n} 1 2 3`,
      "1 1 3 3",
      `1 -${10n ** 19n} 3 0`,
      `${10n ** 19n + 1n} ${10n ** 18n} 3 1`,
      `${2n ** 63n} -${2n ** 63n} 2 2`,
      `${1e15} ${9n * 10n ** 18n} 3 3`,
      `${10n ** 18n} ${10n ** 18n} 2 2`,
    ],
  );
});

test("an event is refused for each field that could not be read back", () => {
  const [big, u64] = [10n ** 60n, 2n ** 64n];
  for (
    const fields of [
      { price: big - 1n, size: 1n - big, sequence: u64 - 1n, tsRecvNs: 0n, priceScale: 30, level: 65_535 },
      { side: "Ask", action: "Delete" },
    ]
  ) checkEvent(level(1, fields));
  for (
    const [name, wrongs] of Object.entries({
      venue: [1],
      symbol: [1],
      price: [1, big],
      size: [-big],
      sequence: [1, -1n, u64],
      venueSequence: [-1n],
      tsExchangeNs: [u64],
      tsRecvNs: [undefined],
      priceScale: [-1, 0.5],
      sizeScale: [31],
      kind: ["x"],
      side: ["Unknown"],
      action: ["x"],
      level: [65_536],
    })
  ) {
    for (const value of wrongs) {
      assert.throws(() => checkEvent(level(1, { [name]: value })), new RegExp(name.replace("venueS", "s")));
    }
  }
  assert.throws(() => checkEvent(trade(1, { aggressor: "Buy" })), /aggressor/);
});

test("a file's whole end lies before a torn line and the start of a message, but not before other damage", () => {
  const [whole, more] = [`${bookLine(1)}\n`, `${bookLine(2, { more: true })}\n`];
  // What stays, and what is cut off.
  for (
    const [kept, cut] of [
      [whole, ""],
      [bookLine(1), ""],
      [whole, ' {"a'],
      [whole, "\0\0"],
      [whole, `${more}\n${more}{`],
      ["", more],
      [`${whole}x{`, ""],
      ['{"a\n', ""],
      [`{"a\n`, more],
      [`${whole}{}\r{}`, ""],
      [`${more}${bookLine(2, { more: false })}\n`, ""],
      [`${more}["more"]\n`, ""],
      [whole, `{${"x".repeat(9000)}`],
      [`${whole}{${"x".repeat(2 ** 20 - 1)}`, ""],
      [whole, "\0".repeat(3 << 20)],
    ]
  ) assert.equal(wholeEnd(fileOf(kept + cut), (kept + cut).length), kept.length, (kept + cut).slice(-60));
  const lines = ["", "a".repeat(4095), "", "b".repeat(20_000), "c", ""];
  assert.deepEqual(
    Array.from(linesBackward(fileOf(lines.join("\n")), lines.join("\n").length), ({ text }) => text),
    lines.toReversed(),
  );
});

test("a name is escaped only where a file system would mind it", () => {
  for (
    const [name, escaped] of [
      ["a.b c", "a.b c"],
      [".a ", "%2Ea%20"],
      ["\ta", "%09a"],
      ["con", "%63on"],
      ["COM1.x", "%43OM1.x"],
      ["lpt2", "%6Cpt2"],
      ["cone", "cone"],
      ["acon", "acon"],
      ["comx", "comx"],
      ["x".repeat(240), "x".repeat(240)],
    ]
  ) {
    assert.deepEqual([escapeName(name), unescapeName(escaped)], [escaped, name]);
  }
  for (const name of ["", "\ud800", "x".repeat(241)]) assert.throws(() => escapeName(name), /cannot name/);
  assert.deepEqual(["%41", "%zz"].map(unescapeName), ["%41", "%zz"]);
});

dirTest("only the store's own names count as segments, streams and symbols", (dir) => {
  const names = [
    "00000002.removed",
    "00000003.book.jsonl.zst",
    "00000003.trades.jsonl",
    "100000000.book.jsonl.zst",
    "1000001.book.jsonl",
    "x00000009.book.jsonl",
    "200000000.book.jsonl.zst.partial",
  ];
  const folder = writeFiles(dir, {
    ...Object.fromEntries(names.map((name) => [`segments/${name}`, ""])),
    "notes.jsonl": "",
    ".hidden.jsonl": "",
    "a.jsonl.bak": "",
  });
  const { closed, unsealed, open } = folder.listSegments();
  assert.deepEqual(
    [closed, unsealed, open, folder.listStreams()],
    [[3, 100_000_000], [3], 100_000_001, [
      "book",
      "notes",
      "trades",
    ]],
  );
  for (const name of ["A:B", "lost+found", ".git"]) mkdirSync(join(dir, "SIM", name));
  writeFileSync(join(dir, "SIM", "file"), "");
  const pathOf = (symbol: string) =>
    new SymbolFolder(systemDisk, dir, { venue: "SIM", symbol }).path.slice(dir.length);
  assert.deepEqual(
    [listSymbols(systemDisk, dir, "SIM"), pathOf("A:B"), pathOf("C:D")],
    [["A:B", "TEST"], "/SIM/A:B", "/SIM/C%3AD"],
  );
  mkdirSync(join(dir, "SIM", "A%3AB"));
  assert.deepEqual([pathOf("A:B"), pathOf("A%3AB")], ["/SIM/A%3AB", "/SIM/A%253AB"]);
});

dirTest(
  "a sealed file reads as its plain lines from any position, and damage is an error with its byte",
  (dir) => {
    const frame = (text: string) => zstdCompressSync(Buffer.from(text));
    const bytes = Buffer.concat([
      frame("abc"),
      Buffer.from("502a4d180100000009", "hex"),
      frame("defg"),
      frame("h"),
    ]);
    const path = join(dir, "f.zst");
    writeFileSync(path, bytes);
    const file = openSealed(systemDisk, path)!;
    const read = (at: number, length: number) => Buffer.from(readRange(file, at, length)).toString();
    assert.deepEqual(
      [read(3, 2), read(2, 9), read(6, 1), read(7, 1), read(0, 1), read(8, 1), file.size()],
      ["de", "cdefgh", "g", "h", "a", "", 8],
    );
    file.close();
    writeFileSync(path, bytes.subarray(0, -1));
    const cut = openSealed(systemDisk, path)!;
    assert.throws(() => cut.size(), {
      path,
      message: new RegExp(`at byte ${bytes.length - frame("h").length}: a zstd frame is cut off\\. \\w`),
    });
    cut.close();
  },
);
