import assert from "node:assert/strict";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { OrderflowError } from "../../lib/core/errors.ts";
import { ExportRun } from "../../lib/export/export_run.ts";
import { exportSource } from "../../lib/export/export_source.ts";
import { Spool } from "../../lib/host/spool.ts";
import { dirTest } from "../support/basics.ts";
import { trade, writeStore } from "../support/events.ts";
import { DAY, DAY_NS, ID, rowOf, T0 } from "./rows.ts";

const at = (day: number, ns = 0) => T0 + BigInt(day) * DAY_NS + BigInt(ns);
const gap = (fromNs: bigint, toNs?: bigint) => ({ ...ID, stream: "book", cause: "restart", fromNs, toNs });

/** Runs an export against an empty folder, and tells what it asked of its source and of the folder. */
async function run({ rows = [], gaps = [], outline = undefined, format = {} }, options = {}) {
  const seen = { ranges: [], staged: [], unstaged: [], gaps: [], progress: [], warnings: [] };
  const nameOf = ({ table, day }) => `${table} ${day - DAY}`;
  const reader = {
    defaultTimeBase: "exchange",
    gapSymbol: ID,
    outline: outline && (() => ({ id: ID, gaps, size: 1, ...outline })),
    rows({ fromNs, toNs, onGap, onProgress }) {
      seen.ranges.push([fromNs, toNs]);
      gaps.forEach((each) => onGap(each));
      const timeOf = (row) => BigInt(row.exchangeMs) * 1_000_000n + BigInt(row.exchangeNanosInMs);
      const left = rows.filter((row) => !(timeOf(row) < fromNs || timeOf(row) > toNs));
      onProgress(left.length, 99);
      return { fill: () => Promise.resolve(left.length > 0), next: () => left.shift(), close() {} };
    },
  };
  const stage = (sheet, { whole }) => {
    seen.staged.push(nameOf(sheet) + (whole ? ` of ${whole.tables}` : ""));
    return { sheet };
  };
  const files = {
    format: { resolutionNs: 1n, ...format },
    withSpool: (action) => action(new Spool("", undefined)),
    stageRows: stage,
    stageGaps: stage,
    targetOf: nameOf,
    refuseOtherVenues() {},
    isInPlace: () => true,
    existing: (sheet) => void seen.unstaged.push(nameOf(sheet)),
  };
  const exportRun = new ExportRun(reader, files, {
    onGap: (each) => seen.gaps.push(each),
    onProgress: (...counts) => seen.progress.push(counts),
    onWarning: (text) => seen.warnings.push(text),
    ...options,
  });
  await exportRun.stage();
  assert.deepEqual(await exportRun.decide(), { written: [], emptied: [] });
  return { ...seen, result: exportRun.result };
}

test("over several passes, a gap is counted once and progress goes on rising", async () => {
  const rows = [rowOf("1 buy 1x1"), rowOf("2 buy 1x1"), rowOf(`${2n * DAY_NS + 1n} buy 1x1`)];
  const gaps = [gap(at(0, 5), at(1, 5))];
  const outline = { spans: { trades: [at(0, 1), at(2, 1)] }, size: 1e9 };
  assert.deepEqual(await run({ rows, gaps, outline }, { force: true }), {
    ranges: [[undefined, at(1, -1)], [at(1), at(2, -1)], [at(2), undefined]],
    staged: ["trades 0 of trades,gaps", "gaps 0 of trades,gaps", "gaps 1 of gaps", "trades 2 of trades"],
    unstaged: ["gaps 2", "trades 1"],
    gaps,
    progress: [[2, 99], [2, 99], [3, 99]],
    warnings: [],
    result: { files: ["trades 0", "gaps 0", "gaps 1", "trades 2"], events: 3, gaps: 1, skippedDays: 0 },
  });
  assert.deepEqual((await run({ rows, gaps, outline })).unstaged, ["gaps 2"]);
  assert.deepEqual((await run({ outline }, { force: true, toNs: at(0, 9) })).unstaged, [
    "gaps 0",
    "trades 0",
  ]);
});

test("a range is widened to the format's steps, and takes only the parts of gaps that touch it", async () => {
  const gaps = [gap(at(0, 5), at(1, 5)), gap(at(2, 9000), at(3, 1))];
  const seen = await run(
    { gaps, format: { resolutionNs: 1000n } },
    { fromNs: at(1, 1999), toNs: at(2, 3001) },
  );
  assert.deepEqual([seen.ranges, seen.staged], [[[at(1, 1000), at(2, 3999)]], []]);
  assert.deepEqual((await run({ format: { resolutionNs: 1000n } })).ranges, [[undefined, undefined]]);
});

test("an open gap reaches the last day with data, or has one day where there is none", async () => {
  const gaps = [gap(at(0, 5))];
  assert.deepEqual((await run({ gaps })).staged, ["gaps 0"]);
  const rows = [rowOf("1 buy 1x1"), rowOf(`${DAY_NS} bid 1x1`)];
  assert.deepEqual((await run({ gaps, rows })).staged, ["trades 0", "book 1", "gaps 0", "gaps 1"]);
});

test("the other partition is suggested beyond 100 symbols, if there is one and none was chosen", async () => {
  const warnings = async (count: number, format, options = {}) => {
    const rows = Array.from(
      { length: count },
      (_, i) => rowOf("1 buy 1x1", { id: { ...ID, symbol: `${i}` } }),
    );
    return (await run({ rows, format }, options)).warnings.length;
  };
  assert.equal(await warnings(101, { bundles: {} }), 1);
  assert.equal(await warnings(100, { bundles: {} }), 0);
  assert.equal(await warnings(101, { bundles: {} }, { partition: "symbol" }), 0);
  assert.equal(await warnings(101, {}), 0);
});

dirTest("of several sources, those that fail are named and the others are written", async (dir) => {
  const symbols = [..."ABCDEFGH"];
  const sources = (root: string, names: string) =>
    [...names].map((symbol) => ({ root: join(dir, root), venue: "SIM", symbol }));
  await writeStore(join(dir, "one"), symbols.map((symbol) => trade(1, { symbol })));
  await writeStore(join(dir, "two"), symbols.map((symbol) => trade(1, { symbol, size: 2n })));
  for (const [partition, count] of [["symbol", 6], ["date", 1]] as const) {
    const warnings: string[] = [];
    const options = {
      format: "parquet",
      partition,
      out: join(dir, partition),
      onWarning: (text) => warnings.push(text),
    };
    const { files, ...counts } = await exportSource(sources("one", "ABCDEF"), options);
    assert.deepEqual(
      [files.length, counts],
      [count, { events: 6, gaps: 0, changedFiles: count, skippedDays: 0 }],
    );
    await assert.rejects(exportSource(sources("two", "ABCDEFG"), options), {
      message:
        "Of 7 sources, 6 could not be exported (SIM/A, SIM/B, SIM/C, SIM/D, SIM/E, ...); the warnings say why.",
    });
    assert.deepEqual(warnings.map((text) => text.includes("has other rows")), Array(6).fill(true));
    await assert.rejects(exportSource(sources("two", "ABCDE"), options), /5 could not .*SIM\/E\);/);
    assert.equal((await exportSource(sources("two", "G"), options)).changedFiles, 0);
    const absent = { feed: join(dir, "absent.bin") };
    await assert.rejects(
      exportSource([absent, ...sources("two", "H")], options),
      /Of 2 sources, 1 could not/,
    );
    assert.equal((await exportSource(sources("two", "H"), options)).changedFiles, 0);
  }
});

dirTest("a stop, or an error that is not ours, ends an export of several sources at once", async (dir) => {
  await writeStore(join(dir, "data"), [..."AB"].map((symbol) => trade(1, { symbol })));
  const sources = [..."AB"].map((symbol) => ({ root: join(dir, "data"), venue: "SIM", symbol }));
  const options = { format: "tardis", out: join(dir, "out"), onWarning: assert.fail };
  const fail = (error: Error) => {
    throw error;
  };
  await assert.rejects(
    exportSource(sources, { ...options, onProgress: () => fail(new TypeError("a slip")) }),
    TypeError,
  );
  const [stop, reason] = [new AbortController(), new OrderflowError("Stopped.")];
  const onProgress = () => (stop.abort(reason), fail(reason));
  await assert.rejects(
    exportSource(sources, { ...options, signal: stop.signal, onProgress }),
    (error) => error === reason,
  );
});

test("a quiet symbol's book is written only where the range begins within a day", async () => {
  const rows = [rowOf("5 bid 1x1 snapshot opening")];
  assert.deepEqual((await run({ rows }, { fromNs: at(0, 5) })).staged, ["book 0"]);
  assert.deepEqual((await run({ rows }, { fromNs: at(0) })).staged, []);
});

dirTest("a folder that gets the other partition while an export reads is refused", async (dir) => {
  await writeStore(join(dir, "data"), [trade(1)]);
  const out = join(dir, "out");
  const onProgress = () => void mkdirSync(join(out, "book/venue=SIM/date=2026-01-05"), { recursive: true });
  await assert.rejects(
    exportSource({ root: join(dir, "data"), ...ID }, { format: "parquet", out, onProgress }),
    /is partitioned by date/,
  );
});
