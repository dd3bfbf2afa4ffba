import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { BundleFiles } from "../../lib/export/bundle_files.ts";
import { joinSheet } from "../../lib/export/join_sheet.ts";
import { format as parquet } from "../../lib/export/parquet.ts";
import { ALL_TIME } from "../../lib/export/plan.ts";
import { SheetFiles, Unreadable } from "../../lib/export/sheet_files.ts";
import { SheetRows } from "../../lib/export/sheet_rows.ts";
import { Staging } from "../../lib/export/staging.ts";
import { Spool } from "../../lib/host/spool.ts";
import { PersistError } from "../../lib/persist/persist_error.ts";
import { dirTest } from "../support/basics.ts";
import { DAY, ID, listOf, rowOf, rowsOf, T0, textsOf } from "./rows.ts";

/** These few rows never leave the spool's memory. */
const spool = new Spool("", undefined);
const sheetOf = (table = "trades", days = 0, symbol = "TEST") => ({
  id: { ...ID, symbol },
  table,
  day: DAY + days,
});
const trades = (...times: number[]) => times.map((time) => `${time} buy 1x1`);
const gap = (from: number, to: number) => ({
  ...ID,
  stream: "book",
  cause: "restart",
  fromNs: T0 + BigInt(from),
  toNs: T0 + BigInt(to),
});
const whole = (source: string) => ({ whole: { source, tables: ["trades"] } });

function put(path: string, bytes: string | Uint8Array): string {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, bytes);
  return path;
}

function stage(files: SheetFiles, sheet, rows, facts = {}, decimals?: number) {
  const all = { clock: "exchange", ...facts };
  return sheet.table === "gaps"
    ? files.stageGaps(sheet, all, rows)
    : files.stageRows(sheet, all, new SheetRows(listOf(spool, rows)), decimals);
}

/** Puts a file in the folder. Without facts, it is as the first release wrote it. */
async function plant(files: SheetFiles, sheet, rows, facts?: object, part = "0000") {
  const chunks: Uint8Array[] = [];
  const append = (bytes) => void chunks.push(bytes.slice());
  const head = { facts: facts && { clock: "exchange", ...facts } };
  if (sheet.table === "gaps") parquet.writeGaps(append, sheet, head, rows);
  else await parquet.writeRows(append, sheet, head, rowsOf(rows));
  return put(files.targetOf(sheet).replace("part-0000", `part-${part}`), Buffer.concat(chunks));
}

const rowsIn = async (files: SheetFiles, file) => textsOf(await files.readRows(file, spool));

const scopeOf = (fields = {}) => {
  const span = [T0 + 15n, T0 + 35n];
  const held = { trades: span, book: span, gaps: span };
  const answers = { owns: () => true, hasHealed: () => false, onWarning: assert.fail };
  return { clock: "exchange", force: false, range: ALL_TIME, held, ...answers, ...fields };
};

function filesTest(
  name: string,
  body: (files: SheetFiles, staging: Staging) => Promise<void>,
  Files = SheetFiles,
) {
  dirTest(name, async (dir) => {
    const staging = await Staging.open(dir, {});
    const files = new Files(parquet, dir, staging, undefined);
    try {
      await body(files, staging);
    } finally {
      files.close();
      staging.discard();
    }
  });
}

/** The word, or else the new file's fingerprint and rows. The source has the times from 15 to 35. */
async function outcomeOf(files: SheetFiles, sheet, [old, oldFacts], [now, nowFacts], scope = {}) {
  await plant(files, sheet, old, oldFacts);
  const staged = now && await stage(files, sheet, now, { clock: scopeOf(scope).clock, ...nowFacts });
  const outcome = await joinSheet(files, sheet, staged, scopeOf(scope));
  if (typeof outcome === "string") return outcome;
  const rows = sheet.table === "gaps"
    ? (await files.readGaps(outcome)).map(({ fromNs, toNs }) => `${fromNs - T0}-${toNs! - T0}`)
    : await rowsIn(files, outcome);
  return [outcome.facts!.whole?.source, ...rows];
}

filesTest("a file of rows changes only for news, for newer facts, or by force", async (files) => {
  const [force, other] = [{ force: true }, { clock: "receive" }];
  const cases = [
    [[10, 20], {}, [20], {}, {}, "unchanged"],
    [[10, 20], {}, [20], {}, force, "unchanged"],
    [[10, 20], whole("a"), [20], whole("a"), {}, "unchanged"],
    [[10, 20], whole("a"), [20], {}, {}, "unchanged"],
    [[10, 20], whole("a"), [20], whole("b"), {}, ["b", 10, 20]],
    [[10, 20], undefined, [20], {}, {}, [undefined, 10, 20]],
    [[10, 20], whole("a"), [20, 30], {}, {}, [undefined, 10, 20, 30]],
    [[10], whole("a"), undefined, {}, {}, ["a", 10]],
    [[20, 30], {}, [20], whole("b"), {}, "unchanged"],
    [[20, 30, 40], whole("a"), [20], {}, force, [undefined, 20, 40]],
    [[20], {}, undefined, {}, {}, "unchanged"],
    [[20], {}, undefined, {}, force, "empty"],
    [[20], {}, [21], {}, force, [undefined, 21]],
    [[20], {}, [21], {}, {}, /has other rows than the source from 2026-01-05.00:00:00\S* on; use --force/],
    [[20], other, [20], {}, {}, "unchanged"],
    [[20], other, [20], whole("b"), force, ["b", 20]],
    [[20], other, [20, 30], {}, {}, /cut into days by the receive clock; add --clock receive/],
    [[-5, 20], other, [20], {}, { ...force, held: { trades: [T0 - 9n, T0 + 35n] } }, [undefined, 20]],
    [[20, 864e11], other, [20], {}, { ...force, held: { trades: ALL_TIME } }, [undefined, 20]],
    [[-5, 20], {}, [20], {}, { ...force, held: { trades: ALL_TIME } }, "unchanged"],
    [[10, 30], {}, [20], {}, { held: {} }, [undefined, 10, 20, 30]],
  ] as const;
  for (const [i, [old, oldFacts, now, nowFacts, scope, expected]] of cases.entries()) {
    const outcome = outcomeOf(
      files,
      sheetOf(),
      [trades(...old), oldFacts],
      [now && trades(...now), nowFacts],
      scope,
    );
    if (expected instanceof RegExp) await assert.rejects(outcome, expected);
    else if (typeof expected === "string") assert.equal(await outcome, expected, `case ${i}`);
    else assert.deepEqual(await outcome, [expected[0], ...trades(...expected.slice(1))], `case ${i}`);
  }
});

filesTest(
  "in a book of the first release, only the leading snapshot of one instant restates",
  async (files) => {
    const first = "5 bid 5x1 snapshot";
    const cases = [
      ["5 ask 7x1 snapshot", "5 ask 7x1 snapshot opening"],
      ["5 ask 7x1", "5 ask 7x1"],
      ["6 ask 7x1 snapshot", "6 ask 7x1 snapshot"],
      [rowOf("5 ask 7x1 snapshot", { venueSeq: 1 }), "5 ask 7x1 snapshot"],
    ];
    for (const [second, expected] of cases) {
      const outcome = await outcomeOf(
        files,
        sheetOf("book"),
        [[first, second, "9 bid 5x2"], undefined],
        [undefined, {}],
      );
      assert.deepEqual(outcome, [undefined, `${first} opening`, expected, "9 bid 5x2"]);
    }
    assert.deepEqual(await outcomeOf(files, sheetOf("book"), [[first], {}], [undefined, {}]), [
      undefined,
      first,
    ]);
  },
);

filesTest("a file of gaps is whole only if it keeps none that the source lacks", async (files) => {
  const warnings: string[] = [];
  const [a, b, other] = [gap(20, 22), gap(30, 32), { clock: "receive" }];
  const outcome = (old, now, scope = {}) => outcomeOf(files, sheetOf("gaps"), old, now, scope);
  assert.equal(await outcome([[b, a], undefined], [[a, b], {}]), "unchanged");
  assert.deepEqual(await outcome([[a], undefined], [[a], whole("b")]), ["b", "20-22"]);
  assert.deepEqual(await outcome([[a], whole("a")], [[a], whole("b")]), ["b", "20-22"]);
  assert.equal(await outcome([[a], other], [[a], whole("b")]), "unchanged");
  await assert.rejects(outcome([[a], other], [[a, b], {}]), /add --clock receive/);
  assert.equal(await outcome([[a], {}], [undefined, {}], { force: true }), "empty");
  assert.deepEqual(
    await outcome([[b], {}], [[a], whole("b")], { onWarning: (text) => warnings.push(text) }),
    [undefined, "20-22", "30-32"],
  );
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /keeps 1 gap that the source no longer has, from 2026-01-05/);
});

for (const Files of [SheetFiles, BundleFiles]) {
  filesTest(`${Files.name}: a file that cannot be read is replaced only by force`, async (files) => {
    const sheet = sheetOf();
    assert.equal(await joinSheet(files, sheet, undefined, scopeOf()), "unchanged");
    put(files.targetOf(sheet), "not Parquet");
    files.forget();
    const staged = await stage(files, sheet, trades(20));
    assert.equal(await files.headIfAny(sheet), undefined);
    assert.equal(await joinSheet(files, sheet, undefined, scopeOf({ force: true })), "unchanged");
    await assert.rejects(joinSheet(files, sheet, staged, scopeOf()), /cannot be read as an earlier export/);
    assert.equal(await joinSheet(files, sheet, staged, scopeOf({ force: true })), staged);
    assert.equal(await files.apply({ written: [staged], emptied: [] }), 1);
    files.forget();
    assert.deepEqual(await rowsIn(files, await files.existing(sheet)), trades(20));
  }, Files);

  filesTest(
    `${Files.name}: files share the finest scale, and those that change are counted`,
    async (files) => {
      const sheets = [sheetOf(), sheetOf("trades", 1), sheetOf("book", 1), sheetOf("trades", 2)];
      const apply = async (rows, emptied = []) => {
        const written = [];
        for (const [sheet, ...texts] of rows) written.push(await stage(files, sheet, texts, whole("a")));
        const count = await files.apply({ written, emptied });
        files.forget();
        const scales = [];
        for (const sheet of sheets) scales.push((await files.existing(sheet))?.decimals ?? "-");
        return `${count}: ${scales.join(" ")}`;
      };
      assert.equal(
        await apply([[sheets[0], "1 buy 1x1"], [sheets[2], "1 bid 1x1"], [sheetOf("gaps"), gap(1, 2)]]),
        "3: 9 - 9 -",
      );
      assert.equal(await apply([[sheets[1], "1 buy 1x1"]]), "1: 9 9 9 -");
      assert.equal(await apply([[sheets[1], "1 buy 1x0.00000000001"]]), "3: 11 11 11 -");
      assert.equal(await apply([[sheets[3], "1 buy 1x1"]]), "1: 11 11 11 11");
      const book = await files.existing(sheets[2]);
      assert.deepEqual(book!.facts, { clock: "exchange", ...whole("a"), restated: [], promoted: true });
      assert.deepEqual(await rowsIn(files, book), ["1 bid 1x1"]);
      assert.equal(await apply([], [sheets[0], sheetOf("gaps")]), "2: - 11 11 11");
      for (const sheet of [sheets[0], sheetOf("gaps")]) assert.ok(!existsSync(files.targetOf(sheet)));
    },
    Files,
  );
}

filesTest(
  "a bundle has its symbols in order, and keeps those that an export does not touch",
  async (files) => {
    const of = (symbol: string) => sheetOf("trades", 0, symbol);
    const written = (...symbols: string[]) =>
      Promise.all(symbols.map((symbol) => stage(files, of(symbol), [`1 buy ${symbol}x1`])));
    await files.apply({ written: await written("3", "1", "4"), emptied: [] });
    files.forget();
    assert.equal(await files.apply({ written: await written("2"), emptied: [of("4")] }), 1);
    files.forget();
    const { facts } = await parquet.bundles!.readHead(files.targetOf(of("1")));
    assert.deepEqual([...facts], ["1", "2", "3"].map((symbol) => [symbol, { clock: "exchange" }]));
    for (const symbol of facts.keys()) {
      assert.deepEqual(await rowsIn(files, await files.existing(of(symbol))), [`1 buy ${symbol}x1`]);
    }
    // Rows that wait for their bundle read as they will from it.
    const waiting = async (table: string, row) => rowsIn(files, await stage(files, sheetOf(table), [row]));
    assert.deepEqual(await waiting("trades", "1 buy 1x1 @4"), ["1 buy 1x1"]);
    assert.deepEqual(await waiting("book", rowOf("1 bid 1x5 @4", { isDelete: true })), ["1 bid 1x0 @4"]);
  },
  BundleFiles,
);

filesTest("a day in parts is read whole and replaced by one file, also to widen its scale", async (files) => {
  const sheet = sheetOf();
  const paths = [
    await plant(files, sheet, trades(1)),
    await plant(files, sheet, trades(2), undefined, "0001"),
  ];
  assert.deepEqual((await files.existing(sheet))!.paths, paths);
  assert.equal(files.isInPlace({ sheet, paths }), false);
  const finer = await stage(files, sheetOf("trades", 1), trades(3), { clock: "receive" }, 10);
  assert.equal(await files.apply({ written: [finer], emptied: [] }), 2);
  assert.deepEqual(readdirSync(dirname(paths[0])), ["part-0000.parquet"]);
  await plant(files, sheet, trades(2), undefined, "0001");
  const file = await files.existing(sheet);
  assert.deepEqual(file, { sheet, facts: { clock: "receive" }, decimals: 10, paths: [paths[0]] });
  assert.deepEqual(await rowsIn(files, file), trades(1, 2));
  const joined = await joinSheet(
    files,
    sheet,
    await stage(files, sheet, trades(20)),
    scopeOf({ clock: "receive" }),
  );
  assert.equal(joined.decimals, 10);
});

filesTest("a staged file is in place only if every byte is the same", (files) => {
  const bytes = Buffer.alloc(2 ** 20 + 2, 1);
  const file = { sheet: sheetOf(), paths: [put(`${files.out}/staged`, bytes)] };
  const isSameAs = (other: Uint8Array) => (put(files.targetOf(file.sheet), other), files.isInPlace(file));
  assert.deepEqual(
    [bytes, bytes.with(5, 2), bytes.with(-1, 2), Buffer.alloc(bytes.length + 1, 1)].map(isSameAs),
    [true, false, false, false],
  );
  return Promise.resolve();
});

filesTest(
  "neither a fault of the disk nor a stop is taken for an unreadable file",
  async (files, staging) => {
    await plant(files, sheetOf(), trades(1));
    const failing = (error: Error, signal?: AbortSignal) =>
      new SheetFiles({ ...parquet, readHead: () => Promise.reject(error) }, files.out, staging, signal);
    const [fault, stop] = [new PersistError("io", "The disk failed."), new Error("stopped")];
    await assert.rejects(failing(fault).headIfAny(sheetOf()), (error) => error === fault);
    await assert.rejects(
      joinSheet(failing(fault), sheetOf(), undefined, scopeOf({ force: true })),
      (error) => error === fault,
    );
    await assert.rejects(failing(stop, AbortSignal.abort()).existing(sheetOf()), (error) => error === stop);
    await assert.rejects(failing(stop, new AbortController().signal).existing(sheetOf()), Unreadable);
  },
);

filesTest("one symbol's scale does not widen another's", async (files) => {
  const [fine, usual] = ["A", "B"].map((symbol) => sheetOf("trades", 0, symbol));
  await files.apply({
    written: [await stage(files, fine, trades(1), {}, 12), await stage(files, usual, trades(1))],
    emptied: [],
  });
  assert.deepEqual(
    [(await files.existing(fine))!.decimals, (await files.existing(usual))!.decimals],
    [12, 9],
  );
});

filesTest(
  "a conflict names its second, and a staged file that covers the old one is used as it is",
  async (files) => {
    await plant(files, sheetOf(), trades(1e9, 3.5e9), {});
    const staged = await stage(files, sheetOf(), trades(1e9, 3.6e9));
    await assert.rejects(joinSheet(files, sheetOf(), staged, scopeOf()), /from 2026-01-05.00:00:03/);
    assert.equal(await joinSheet(files, sheetOf(), staged, scopeOf({ force: true })), staged);
  },
);

filesTest("a trade's text id, which Parquet does not keep, is no conflict with a bundle", async (files) => {
  const staged = await stage(files, sheetOf(), [rowOf("20 buy 1x1", { tradeId: "a1" })]);
  await files.apply({ written: [staged], emptied: [] });
  files.forget();
  assert.equal(await joinSheet(files, sheetOf(), staged, scopeOf()), "unchanged");
}, BundleFiles);
