import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { readRange, systemDisk } from "../../../lib/host/disk.ts";
import { compressFrameNow } from "../../../lib/host/zstd.ts";
import {
  appendAddition,
  encodeAddition,
  parseAddition,
  readAdditions,
} from "../../../lib/persist/format/addition_log.ts";
import { markCollected, refuseCollected } from "../../../lib/persist/format/collected.ts";
import { openSealed } from "../../../lib/persist/format/data_file.ts";
import { listParts, partName } from "../../../lib/persist/format/kept_parts.ts";
import { joinedFile, openSalvaged, partOf } from "../../../lib/persist/format/salvaged_file.ts";
import { isLocalDamage, PersistError, unlessDamaged } from "../../../lib/persist/persist_error.ts";
import { dirTest, textOf } from "../../support/basics.ts";
import { ID } from "../../support/events.ts";
import { watchedDisk, writeFiles } from "../../support/store_files.ts";

const bytesOf = (text: string) => new TextEncoder().encode(text);
const textIn = (file, at = 0, length = file.size()) => new TextDecoder().decode(readRange(file, at, length));
const frame = (text: string) => [...compressFrameNow(bytesOf(text), 1)];
/** A skippable frame of two bytes, as another program may write. */
const SKIPPABLE = [0x50, 0x2a, 0x4d, 0x18, 2, 0, 0, 0, 7, 7];

const bare = (number: number) => ({ number, isLate: false, afterSeq: 0, extents: {}, spans: [] });
const bareLine = (number: number) =>
  `{"schema":1,"addition":${number},"late":false,"after_seq":0,"lines":[],"covers":[]}`;

test("an addition keeps every field under the keys that the manual names", () => {
  const [from, to] = [{ receive: 11n, exchange: 12n }, { receive: 13n, exchange: 14n }];
  const times = '"from_ns":11,"to_ns":13,"from_exchange_ns":12,"to_exchange_ns":14';
  const addition = {
    number: 2,
    isLate: true,
    afterSeq: 3,
    untilSeq: 4,
    knownLosses: [{ afterSeq: 5, untilSeq: 6 }, { afterSeq: 7, untilSeq: undefined }],
    sharesAfterSeq: 8,
    wasCut: true,
    extents: { trades: [from, to] },
    spans: [
      { stream: "trades", evidence: "ids", from, to, ids: [15n, 16n], firstDay: 17, lastDay: 18 },
      {
        stream: "book",
        evidence: "assumed",
        from,
        to,
        ids: undefined,
        firstDay: undefined,
        lastDay: undefined,
      },
    ],
  };
  const line = '{"schema":1,"addition":2,"late":true,"after_seq":3,"until_seq":4,' +
    '"known_losses":[{"after_seq":5,"until_seq":6},{"after_seq":7}],"shares_after_seq":8,"cut":true,' +
    `"lines":[{"stream":"trades",${times}}],"covers":[{"stream":"trades","evidence":"ids",${times},` +
    `"first_id":15,"last_id":16,"first_day":17,"last_day":18},{"stream":"book","evidence":"assumed",${times}}]}`;
  assert.deepEqual([encodeAddition(addition), parseAddition(line)], [line, addition]);
  assert.equal(encodeAddition({ ...bare(1), wasCut: false, extents: { book: undefined } }), bareLine(1));
  for (const list of ["7", "[{},7]"]) {
    assert.throws(() => parseAddition(bareLine(1).replace("[]", list)), /its "lines" is .*, not a list/);
  }
});

dirTest("additions are read in order, the latest of each, and a torn line is written over", (dir) => {
  const watch = watchedDisk();
  const folder = writeFiles(dir, {}, ID, watch.disk);
  for (const number of [2, 1]) appendAddition(folder, bare(number));
  assert.equal(watch.take(), "write additions, sync additions, sync TEST/, write additions, sync additions");
  const sound = `${bareLine(2)}\n \n${bareLine(1)}\n${bareLine(2).replace("false", "true")}\n`;
  const read = (onBadLine?) =>
    readAdditions(folder, onBadLine).map(({ number, isLate }) => `${number} ${isLate}`);
  for (const [before, expected] of [["", []], [sound, ["1 false", "2 true"]]]) {
    writeFiles(dir, { additions: before + "{".repeat(200) });
    assert.deepEqual(read(), expected);
    appendAddition(folder, bare(3));
    assert.equal(textOf(folder.file("additions")), `${before}${bareLine(3)}\n`);
  }
  writeFiles(dir, { additions: [bareLine(1), "{}", bareLine(3)] });
  assert.throws(() => read(), { line: 2, path: folder.file("additions") });
  const lines = [];
  assert.deepEqual([read((error) => lines.push(error.line)), lines], [["1 false", "3 false"], [2]]);
});

dirTest("a sealed file is read anywhere, across frames and past those that are skippable", (dir) => {
  const path = join(dir, "f.zst");
  const sealed = (
    bytes: number[],
  ) => (writeFileSync(path, Uint8Array.from(bytes)), openSealed(systemDisk, path)!);
  const file = sealed([...SKIPPABLE, ...frame("abc"), ...frame("defg"), ...SKIPPABLE, ...frame("hi")]);
  assert.deepEqual(
    [[3, 2], [2, 1], [3, 1], [7, 9], [1, 7], [9, 1]].map((range) => textIn(file, ...range)),
    ["de", "c", "d", "hi", "bcdefgh", ""],
  );
  assert.equal(file.size(), 9);
  file.close();
  const empty = sealed([]);
  assert.equal(empty.size(), 0);
  empty.close();
  const broken = sealed([...SKIPPABLE, 1, 2, 3, 4]);
  assert.throws(() => broken.size(), {
    kind: "invalid-data",
    path,
    message: /at byte 10: a zstd frame is damaged\. Restore the file from a copy, or run/,
  });
  broken.close();
});

dirTest("a damaged sealed file gives its sound frames, and a zero byte for each loss", (dir) => {
  const path = join(dir, "f.zst");
  const [abc, de] = [frame("abc"), frame("de")];
  const junk = (length: number) => Array(length).fill(1);
  for (
    const [i, [bytes, plainBytes, expected]] of [
      [[...SKIPPABLE, ...abc, ...de], 5, "abcde"],
      [[...abc, ...de], undefined, "abcde"],
      [[...abc, ...de], 6, "abcde\0"],
      [[], 0, "\0"],
      [[...abc, ...de.slice(0, 8)], 99, "abc\0"],
      [[...abc.with(-1, abc.at(-1)! ^ 1), ...de], 5, "\0de"],
      // The search for the next frame reads 64 KiB at a time.
      ...[1, 65_535, 65_536, 65_537].map((length) => [[...abc, ...junk(length), ...de], 99, "abc\0de"]),
    ].entries()
  ) {
    writeFileSync(path, Uint8Array.from(bytes));
    assert.equal(textIn(openSalvaged(systemDisk, path, plainBytes)), expected, `case ${i}`);
  }
});

test("a joined file reads only the parts that a range touches", () => {
  let asked = [];
  const parts = ["abc", "de", "fgh"].map((text) => ({
    size: text.length,
    read: (into, at) => (asked.push(text), partOf(bytesOf(text)).read(into, at)),
  }));
  const read = (
    at: number,
    length: number,
  ) => (asked = [], [textIn(joinedFile("f", parts), at, length), asked]);
  assert.deepEqual(
    [read(3, 2), read(2, 4), read(6, 9)],
    [["de", ["de"]], ["cdef", ["abc", "de", "fgh"]], ["gh", ["fgh"]]],
  );
});

test("only files with a part's own name are kept frames", () => {
  const [first, second] = [
    "20260105T010203.004Z-0af-0012.jsonl.zst",
    "20260106T000000.000Z-b-10000.jsonl.zst",
  ];
  const startMs = Date.UTC(2026, 0, 5, 1, 2, 3, 4);
  assert.equal(partName(startMs, "0af", 12), first);
  const others = [
    "notes",
    "2026",
    `x${first}`,
    `${first}.bak`,
    first.replace("0105", "1305"),
    first.replace("0af", "xyz"),
  ];
  assert.deepEqual(listParts({ list: () => [second, ...others, first] }, "f"), [
    { path: `f/${first}`, startMs, run: "0af" },
    { path: `f/${second}`, startMs: Date.UTC(2026, 0, 6), run: "b" },
  ]);
});

dirTest("a listing tells closed segments from marks and from files that are not the store's", (dir) => {
  const names = [
    "00000001.removed",
    "00000002.removed",
    "00000003.removed",
    "00000003.book.jsonl.zst",
    "100000000.trades.jsonl",
    "99999999.book.jsonl",
    "99999999.trades.jsonl.zst",
    "x00000007.book.jsonl",
    "00000008.book.jsonl.zst.partial",
    "9.book.jsonl",
  ];
  const files = Object.fromEntries(names.map((name) => [`segments/${name}`, ""]));
  const folder = writeFiles(dir, { ...files, ".a.jsonl": "", "b.jsonl.old": "", "gaps.jsonl": "" });
  assert.deepEqual(folder.listSegments(), {
    closed: [3, 99_999_999, 100_000_000],
    unsealed: [99_999_999, 100_000_000],
    withStream: { book: new Set([3, 99_999_999]), trades: new Set([99_999_999, 100_000_000]) },
    marks: [1, 2, 3],
    removedUpTo: 2,
    open: 100_000_001,
  });
  assert.deepEqual(folder.listStreams(), ["book", "gaps", "trades"]);
});

dirTest("a symbol is a collector's copy while its mark names its origin", (dir) => {
  const folder = writeFiles(dir, { origin: ["a"] });
  refuseCollected(folder);
  markCollected(folder, "b");
  refuseCollected(folder);
  markCollected(folder, "a");
  assert.throws(() => refuseCollected(folder), { kind: "locked", path: folder.file("origin") });
});

test("only the store's own errors count as damage, and only some as one symbol's", () => {
  const refused = (code: string) =>
    new PersistError("io", "", { cause: Object.assign(new Error(), { code }) });
  const fail = (error: Error) => () => {
    throw error;
  };
  assert.equal(unlessDamaged(fail(refused("EIO"))), undefined);
  assert.throws(() => unlessDamaged(fail(new RangeError("a bug"))), RangeError);
  const local = [new PersistError("invalid-data", ""), ...["EACCES", "EPERM", "EIO", "EISDIR"].map(refused)];
  const others = [
    refused("ENOSPC"),
    new PersistError("locked", ""),
    Object.assign(new Error(), { kind: "invalid-data" }),
  ];
  assert.deepEqual([...local, ...others].filter(isLocalDamage), local);
});
