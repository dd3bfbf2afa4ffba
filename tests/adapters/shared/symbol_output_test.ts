import assert from "node:assert/strict";
import { test } from "node:test";
import { Outbox } from "../../../lib/adapters/shared/outbox.ts";
import { parseDecimal } from "../../../lib/core/decimal.ts";
import { change } from "../../../lib/core/message.ts";
import { ID, T0 } from "../../support/events.ts";
import { at, Frames, since } from "../../support/frames.ts";
function publish(frames: Frames, kind, seq: number, ...levels: number[][]) {
  const { output, clock } = frames;
  output.publish(
    output.message(
      kind,
      seq,
      levels.map(([side, price, size]) => change(side, price, size)),
      clock.now(),
      at(frames.ms - 1.5),
    ),
  );
}

function proved(options?) {
  const frames = new Frames(undefined, options);
  frames.output.prove("book", frames.hear(10));
  frames.output.prove("trades", frames.hear(20));
  frames.hear(50);
  return [frames, frames.output] as const;
}

test("a message keeps both times, and a finer value widens the scale for good", () => {
  const [frames, output] = proved();
  frames.ms = 50.25;
  output.publish(
    output.compose(
      "trade",
      1,
      [{ side: 1, price: parseDecimal("1.5"), size: parseDecimal("0.25") }],
      T0 + 7_500_000n,
    ),
  );
  output.publish(
    output.compose("trade", 2, [{ side: 0, price: parseDecimal("2"), size: parseDecimal("3") }]),
  );
  publish(frames, "diff", 3);
  assert.deepEqual(frames.take(), ["trade #1 @7.5 A1.5x0.25", "trade #2 @50.25 B2x3"]);
  const { recvMs, recvNanosInMs, priceScale, sizeScale } = frames.items[1].message;
  assert.deepEqual([recvMs, recvNanosInMs, priceScale, sizeScale], [at(50), 250_000, 1, 2]);
  assert.deepEqual([output.messages, output.lastMs, output.book.count], [3, at(50.25), 0]);
});

test("a whole book goes out as a snapshot at first and after a gap in the book, and otherwise as what changed", () => {
  const [frames, output] = proved();
  const whole = (...levels: number[][]) => {
    output.publishWholeBook(
      output.message("diff", 1, levels.map(([price, size]) => change(0, price, size)), at(50)),
    );
    return frames.take().filter((line) => line.includes("#")).join().replace(" #1 @50", "");
  };
  assert.equal(whole([9, 1], [8, 1], [7, 1]), "snapshot B9x1 B8x1 B7x1");
  assert.equal(whole([9, 1], [8, 2]), "diff B7x0 B8x2");
  output.openGap({ stream: "trades", cause: "a" });
  output.openGap({ stream: "book", cause: "b", outlastsSnapshot: true });
  assert.equal(whole([9, 1], [8, 2]), "");
  output.openGap({ stream: "both", cause: "c" });
  assert.equal(whole([9, 1], [8, 2]), "snapshot B9x1 B8x2");
  assert.deepEqual(
    [["a", "trades"], ["a", "book"], ["b", "book"], ["c", "both"]].map(([cause, stream]) =>
      output.hasGap(cause, stream)
    ),
    [true, false, true, false],
  );
});

test("a gap begins at its stream's last evidence, once, and ends by cause and stream", () => {
  const [frames, output] = proved();
  for (const stream of ["book", "trades", "both", "book"] as const) output.openGap({ stream, cause: "x" });
  output.openGap({ stream: "book", cause: "y", since: frames.timeline.at(3), detail: "why" });
  assert.deepEqual(frames.take(), [
    "book x 10.. 10..",
    "trades x 20.. 20..",
    "both x 10.. 10..",
    "book y 3.. 3.. (why)",
  ]);
  output.closeGaps("x", "trades", at(44), { firstMissingId: 5n, lastMissingId: 6n });
  output.closeGaps("y");
  assert.deepEqual(frames.take(), ["trades x 20..50 20..44 ids 5-6", "book y 3..50 3..50 (why)"]);
  publish(frames, "snapshot", 1);
  assert.deepEqual(frames.take(), ["book x 10..50 10..48.5", "both x 10..50 10..48.5", "snapshot #1 @48.5"]);
  assert.equal(output.hasOpenGap, false);
  output.noteGap({ stream: "trades", cause: "z" }, at(30));
  assert.deepEqual(frames.take(), ["trades z 20..50 20..30"]);
});

test("without evidence a gap begins at the subscription, and the other stream's evidence is enough for both", () => {
  const frames = new Frames();
  frames.output.openGap({ stream: "trades", cause: "x" });
  frames.output.prove("trades", frames.hear(20));
  frames.output.openGap({ stream: "both", cause: "x" });
  frames.output.prove("book", { elapsedMs: 30, venueMs: undefined });
  frames.output.prove("trades", { elapsedMs: 25, venueMs: at(999) });
  frames.output.openGap({ stream: "both", cause: "y" });
  assert.deepEqual(frames.take(), ["trades x 0.. 0..", "both x 20.. 20..", "both y 25.. 25.."]);
});

test("signs of life count until a disconnect or the end, and a doubt that stays is a gap", () => {
  const [frames, output] = proved();
  const socket = { lastSent: frames.timeline.at(5) };
  for (const stream of ["book", "trades"] as const) output.prove(stream, frames.timeline.at(30), socket);
  assert.deepEqual(frames.evidence("book"), [10, 30, 30]);
  socket.lastSent = frames.timeline.at(40);
  output.disconnect("book", "cut");
  socket.lastSent = frames.timeline.at(45);
  assert.deepEqual([frames.evidence("book"), frames.evidence("trades")], [[10, 40, 40], [20, 30, 45]]);
  publish(frames, "snapshot", 1);
  assert.deepEqual(frames.take().slice(0, 2), [
    "book disconnect 40.. 40.. (cut)",
    "book disconnect 40..50 40..48.5 (cut)",
  ]);
  output.prove("book", frames.timeline.at(41), socket);
  for (const why of ["first", "second"]) output.doubtTrades(why);
  output.openGap({ stream: "book", cause: "x" });
  output.end();
  socket.lastSent = frames.timeline.at(49);
  assert.deepEqual(frames.take().slice(1), [
    "trades disconnect 30..50 30..50 (first; then second)",
    "book x 41..50 41..50",
  ]);
  assert.deepEqual([frames.evidence("book")[2], frames.evidence("trades")[2]], [45, 30]);
  output.openGap({ stream: "both", cause: "x" });
  output.end();
  assert.equal(frames.take().length, 2, "a gap that is open already stands for the doubt");
});

test("a gap keeps its length through a step of the clock, and a wrong time of its last event", () => {
  const [frames, output] = proved();
  output.openGap({ stream: "book", cause: "x", outlastsSnapshot: true });
  output.openGap({ stream: "trades", cause: "x" });
  frames.ms = 50.5;
  publish(frames, "diff", 1, [0, 9, 1]);
  frames.take();
  Object.assign(frames, { ms: 60, stepMs: -500 });
  output.closeGaps();
  output.noteGap({ stream: "trades", cause: "y" });
  assert.deepEqual(frames.take(), [
    "book x -490..50.5 10..60",
    "trades x -480..-440 20..60",
    "trades y -480..-440 20..60",
  ]);
  assert.deepEqual(frames.items.map(({ gap }) => since(gap.openedNs)), [10, 20, 20]);
  for (const [venueMs, span] of [[1060, "1060..1060"], [1061, "45..60"]] as const) {
    output.noteGap({ stream: "book", cause: "z", since: { elapsedMs: 45, venueMs: at(venueMs) } });
    assert.equal(frames.take()[0].split(" ")[3], span);
  }
});

test("a small step of the clock leaves a gap's start alone, and delayed data has its own exchange times", () => {
  const [frames, output] = proved();
  output.delayMs = 4;
  output.openGap({ stream: "book", cause: "x" });
  Object.assign(frames, { ms: 500, stepMs: -100 });
  output.closeGaps();
  output.noteGap({ stream: "book", cause: "y" }, at(77));
  assert.deepEqual(frames.take(), ["book x 10.. 6..", "book x 10..400 6..496", "book y -90..400 6..77"]);
  assert.deepEqual(frames.items.map(({ gap }) => gap.openedNs), [undefined, undefined, undefined]);
  const unknown = new Frames().output;
  unknown.delayMs = 4;
  assert.equal(since(unknown.now().exchange), 0);
});

test("an overload is one gap, after which come the gaps that it does not cover and the book as it stands", () => {
  const [frames, output] = proved({ limit: 10 });
  publish(frames, "snapshot", 1, [0, 9, 1], [0, 8, 1]);
  output.openGap({ stream: "trades", cause: "before" });
  publish(frames, "diff", 2, [0, 9, 0], [0, 7, 3]);
  publish(frames, "trade", 3, [0, 9, 1]);
  output.closeGaps("before");
  output.noteGap({ stream: "trades", cause: "within", since: frames.timeline.at(10) });
  for (const ms of [5, 5, 7, 2]) {
    output.noteGap({ stream: "trades", cause: "older", since: frames.timeline.at(ms) });
  }
  output.openGap({ stream: "trades", cause: "lasting" });
  frames.hear(70);
  const overload = (end = "") =>
    `both overload 10..${end} 10..${end} (events came faster than they were taken)`;
  assert.deepEqual(frames.take(), [
    "snapshot #1 @48.5 B9x1 B8x1",
    "trades before 20.. 20..",
    overload(),
    "trades before 20..50 20..50",
    "trades older 5..50 5..50",
    "trades older 2..50 2..50",
    "trades lasting 20.. 20..",
    overload("70"),
    "snapshot #2 @48.5 B9x0 B8x1 B7x3",
  ]);
  assert.equal(output.lastMs, at(70));
  for (let i = 0; i < 4; i++) output.noteGap({ stream: "trades", cause: "many" });
  output.closeGaps("lasting");
  output.openGap({ stream: "book", cause: "stale" });
  assert.deepEqual(frames.take().map((line) => line.split(" ", 2).join(" ")), [
    "trades many",
    "trades many",
    "trades many",
    "both overload",
    "trades lasting",
    "book stale",
    "both overload",
    "diff #2",
  ]);
});

test("the queue offers small batches between polls, but not while an overload waits for its end", () => {
  const outbox = new Outbox(100);
  const sizes: number[] = [];
  const push = (count: number) =>
    Array.from({ length: count }, () => outbox.push({ id: ID, audit: "passed" }));
  outbox.onBatch = (take) => sizes.push(take().length);
  push(33);
  outbox.whenRoom(() => push(1));
  push(23);
  assert.deepEqual([sizes, outbox.isFull], [[16, 16], false]);
  push(1);
  outbox.onBatch = undefined;
  assert.deepEqual([outbox.isFull, outbox.take().length, outbox.isFull], [true, 26, false]);
});

test("a detail names each cause once, and takes a third only within 500 characters", () => {
  const long = (length: number) => "x".repeat(length);
  for (
    const [causes, detail] of [
      [["a. b.", "c.", "c", "b."], "a. b; then c."],
      [["a. b", "a. b."], "a. b"],
      [["a", long(600)], `a; then ${long(600)}`],
      [["a", "b", long(484)], `a; then b; then ${long(484)}`],
      [["a", "b", long(485)], "a; then b"],
    ] as const
  ) {
    const [, output] = proved();
    for (const why of causes) output.doubtTrades(why);
    assert.equal(output.evidence.trades.doubt, detail);
  }
});

test("an outage explains the gaps of a disconnect, and a missing book those of the book", () => {
  const [frames, output] = proved();
  output.openGap({ stream: "book", cause: "x" });
  output.disconnect("trades", undefined);
  output.disconnect("trades", undefined);
  assert.deepEqual(frames.take(), ["book x 10.. 10..", "trades disconnect 20.. 20.."]);
  for (let i = 0; i < 2; i++) output.explainOutage("down");
  output.explainMissingBook("banned");
  assert.deepEqual(
    [frames.take(), output.whyNoBook, output.evidence.trades.doubt],
    [["trades disconnect 20.. 20.. (down)", "book x 10.. 10.. (banned)"], "banned", undefined],
  );
  output.doubtTrades("cut");
  output.disconnect("trades", "again");
  assert.deepEqual(
    [frames.take(), output.evidence.trades.doubt],
    [["trades disconnect 20.. 20.. (down; then again)"], "cut; then again"],
  );
});

test("an explanation is not announced during an overload, and is not lost", () => {
  const [frames, output] = proved({ limit: 4 });
  output.openGap({ stream: "book", cause: "before" });
  publish(frames, "trade", 1, [0, 9, 1]);
  output.openGap({ stream: "book", cause: "within" });
  output.explainMissingBook("banned");
  assert.deepEqual(frames.take().filter((line) => line.startsWith("book")), [
    "book before 10.. 10..",
    "book within 10.. 10.. (banned)",
  ]);
  output.closeGaps("before");
  assert.deepEqual(frames.take(), ["book before 10..50 10..50 (banned)"]);
});

test("a stream that is not wanted has no messages and no gaps", () => {
  const [frames, output] = proved();
  output.streams = ["book"];
  publish(frames, "trade", 1, [0, 9, 1]);
  output.openGap({ stream: "trades", cause: "x" });
  output.noteGap({ stream: "trades", cause: "y" });
  assert.deepEqual([frames.take(), output.messages, output.hasOpenGap], [[], 0, false]);
});
