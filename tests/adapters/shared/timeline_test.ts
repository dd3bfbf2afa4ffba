import assert from "node:assert/strict";
import { test } from "node:test";
import { ClockOffset } from "../../../lib/adapters/shared/timeline.ts";
import { at, Frames, since } from "../../support/frames.ts";
test("the offset of the clocks is the least that was seen, and rises only by drift", () => {
  const offset = new ClockOffset();
  // Venue time, our time, and the lag that this shows.
  for (
    const [venueMs, ms, lagMs] of [[0, 500, 0], [100, 500, 0], [9000, 10_500, 1099], [19_500, 20_500, 598]]
  ) {
    assert.equal(offset.observe(venueMs, ms), lagMs);
  }
  offset.forget();
  assert.equal(offset.observe(0, 90_000), 0);
});

test("a time that is suddenly far ahead is believed only when four more frames agree", () => {
  const lagAfter = (leadMs: number, frames: number, thenMs = 0) => {
    const offset = new ClockOffset();
    offset.observe(0, 0);
    for (let i = 0; i < frames; i++) offset.observe(leadMs, 0);
    return offset.observe(thenMs, 0);
  };
  assert.deepEqual([1, 4, 5].map((frames) => lagAfter(5000, frames)), [0, 0, 5000]);
  assert.deepEqual([1000, 1001].map((leadMs) => lagAfter(leadMs, 1)), [1000, 0]);
  assert.deepEqual([999, 1000].map((thenMs) => lagAfter(5000, 1, thenMs)), [0, 4000]);
});

const both = ({ receive, exchange }) => [since(receive), since(exchange)];

test("the venue's time comes from its data, or else from its server, or else from our clock", () => {
  const frames = new Frames();
  const { timeline } = frames;
  const state = () => [timeline.knowsVenueClock, timeline.hasVenueTime, ...both(timeline.now())];
  frames.ms = 100;
  assert.deepEqual(state(), [false, false, 100, 100]);
  assert.deepEqual(timeline.at(), { elapsedMs: 100, venueMs: undefined });
  assert.deepEqual(timeline.sentAt(at(5)), { elapsedMs: 100, venueMs: at(5) });
  assert.deepEqual(both(timeline.momentOf(timeline.at(40))), [40, 40]);
  for (const serverMs of [7000, 7050, 6000]) timeline.noteServerTime(at(serverMs), 50);
  assert.deepEqual(state(), [false, true, 100, 7100]);
  assert.deepEqual(both(timeline.momentOf(timeline.at(40))), [40, 7040]);
  timeline.observe(at(3100), 100);
  timeline.observe(at(3200), 100);
  assert.deepEqual(state(), [true, true, 100, 3200]);
  assert.deepEqual(both(timeline.momentOf({ elapsedMs: 40, venueMs: undefined })), [40, 3040]);
  assert.deepEqual([3150, 3300].map((ms) => timeline.sentAt(at(ms)).elapsedMs), [50, 100]);
  assert.deepEqual(timeline.sentAt(undefined, 90), { elapsedMs: 90, venueMs: at(3190) });
  assert.deepEqual([100, 101].map((ms) => timeline.hasFrameSince(ms)), [true, false]);
});

test("a sleep moves the venue's time on, and a step back makes earlier moments earlier", () => {
  const frames = new Frames();
  const { timeline } = frames;
  const sent = frames.hear(100);
  Object.assign(frames, { ms: 200, stepMs: 9000 });
  assert.deepEqual([timeline.hasFrameSince(0), both(timeline.now())], [false, [9200, 9200]]);
  timeline.observe(at(9200), 200);
  assert.deepEqual([timeline.hasFrameSince(0), both(timeline.now())], [true, [9200, 9200]]);
  frames.stepMs = -50;
  assert.deepEqual(both(timeline.now()), [150, 9200]);
  assert.deepEqual(
    [both(timeline.momentOf(sent)), both(timeline.firstMomentOf(sent))],
    [[50, 100], [100, 100]],
  );
});

test("the offset is learnt anew only from a socket that connected after that was asked for, and once", () => {
  const frames = new Frames();
  const offsetAfter = (behindMs: number, connectedAtMs?: number) => {
    frames.timeline.observe(at(100 - behindMs), 100, connectedAtMs);
    return at(100) - frames.timeline.venueNowMs();
  };
  frames.hear(100);
  frames.timeline.relearn();
  assert.deepEqual(
    [offsetAfter(5), offsetAfter(5, 99), offsetAfter(7, 100), offsetAfter(9, 100)],
    [0, 0, 7, 7],
  );
});
