import assert from "node:assert/strict";
import { test } from "node:test";
import { readTimes } from "../../lib/binary/decode/layout.ts";
import { Reorderer } from "../../lib/binary/input/reorder.ts";
import { precedes, StreamSequence } from "../../lib/binary/input/sequence.ts";
import { viewOf } from "../../lib/core/byte_writer.ts";
import { timesOf } from "../../lib/core/time.ts";
import { OPEN, record } from "../support/feeds.ts";

const NOON = Date.UTC(2026, 0, 5, 6, 30);
const CLEAN = { stream: 3, gaps: 0, missing: 0, duplicates: 0, late: 0, restarts: 0 };

/** Each step is `SEQ@MILLISECONDS`. */
function follow(steps: string, sequence = new StreamSequence(3)) {
  const arrivals = steps.split(" ").map((step) => {
    const [seq, ms] = step.split("@").map(Number);
    return sequence.accept(seq, NOON + ms, 0);
  });
  return { sequence, arrivals: arrivals.join(" ") };
}

test("a message precedes a restart by its time, or by a number too high for its time", () => {
  const restart = { lastNs: 100, firstSeq: 3, firstNs: 200 };
  assert.deepEqual(
    [[1, 100], [1, 101], [3, 199], [4, 199], [4, 200]].map(([seq, ns]) => precedes(seq, ns, restart)),
    [true, false, false, true, false],
  );
});

test("each number is next, a gap, late, a duplicate or a restart", () => {
  for (
    const [steps, arrivals, report] of [
      ["5@0 4@0 1@0 1@0 5@0", "next late late duplicate duplicate", [5, 5, { late: 2, duplicates: 2 }]],
      ["2@0 1@0", "next late", [2, 2, { late: 1 }]],
      ["1@0 2@0 2@1000", "next next duplicate", [1, 2, { duplicates: 1 }]],
      ["1@0 2@0 2@1001", "next next restart", [1, 2, { restarts: 1 }]],
      ["1@0 3@0 2@5000", "next gap late", [1, 3, { late: 1 }]],
      ["5@0 3@5000 2@4999", "next restart late", [5, 3, { restarts: 1, late: 1 }]],
      ["1@0 2@0 1@9 3@5 2@9", "next next restart duplicate next", [1, 2, { restarts: 1, duplicates: 1 }]],
      ["1@0 4@0 7@0 9@0 8@0 2@0 6@0 4@0 7@0", "next gap gap gap late late late duplicate duplicate", [1, 9, {
        gaps: 2,
        missing: 2,
        late: 3,
        duplicates: 2,
      }]],
    ]
  ) {
    const seen = follow(steps);
    assert.deepEqual(
      [seen.arrivals, seen.sequence.report()],
      [arrivals, { ...CLEAN, firstSeq: report[0], lastSeq: report[1], ...report[2] }],
      steps,
    );
  }
});

test("a stream has begun with a number or a time, and a snapshot lasts until the next tick", () => {
  const sequence = new StreamSequence(3);
  const state = () => [sequence.hasBegun, sequence.isAtSnapshot, sequence.newestMs, sequence.newestNanosInMs];
  sequence.startAfter(0);
  sequence.accept(0, NOON, 1);
  assert.deepEqual([state(), sequence.skipTo(9)], [[false, false, 0, 0], false]);
  assert.deepEqual(sequence.report(), { ...CLEAN, firstSeq: 0, lastSeq: 0 });
  sequence.startAfter(10);
  assert.deepEqual(state(), [true, true, 0, 0]);
  for (const [ms, nanos] of [[5, 1], [5, 2], [4, 3]]) sequence.accept(0, NOON + ms, nanos);
  assert.deepEqual(state(), [true, true, NOON + 5, 2]);
  assert.deepEqual([10, 11].map((seq) => sequence.isRestart(seq, NOON + 9000, 0)), [false, true]);
  assert.equal(follow("10@6 11@7 12@8", sequence).arrivals, "duplicate next next");
  assert.deepEqual([state(), sequence.firstNs], [[true, false, NOON + 8, 0], BigInt(NOON + 7) * 1_000_000n]);

  const timed = new StreamSequence(3);
  const times = [0, 2].map((ms) => timed.nsInDay({ exchangeMs: NOON + ms, exchangeNanosInMs: 7 }));
  assert.deepEqual([times, timed.hasBegun], [[7, 2_000_007], true]);
});

test("a heartbeat is of the old run until the new run passes its number", () => {
  const { sequence } = follow("1@0 2@0 3@0 1@9 2@9");
  assert.deepEqual([2, 3, 4].map((last) => sequence.endedAt(last)), [false, true, false]);
  assert.equal(follow("3@9", sequence).sequence.endedAt(3), false);
});

test("only a restart after a timed message of an earlier Indian day spans days", () => {
  const untimed = new StreamSequence(3);
  untimed.append({ ...CLEAN, firstSeq: 1, lastSeq: 5 });
  const midnight = 12 * 3_600_000;
  assert.deepEqual(
    [follow("1@0", untimed), follow(`1@0 1@${midnight - 1}`), follow(`1@0 1@${midnight} 1@${midnight + 1}`)]
      .map(({ sequence }) => [sequence.restarts, sequence.spansDays]),
    [[1, false], [1, false], [2, true]],
  );
});

test("beyond 200,000 open gaps, the older half can no longer be filled", () => {
  const { sequence } = follow("1@0");
  for (let gap = 1; gap <= 200_000; gap++) sequence.accept(1 + 3 * gap, NOON, 0);
  assert.equal(follow("2@0 600004@0", sequence).arrivals, "late gap");
  assert.equal(follow("3@0 300000@0 300002@0", sequence).arrivals, "duplicate duplicate late");
});

/**
 * Offers steps as the scanner does, and gives what was taken after each and at the end. A step is
 * `[STREAM:]SEQ[@MILLISECONDS]`, `zLAST` for a heartbeat, or `!` to give up waiting.
 */
function reorder(steps: string, limit = 100, keepsRepeats = false) {
  const [reorderer, times] = [new Reorderer(limit), timesOf(0n, 0n)];
  const sequences = [0, 1, 2].map((id) => new StreamSequence(id));
  const taken: string[] = [];
  const take = (bytes: Uint8Array) => {
    const view = viewOf(bytes);
    const [stream, seq] = [view.getUint16(2, true), view.getUint32(4, true)];
    if (bytes.length === 13) return taken.push(`z${view.getUint32(9, true)}`);
    readTimes(view, 0, 0, times);
    sequences[stream].accept(seq, times.exchangeMs, times.exchangeNanosInMs);
    taken.push(steps.split(" ")[view.getInt32(34, true)]);
  };
  const release = (isLast: boolean) => {
    for (let bytes; (bytes = reorderer.release(isLast));) take(bytes);
    return taken.splice(0).join() || "-";
  };
  const turns = steps.split(" ").map((step, quantity) => {
    if (step === "!") return release(true);
    const [, stream = 1, beat, seq, ms = 0] = /^(?:(\d):)?(z)?(\d+)(?:@(\d+))?$/.exec(step)!;
    const time = OPEN + BigInt(ms) * 1_000_000n;
    const tick = { type: beat ? "Z" : "N", stream: +stream, seq: +seq, lastSeq: +seq, time, quantity };
    const [bytes, sequence] = [record(tick, false), sequences[+stream]];
    if (!beat) readTimes(viewOf(bytes), 0, 0, times);
    const fate = beat
      ? reorderer.offerHeartbeat(viewOf(bytes), 0, 13, sequence)
      : reorderer.offer(viewOf(bytes), 0, 38, sequence, times, keepsRepeats);
    if (fate === "take") take(bytes);
    if (fate === "repeat") taken.push("repeat");
    return release(false);
  });
  return { turns: [...turns, release(true)].join(" "), late: sequences[1].report().late };
}

for (
  const [name, steps, turns, late, limit, keepsRepeats] of [
    ["without a limit nothing waits", "1 3 z9 2", "1 3 z9 2 -", 1, 0],
    ["a snapshot's order never waits", "1 3 0 2", "1 - 0 2,3 -", 1],
    ["a number whose place has passed does not wait", "1 2 4 2", "1 2 - 2 4", 0],
    ["a repeat of one that waits is dropped", "1 3 4 3 2", "1 - - repeat 2,3,4 -", 1],
    ["kept repeats stay in order", "1 3@2 4 3@1 3@0 2", "1 - - - - 2,3@2,3@1,3@0,4 -", 1, 9, true],
    ["a gap is given up after the limit", "1 3 4 5 6", "1 - - 3,4,5 6 -", 0, 2],
    ["other streams queue behind a gap", "1 3 2:1 2:2 2", "1 - - - 2,2:1,2:2,3 -", 1],
    ["a crowded queue goes on without one stream", "1 3 2:1 2:2 2:3 2", "1 - - 2:1,2:2 2:3 2,3 -", 1, 2],
    ["a stream set aside comes back", "1 3 2:1 2:2 2 5 2:3", "1 - - 2:1,2:2 2,3 - - 5,2:3", 1, 2],
    ["a stream set aside is taken at the end", "1 3 2:1 2:2 4", "1 - - 2:1,2:2 - 3,4", 0, 2],
    [
      "the queue keeps no record that has left it",
      "2:2 2:1 1 3 2:3 2:4 2:5",
      "- 2:1,2:2 1 - - 2:3,2:4 2:5 3",
      0,
      2,
    ],
    ["a late start holds up other streams briefly", "5 2:1 2:2", "- - 5,2:1,2:2 -", 0, 2],
    ["a heartbeat without news is taken", "z7 1 z1", "z7 1 z1 -", 0],
    ["a heartbeat waits behind the number that it names", "1 z2 3 2", "1 - - 2,z2,3 -", 1],
    ["a heartbeat before a stream's data waits for none", "2:1 2:3 z7 2:2", "2:1 - - 2:2,z7,2:3 -", 0],
    ["a heartbeat keeps its place in a late start", "2 z2 3 1", "- - - 1,2,z2,3 -", 1],
    ["a heartbeat of the old run is no news", "1 2 3 1@9 ! z3", "1 2 3 - 1@9 z3 -", 0],
    ["a heartbeat of the old run goes first", "1 2 3 1@9 ! 3@9 z3", "1 2 3 - 1@9 - z3 3@9", 0],
    ["a heartbeat after a restart waits in the new run", "1 2 1@9 ! z5 2@9", "1 2 - 1@9 - 2@9 z5", 0],
    ["a heartbeat follows a restart that waits", "1 3 1@9 z1 z3 2", "1 - - - - 2,3,z3 1@9,z1", 1],
    ["a message of the old run does not wait", "1 2 1@9 ! 3@9 7@5", "1 2 - 1@9 - 7@5 3@9", 0],
    ["the old run is filled before a restart", "1 3@2 1@9 2@9 2@1", "1 - - - 2@1,3@2 1@9,2@9", 1],
    ["number 1 with an equal time is no restart", "7@2 1@2", "- 1@2 7@2", 1],
    ["a waiting number a second later is a repeat", "1 3 3@1000", "1 - repeat 3", 0],
    ["a waiting number later still is a restart", "1 3 3@1001", "1 - - 3,3@1001", 0],
    ["a missing number is no restart, however new", "1 3 2@5000", "1 - 2@5000,3 -", 1],
    ["a lower, newer number in a late start is a restart", "7 3@5000", "- - 7,3@5000", 0],
    ["a higher, newer number in a late start is not", "7 9@5000 8@5000", "- - - 7,8@5000,9@5000", 1],
    ["a restart waits for its first numbers", "1 2 3 2@5001 1@5000", "1 2 3 - - 1@5000,2@5001", 1],
    ["a restart waits for the end of the old run", "1 1@9 2@5", "1 - 2@5 1@9", 1],
  ]
) test(`reordering: ${name}`, () => assert.deepEqual(reorder(steps, limit, keepsRepeats), { turns, late }));

test("heartbeats that wait are bounded by three times the limit and a thousand", () => {
  const [reorderer, { sequence }] = [new Reorderer(2), follow("1@0")];
  const beat = viewOf(record({ type: "Z", lastSeq: 5 }));
  do reorderer.offerHeartbeat(beat, 0, 22, sequence); while (
    !reorderer.release(false) && reorderer.count < 2000
  );
  assert.equal(reorderer.count, 1006);
});

test("a stream's next record is taken at once, unless it or the queue waits", () => {
  const [reorderer, one, two] = [new Reorderer(2), new StreamSequence(1), new StreamSequence(2)];
  const times = timesOf(0n, 0n);
  const offer = (sequence: StreamSequence, seq: number) =>
    reorderer.offer(viewOf(record({ type: "N", seq })), 0, 47, sequence, times, false);
  assert.equal(offer(one, 1), "take");
  one.accept(1, 0, 0);
  assert.deepEqual(
    [offer(one, 2), offer(one, 3), offer(two, 1), offer(two, 1)],
    ["take", "kept", "kept", "repeat"],
  );
  offer(two, 2);
  for (const seq of [1, 2]) {
    assert.equal(viewOf(reorderer.release(false)!).getUint32(4, true), seq);
    two.accept(seq, 0, 0);
  }
  assert.deepEqual([reorderer.count, reorderer.isClear(one), reorderer.isClear(two)], [1, false, true]);
});

test("a long queue of two streams keeps its order", () => {
  const [reorderer, times] = [new Reorderer(100_000), timesOf(0n, 0n)];
  const sequences = [0, 1].map((id) => new StreamSequence(id));
  const sent = Array.from({ length: 9000 }, (_, i) => ({ type: "N", stream: +(i % 7 === 0), seq: i + 2 }));
  for (const tick of sent) reorderer.offer(viewOf(record(tick)), 0, 47, sequences[tick.stream], times, false);
  for (const { seq } of sent) assert.equal(viewOf(reorderer.release(true)!).getUint32(4, true), seq);
  assert.deepEqual([reorderer.release(true), reorderer.count], [undefined, 0]);
});
