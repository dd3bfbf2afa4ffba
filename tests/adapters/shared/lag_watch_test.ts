import assert from "node:assert/strict";
import { test } from "node:test";
import { LagWatch } from "../../../lib/adapters/shared/lag_watch.ts";
import { at, Frames } from "../../support/frames.ts";
function watched() {
  const frames = new Frames();
  const lag = new LagWatch(frames.timeline);
  const frame = (ms: number, lateMs: number) => (frames.ms = ms, lag.onFrame(at(ms - lateMs)));
  const check = (ms: number) => (frames.ms = ms, [lag.check(), Math.round(lag.lagMs / 10) * 10, lag.isLate]);
  frame(0, 0);
  check(0);
  return { frames, lag, frame, check };
}

test("lag is that of a second's most timely frame, and expires on a quiet socket", () => {
  const { frames, frame, check } = watched();
  assert.deepEqual([frame(900, 700).elapsedMs, frames.timeline.heardAtMs].map(Math.round), [200, 900]);
  frame(950, 300);
  frame(990, 800);
  assert.deepEqual([1000, 15_990, 15_991].map((ms) => check(ms)[1]), [300, 300, 0]);
  frame(20_000, 19_810);
  assert.deepEqual(check(20_000), [undefined, 0, false], "the same time again shows nothing");
});

test("a late socket gets 35 s to catch up by a second, and is then given up", () => {
  for (const [thenMs, finding] of [[8900, undefined], [9100, "falling-behind"]] as const) {
    const { frames, lag, frame, check } = watched();
    frame(0, 4999);
    assert.equal(check(0)[0], undefined);
    frame(0, 5000);
    assert.deepEqual(check(0), ["late", 5000, true]);
    lag.onConnect();
    assert.deepEqual([lag.lagMs, lag.isLate], [0, false]);
    frame(1000, 10_000);
    assert.deepEqual(check(1000), ["late", 10_000, true]);
    frame(35_999, thenMs);
    assert.deepEqual([check(35_999)[0], check(36_000)[0], check(37_000)[0]], [undefined, finding, undefined]);
    lag.onConnect();
    frame(40_000, thenMs);
    assert.equal(check(40_000)[2], !finding, "after giving up, the lag counts as the clocks' new difference");
    assert.equal(frames.timeline.venueNowMs() < at(39_000), !!finding);
  }
});

test("a frame without a time is as old as the lag or the probe before it", () => {
  const { frames, lag, frame } = watched();
  const sentAt = (
    ms: number,
    isAnswer = false,
  ) => (frames.ms = ms, Math.round(lag.onFrame(undefined, isAnswer).elapsedMs));
  const probe = (ms: number) => (frames.ms = ms, lag.onProbe());
  frame(1000, 400);
  assert.deepEqual([sentAt(1100), sentAt(16_399), sentAt(16_401)], [700, 15_999, 16_401]);
  [20_000, 21_000, 22_000, 23_000].forEach(probe);
  assert.deepEqual(
    [sentAt(25_000, true), sentAt(25_000, true), sentAt(25_000), sentAt(25_000)],
    [20_000, 21_000, 22_000, 25_000],
  );
  probe(26_000);
  frame(28_000, 0);
  assert.equal(sentAt(29_000), 28_000, "what was sent never moves back");
  probe(30_000);
  frames.ms = 31_000;
  lag.onConnect();
  assert.deepEqual([lag.lastSent.elapsedMs, sentAt(32_000)], [31_000, 32_000]);
  for (let i = 0; i < 1001; i++) probe(33_000 + i);
  for (let i = 0; i < 1000; i++) sentAt(40_000, true);
  assert.equal(sentAt(40_000, true), 40_000, "only 1,000 probes are kept");
});

test("a heartbeat with the server's time shows how long it was on its way", () => {
  const frames = new Frames();
  const lag = new LagWatch(frames.timeline);
  const beat = (
    ms: number,
    serverMs?: number,
  ) => (frames.ms = ms, Math.round(lag.onHeartbeat(serverMs).elapsedMs));
  lag.onProbe();
  assert.deepEqual([beat(100, at(5100)), frames.timeline.venueNowMs()], [100, at(5100)]);
  assert.deepEqual(
    [beat(900, at(5300)), beat(950, at(5200)), beat(960, at(5200)), beat(970)],
    [300, 300, 960, 970],
  );
  lag.onConnect();
  assert.equal(beat(2000, at(1000)), 2000);
});
