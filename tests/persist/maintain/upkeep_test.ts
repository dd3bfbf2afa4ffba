import assert from "node:assert/strict";
import { readdirSync, rmSync, utimesSync } from "node:fs";
import { compressFrameNow } from "../../../lib/host/zstd.ts";
import { partName } from "../../../lib/persist/format/kept_parts.ts";
import { moveToClosed, resume } from "../../../lib/persist/maintain/recovery.ts";
import { repairSymbol } from "../../../lib/persist/maintain/repair.ts";
import { bytesOnDisk, prune } from "../../../lib/persist/maintain/retention.ts";
import { sealSegment } from "../../../lib/persist/maintain/seal.ts";
import { verifySymbol } from "../../../lib/persist/maintain/verify.ts";
import { dirTest, textOf } from "../../support/basics.ts";
import { ID } from "../../support/events.ts";
import { bookLine, jsonOf, ns, tradeLine, watchedDisk, writeFiles } from "../../support/store_files.ts";

const clockAt = (ms: number) => ({ now: () => ms, elapsed: () => 0 });
const markOf = (book_seq: number, trades_seq: number) =>
  `${
    jsonOf({ schema: 1, book_seq, trades_seq, ts_recv_ns: ns(trades_seq), ts_exchange_ns: ns(trades_seq) })
  }\n`;

/** Sealed segments of one trade each, whose number is the second at which it was sealed. */
async function sealedSymbol(dir: string, symbol: string, ids: number[]) {
  const files = ids.map((id) => [`segments/0000000${id}.trades.jsonl`, [tradeLine(id)]]);
  const folder = writeFiles(dir, Object.fromEntries(files), { venue: "SIM", symbol }, watchedDisk().disk);
  await repairSymbol(folder, () => {});
  for (const id of ids) utimesSync(`${folder.closedStream(id, "trades")}.zst`, id, id);
  return folder;
}
const segmentsOf = (folder) =>
  readdirSync(folder.file("segments")).sort().map((name) => name.slice(7, 16)).join(" ");

dirTest("retention carries an older mark on, keeps one that is there, and leaves later ones", async (dir) => {
  const folder = await sealedSymbol(dir, "TEST", [2, 3, 4]);
  writeFiles(dir, {
    "segments/00000001.removed": markOf(1, 0),
    "segments/00000003.removed": markOf(8, 9),
    "index/00000001.summary": "",
  });
  const pruneAt = (ms: number) => prune(folder.disk, dir, { maxAgeMs: 500 }, clockAt(ms), assert.fail);
  assert.deepEqual([await pruneAt(2500), await pruneAt(2501)], [0, 1]);
  assert.deepEqual(
    [segmentsOf(folder), textOf(folder.removalMark(2)), folder.disk.stat(folder.index(1, "summary"))],
    ["2.removed 3.removed 3.trades. 4.trades.", markOf(1, 2), undefined],
  );
  assert.deepEqual(
    [await pruneAt(4000), segmentsOf(folder), textOf(folder.removalMark(3))],
    [1, "3.removed 4.trades.", markOf(8, 9)],
  );
});

dirTest("retention gives up on a symbol after one failure, and goes on with the others", async (dir) => {
  const [stuck, other] = [await sealedSymbol(dir, "A", [1, 2]), await sealedSymbol(dir, "B", [3])];
  const [watch, warnings] = [watchedDisk(), []];
  watch.failsAt = /write 00000001.removed/;
  assert.equal(
    await prune(watch.disk, dir, { maxAgeMs: 1 }, clockAt(9000), (text) => warnings.push(text)),
    1,
  );
  assert.deepEqual(
    [stuck.listSegments().closed, segmentsOf(other), warnings.length],
    [[1, 2], "3.removed", 1],
  );
  assert.match(warnings[0], /^Cannot prune "[^"]*SIM\/A": the disk is full/);
});

dirTest("kept frames are removed oldest first, unless they may still be written", async (dir) => {
  // The last part of run a, and then two of run b. A part of ten bytes was written in each second.
  const names = [partName(1000, "a", 1), partName(2000, "b", 1), partName(3000, "b", 2)];
  const left = async (lock: boolean | undefined, policy, nowMs: number) => {
    const { root, disk } = writeFiles(
      dir,
      Object.fromEntries(names.map((name) => [`../../.frames/p/${name}`, "0123456789"])),
    );
    names.forEach((name, i) => utimesSync(`${root}/.frames/p/${name}`, i + 1, i + 1));
    const open = (path, mode) => ({ ...disk.open(path, mode), tryLock: () => lock });
    const removed = await prune({ ...disk, open }, dir, policy, clockAt(nowMs), assert.fail);
    return `${removed}: ${readdirSync(`${root}/.frames/p`).map((name) => names.indexOf(name)).sort()}`;
  };
  assert.deepEqual(
    [
      await left(true, { maxTotalBytes: 30 }, 4000),
      await left(true, { maxTotalBytes: 20 }, 4000),
      await left(true, { maxTotalBytes: 19 }, 4000),
      await left(false, { maxAgeMs: 1 }, 900_000),
      await left(undefined, { maxAgeMs: 1 }, 121_000),
      await left(undefined, { maxAgeMs: 1 }, 121_001),
    ],
    ["0: 0,1,2", "1: 1,2", "2: 2", "0: 0,1,2", "1: 0,2", "2: 2"],
  );
});

dirTest("a symbol's size counts its lines and indexes, and nothing else", (dir) => {
  const own = [
    "book.jsonl",
    "trades.jsonl",
    "gaps.jsonl",
    "segments/00000001.book.jsonl",
    "segments/100000001.trades.jsonl.zst",
  ]
    .concat(
      ["blocks", "summary", "checkpoints", "checkpoints.packed"].map((part) => `index/00000001.${part}`),
    );
  const others = [
    "commit",
    "segments/1.book.jsonl",
    "segments/00000001.book.jsonl.zst.partial",
    "set-aside/book.jsonl",
  ];
  const files = [...own.map((name, i) => [name, "x".repeat(1 << i)]), ...others.map((name) => [name, "x"])];
  const folder = writeFiles(dir, Object.fromEntries(files), ID, watchedDisk().disk);
  const { list } = folder.disk;
  assert.equal(bytesOnDisk(folder), 511);
  folder.disk.list = (path) => [...list(path), "00000009.summary"];
  assert.equal(bytesOnDisk(folder), 511, "a file may go between the listing and the look at it");
});

dirTest("closing a segment never replaces a file that is closed already", (dir) => {
  const folder = writeFiles(dir, {
    "book.jsonl": "open book",
    "trades.jsonl": "open trades",
    "segments/00000001.book.jsonl": "closed",
    "segments/00000001.trades.jsonl.zst": "sealed",
  });
  moveToClosed(folder, 1);
  assert.deepEqual(
    [folder.openStream("book"), folder.openStream("trades"), folder.closedStream(1, "book")].map((path) =>
      textOf(path)
    ),
    ["open book", "open trades", "closed"],
  );
});

dirTest("a plain file stays if its sealed copy reads back otherwise", async (dir) => {
  const watch = watchedDisk();
  const folder = writeFiles(dir, { "segments/00000001.book.jsonl": [bookLine(1)] }, ID, watch.disk);
  const [{ open }, other] = [watch.disk, compressFrameNow(new Uint8Array(3), 1)];
  watch.disk.open = (path, mode) => {
    const file = open(path, mode);
    return { ...file, write: (_, at) => file.write(other, at) };
  };
  await assert.rejects(sealSegment(folder, 1), /does not read back as it was written/);
  assert.deepEqual([readdirSync(folder.file("segments")), watch.openFiles], [["00000001.book.jsonl"], 0]);
});

dirTest("a writer resumes after the highest numbers, and warns of an addition that cannot be read", (dir) => {
  const warnings = [];
  const files = {
    "book.jsonl": [bookLine(7), bookLine(2)],
    "trades.jsonl": [tradeLine(3)],
    additions: ["X"],
  };
  const { segment, reach, lastBook, lastTrade, unstatedBook } = resume(
    writeFiles(dir, files),
    (text) => warnings.push(text),
  );
  assert.deepEqual(
    [segment, reach.seq, lastBook.seq, lastTrade.seq, unstatedBook],
    [1, { book: 7, trades: 3 }, 2, 3, undefined],
  );
  assert.match(warnings.join("\n"), /^Cannot read line 1 of "[^"]*additions"[^\n]*$/);
});

dirTest(
  "verify reports a symbol that cannot be opened as covered nowhere, and lets a bug through",
  async (dir) => {
    const folder = writeFiles(dir, { "book.jsonl": "{\0}\0" }, ID, watchedDisk().disk);
    const { damage, ...report } = await verifySymbol(folder);
    assert.match(damage.join("\n"), /^[^\n]*it is UTF-16[^\n]*$/);
    assert.deepEqual(report, {
      ...ID,
      events: 0,
      firstNs: undefined,
      lastNs: undefined,
      coverage: 0,
      streams: [],
      audits: 0,
      failedAudits: 0,
      gaps: [],
      crossedStates: 0,
      notes: [],
    });
    rmSync(folder.openStream("book"));
    const file = folder.file.bind(folder);
    folder.file = (name) => name === "evidence" ? assert.fail(new RangeError("a bug")) : file(name);
    await assert.rejects(verifySymbol(folder), RangeError);
  },
);

dirTest("verify notes a file that is left over from a closed segment, and does not read it", async (dir) => {
  const folder = await sealedSymbol(dir, "TEST", [1]);
  writeFiles(dir, { "trades.jsonl": [tradeLine(1)] });
  const { events, notes, damage } = await verifySymbol(folder);
  assert.deepEqual(
    [events, notes, damage],
    [
      1,
      ["trades.jsonl is left over from an earlier segment, as a backup may leave it, and is not read."],
      [],
    ],
  );
});
