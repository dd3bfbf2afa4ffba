import assert from "node:assert/strict";
import { test } from "node:test";
import { SilenceCheck } from "../../../lib/adapters/shared/silence_check.ts";
import { ReplacementPace, SilenceWatch } from "../../../lib/adapters/shared/silence_watch.ts";
import { sleep } from "../../../lib/core/clock.ts";
import { SimulatedClock } from "../../simulation/clock.ts";
import { at, Frames } from "../../support/frames.ts";
function checked(lastId: number | undefined, { knowsClock = true, frames = new Frames() } = {}) {
  const calls: string[] = [];
  const check = new SilenceCheck(frames.output, "trades", {
    lastId: () => lastId,
    goOnFrom: (id, sent, isLoss) =>
      calls.push(`${isLoss ? "lost up to" : "quiet at"} ${id} @${sent.elapsedMs}`),
    onStopped: ({ id }) => calls.push(`stopped before ${id}`),
  });
  frames.ms = 1000;
  if (knowsClock) frames.hear(1000);
  check.onSubscribed();
  /** Gives an answer at 5 s, and tells what came of it. */
  const answer = (id: number, eventMs?: number, askedMs = 4000) => {
    check.onAnswer({ id, venueMs: eventMs && at(eventMs) }, frames.timeline.at(askedMs), frames.ms = 5000);
    return calls.splice(0).join() || (check.isAwaiting ? "awaits" : "nothing");
  };
  return { frames, check, calls, answer };
}

test("a silent stream is asked about after 2 s without evidence, 5 s when stopped, and otherwise 20 s", () => {
  const { frames, check } = checked(7);
  const dueAt = () => Array.from({ length: 60 }, (_, i) => i * 1000).find((ms) => check.isDue(ms));
  assert.deepEqual(
    [dueAt(), check.isLongUnproved(20_999), check.isLongUnproved(21_000)],
    [3000, false, true],
  );
  check.onAnswer(undefined, frames.timeline.at(1000), 1000);
  assert.equal(dueAt(), 21_000);
  check.onEvent(4000);
  frames.output.prove("trades", frames.hear(4000));
  check.onSubscribed();
  assert.deepEqual(
    [dueAt(), check.isLongUnproved(23_999), check.subscribedAt.elapsedMs],
    [24_000, false, 1000],
  );
  frames.output.doubtTrades("cut");
  assert.equal(dueAt(), 6000);
  check.stop({ id: 9 });
  assert.equal(dueAt(), 9000);
  check.onAnswer(undefined, frames.timeline.at(9000), 9000);
  check.onUnsubscribed();
  assert.deepEqual([dueAt(), check.hasStopped, check.isLongUnproved(1e9)], [undefined, false, false]);
  frames.ms = 7000;
  check.onSubscribed();
  assert.equal(dueAt(), 9000);
});

test("an answer ahead of the stream stops it after a grace, and the same answer twice ends the loss", () => {
  const { frames, check, calls, answer } = checked(7);
  assert.deepEqual([answer(7, 1, 999), answer(7, 1, 1000)], ["nothing", "quiet at 7 @1000"]);
  assert.deepEqual(
    [answer(9, 8000), answer(9, 7999), check.silentMs(6000)],
    ["nothing", "awaits", -Infinity],
  );
  check.expire(7999, 3000);
  assert.equal(check.hasStopped, false);
  check.expire(8000, 3000);
  assert.deepEqual(calls.splice(0), ["stopped before 9"]);
  assert.deepEqual(frames.take(), [
    "trades silent-stream 0.. 0.. (the venue went on, and the stream sent nothing)",
  ]);
  assert.deepEqual(
    [answer(10), answer(10), check.hasStopped],
    ["stopped before 10", "lost up to 10 @4000", false],
  );
  assert.equal(answer(11), "awaits");
  check.onEvent(0);
  check.expire(1e9, 0);
  check.onUnsubscribed();
  assert.equal(answer(7), "nothing");
});

test("an answer behind the stream counts only when the next one rises from it", () => {
  const { check, answer } = checked(7);
  assert.deepEqual([answer(3), answer(3), answer(2)], ["nothing", "nothing", "nothing"]);
  check.onEvent(0);
  assert.deepEqual([answer(4), answer(5)], ["nothing", "awaits"]);
});

test("before a subscription's first event, the time of the venue's last one decides", () => {
  // Whether the venue's clock is known, the answer, what comes of it, and from when the stream is whole.
  for (
    const [knowsClock, id, eventMs, outcome, firstMs] of [
      [true, 5, 999, "quiet at 5 @4000", 1000],
      [true, 5, 1000, "quiet at 5 @4000", undefined],
      [true, 5, 1001, "awaits", undefined],
      [true, -1, undefined, "quiet at -1 @4000", 1000],
      [true, 0, undefined, "quiet at 0 @4000", undefined],
      [false, 5, 61_000, "quiet at 5 @4000", undefined],
      [false, 5, 61_001, "awaits", undefined],
      [false, 5, -59_001, "quiet at 5 @4000", 1000],
    ] as const
  ) {
    const { frames, answer } = checked(undefined, { knowsClock });
    assert.deepEqual(
      [answer(id, eventMs), frames.evidence("trades")[0]],
      [outcome, firstMs],
      `${id} ${eventMs}`,
    );
  }
  const { frames, answer } = checked(3);
  frames.output.doubtTrades("cut");
  assert.equal(answer(5, 500), "lost up to 5 @4000");
});

function watching(messages: number[], concurrency = 1) {
  const clock = new SimulatedClock();
  const log: string[] = [];
  const state = { reply: (_: number) => ({ id: 7 }), waitMs: 100 };
  const streams = messages.map(() => checked(7, { frames: new Frames() }));
  const indexOf = (check) => streams.findIndex((stream) => stream.check === check);
  const watch = new SilenceWatch(clock, {
    concurrency,
    async ask(check, onSend) {
      streams[indexOf(check)].frames.ms = clock.time;
      onSend();
      log.push(`ask ${indexOf(check)} @${clock.time}`);
      await sleep(state.waitMs, undefined, clock);
      return state.reply(indexOf(check));
    },
    onUnanswered: (check, why) => log.push(`${indexOf(check)}: ${why}`),
    lagMs: () => 400,
  });
  streams.forEach(({ frames, check }, i) => (frames.output.messages = messages[i], watch.checks.add(check)));
  const tickAt = async (ms: number) => (await clock.run(ms - clock.time), watch.tick());
  return { clock, log, state, streams, watch, tickAt };
}

test("the busiest silent symbols are asked about first, a few at a time", async () => {
  const { log, state, streams, watch, tickAt } = watching([0, 9, 3, 1], 2);
  state.reply = (i) => i === 0 ? { id: 7 } : i === 1 ? { id: 8 } : assert.fail("no answer");
  await tickAt(2999);
  await tickAt(3000);
  await tickAt(3050);
  await tickAt(3150);
  watch.checks.delete(streams[3].check);
  await tickAt(6499);
  assert.deepEqual(log.filter((line) => line.startsWith("ask")), [
    "ask 1 @3000",
    "ask 2 @3000",
    "ask 3 @3100",
    "ask 0 @3100",
  ]);
  assert.deepEqual(log.filter((line) => line.includes(":")), ["2: no answer"]);
  assert.deepEqual([streams[0].calls, streams[1].calls], [["quiet at 7 @3100"], []]);
  await tickAt(6500);
  assert.deepEqual(streams[1].calls, ["stopped before 8"]);
});

test("at a stop, streams without evidence or silent for a second are asked once more, for 1.5 s at most", async () => {
  for (
    const [waitMs, id, endMs, outcome] of [
      [95, 7, 2190, "quiet at 7 @2000"],
      [95, 8, 3500, "stopped before 8"],
      [9000, 7, 3500, ""],
    ] as const
  ) {
    const { clock, log, state, streams, watch } = watching([5, 0, 0]);
    Object.assign(state, { waitMs, reply: () => ({ id }) });
    for (const { frames } of streams.slice(0, 2)) frames.output.prove("trades", frames.timeline.at());
    streams[1].check.onEvent(1001);
    streams[2].check.onEvent(2000);
    await clock.run(2000);
    await clock.finish(watch.finish());
    assert.deepEqual(log, ["ask 0 @2000", "ask 2 @2095"].slice(0, waitMs > 100 ? 1 : 2));
    assert.deepEqual(
      [clock.time, streams[0].calls.join(), streams[2].check.hasStopped],
      [endMs, outcome, false],
    );
  }
});

test("replacements of a socket wait 10 s, then twice as long up to 5 minutes, and start afresh after 10", () => {
  const pace = new ReplacementPace();
  const allowed = Array.from({ length: 1000 }, (_, second) => second).filter((second) =>
    pace.allows(second * 1000)
  );
  assert.deepEqual(allowed, [0, 10, 30, 70, 150, 310, 610, 910]);
  assert.deepEqual([1510, 1520, 2111, 2121].map((second) => pace.allows(second * 1000)), [
    true,
    false,
    true,
    true,
  ]);
});
