import { systemDisk } from "../../../lib/host/disk.ts";
import assert from "node:assert/strict";
import { appendFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { withFile } from "../../../lib/host/disk.ts";
import { readCommit, writeCommit } from "../../../lib/persist/format/commit.ts";
import { encodePeriod, EvidenceLog, readPeriods } from "../../../lib/persist/format/evidence_log.ts";
import { appendGap, describeGap, encodeGap, readGaps } from "../../../lib/persist/format/gap_log.ts";
import { dirTest, textOf } from "../../support/basics.ts";
import { ID } from "../../support/events.ts";
import { ns, watchedDisk, writeFiles } from "../../support/store_files.ts";
const gap = { ...ID, stream: "both", cause: "x", fromNs: ns(1) };

dirTest("a gap keeps every field, and an open one is hidden by its own end alone", (dir) => {
  const full = {
    ...gap,
    toNs: ns(2),
    firstMissingId: 3n,
    lastMissingId: 4n,
    afterSequence: 5n,
    untilSequence: 6n,
    detail: "d".repeat(500),
    fromExchangeNs: ns(7),
    toExchangeNs: ns(9),
    openedNs: 9n,
  };
  const watch = watchedDisk();
  const folder = writeFiles(
    dir,
    { "gaps.open": encodeGap({ ...gap, fromNs: 9n, afterSequence: 5n }).trim() },
    ID,
    watch.disk,
  );
  appendGap(folder, { ...full, detail: "d".repeat(501) });
  appendGap(folder, { ...gap, fromNs: 9n, afterSequence: 6n });
  assert.equal(
    watch.take(),
    "write gaps.jsonl, sync gaps.jsonl, sync TEST/, write gaps.open, sync gaps.open",
  );
  const [ended, ...open] = readGaps(folder);
  assert.deepEqual(
    [ended, open.map((each) => [each.afterSequence, "openedNs" in each]), watch.openFiles],
    [full, [[6n, false]], 0],
  );
  assert.deepEqual([
    describeGap({ ...full, detail: "why" }, "exchange"),
    describeGap({ ...gap, stream: "book" }),
  ], [
    "SIM/TEST has a gap in book and trades from 2026-01-05T00:00:07.000Z to 2026-01-05T00:00:09.000Z (2.0 s): x, ids 3 to 4 (why).",
    "SIM/TEST has a gap in book from 2026-01-05T00:00:01.000Z and it has not ended: x.",
  ]);
  writeFiles(dir, { "gaps.jsonl": [" ", '{"stream":"book"}', encodeGap(full)] });
  assert.throws(() => readGaps(folder), { line: 2, message: /has no "cause"/ });
  const errors = [];
  assert.deepEqual([readGaps(folder, (error) => errors.push(error)).length, errors.length], [2, 1]);
});

dirTest("the evidence keeps each period's latest line, and is synced only where it must last", (dir) => {
  const at = (n: number) => ({ receive: BigInt(n), exchange: BigInt(n + 1) });
  const period = {
    stream: "trades",
    number: 2,
    evidence: "volume",
    afterSeq: -1,
    untilSeq: 9,
    from: at(1),
    to: at(5),
    provedTo: at(3),
    resume: 'a"',
    audits: 7,
    failedAudits: 6,
    isEnded: true,
  };
  const first = {
    ...period,
    number: 1,
    from: undefined,
    to: undefined,
    provedTo: undefined,
    resume: undefined,
  };
  const watch = watchedDisk();
  const folder = writeFiles(dir, {}, ID, watch.disk);
  const log = new EvidenceLog(folder);
  log.rewrite();
  for (const [each, mustLast] of [[period, false], [period, false], [period, true], [first, false]]) {
    log.write(each, mustLast);
  }
  assert.equal(watch.take(), "write evidence, sync TEST/, write evidence, sync evidence, write evidence");
  assert.equal(textOf(folder.file("evidence")).split("\n").length, 4);
  appendFileSync(folder.file("evidence"), ' \r\n{"torn');
  const next = new EvidenceLog(folder);
  next.write(period, false);
  next.write({ ...period, audits: 8 }, false);
  const notes: string[] = [];
  assert.deepEqual(readPeriods(folder, (why) => notes.push(why)), [first, { ...period, audits: 8 }]);
  assert.match(notes.join(), /^Line 5 of [^,]*, so what it proved does not count\.$/);
  for (let i = 0; i < 2; i++) next.rewrite();
  assert.equal(
    watch.take(),
    "write evidence, write evidence.partial, sync evidence.partial, rename evidence, sync TEST/",
  );
  assert.equal(
    textOf(folder.file("evidence")),
    `${encodePeriod(first)}\n${encodePeriod({ ...period, audits: 8 })}\n`,
  );
  const sizes = Array.from(
    { length: 150 },
    (_, audits) => (next.write({ ...period, audits }, false), statSync(folder.file("evidence")).size),
  );
  assert.ok(Math.max(...sizes) > 16_000 && Math.max(...sizes) < 33_000 && sizes.at(-1)! < Math.max(...sizes));
});

dirTest("a commit is read only where all of it is sound", (dir) => {
  const read = (text: string) => readCommit(writeFiles(dir, { commit: text }));
  assert.deepEqual(read("1 10 writing 11 12 13 14  \n"), {
    generation: 10,
    state: "writing",
    segment: 11,
    sizes: { book: 12, trades: 13 },
    durableSeq: 14,
  });
  for (const text of ["21 1 idle 1 1 1 1\n", "1 1 idle 1 1 1 1\nx", "1 1 idle 1 1 1\n"]) {
    assert.equal(read(text), undefined);
  }
  withFile(systemDisk, join(dir, "c"), "write", (file) => writeCommit(file, read("1 1 idle 1 1 1 1\n")!));
  assert.equal(statSync(join(dir, "c")).size, 128);
});
