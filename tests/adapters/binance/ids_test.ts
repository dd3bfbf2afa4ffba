import assert from "node:assert/strict";
import { test } from "node:test";
import { RestartDetector } from "../../../lib/adapters/binance/sequence.ts";
import { TradeIds } from "../../../lib/adapters/binance/trade_ids.ts";
test("a count has begun again when it falls far with a later time, or a little and twice", () => {
  // The highest id, at 5 s; then ids with their times; and which of them begin a new count.
  for (
    const [highest, events, restarts] of [
      [100, [[49, 5001]], [true]],
      [100, [[49, 5000]], [false]],
      [100, [[49]], [true]],
      [100, [[50, 5001]], [false]],
      [9000, [[7999, 5001]], [true]],
      [9000, [[8000, 5001]], [false]],
      [0, [[0], [0, 9000]], [false, false]],
      [100, [[90, 6001], [91, 6001], [92, 6001]], [false, true, false]],
      [100, [[90, 6000], [91, 6001]], [false, false]],
      [100, [[90, 6001], [91, 6000]], [false, false]],
      [100, [[90, 6001], [90, 6001]], [false, false]],
      [100, [[90], [91]], [false, false]],
      [100, [[90, 6001], [100, 6001]], [false, false]],
      [100, [[90, 6001], [101], [91, 6001], [10, 5000]], [false, false, false, false]],
      [100, [[100, 9000], [10, 8000], [4, 8001]], [false, true, true]],
    ]
  ) {
    const detector = new RestartDetector();
    detector.follow(highest, 5000);
    assert.deepEqual(events.map(([id, ms]) => detector.follow(id, ms)), restarts, JSON.stringify(events));
  }
});

test("the last 256 trades are known by their content, and older ones by their time", () => {
  const after = (count: number) => {
    const ids = new TradeIds();
    for (let i = 1; i <= count; i++) ids.judge(1000 + i, 5000, [i, 2, 3, 4, 5]);
    return ids;
  };
  // Trades so far; the id, time and content of one more; and the verdict on it.
  for (
    const [count, id, ms, content, verdict] of [
      [300, 1045, 5000, [45, 2, 3, 4, 5], "repeat"],
      [300, 1256, 5000, [256, 2, 3, 4, 5], "repeat"],
      [300, 1044, 5000, [44, 2, 3, 4, 5], "stray"],
      [300, 1300, 5000, [300, 2, 3, 4, 6], "stray"],
      [300, 1299, 5000, [300, 2, 3, 4, 5], "stray"],
      [256, 1128, 4999, [0], "repeat"],
      [256, 1129, 4999, [0], "stray"],
      [255, 1100, 4999, [0], "stray"],
      [256, 1100, undefined, [0], "stray"],
      [3, 0, 5000, [0, 0, 0, 0, 0], "stray"],
      [3, 1004, 1, [0], "next"],
      [3, 1005, 1, [0], "skipped"],
      [3, 7, 5001, [0], "restart"],
      [0, 7, 1, [0], "first"],
    ]
  ) {
    const ids = after(count);
    assert.equal(ids.judge(id, ms, content), verdict, `${count} ${id} ${ms}`);
    assert.equal(ids.last, verdict === "repeat" || verdict === "stray" ? 1000 + count : id);
  }
  const ids = after(3);
  ids.judge(1, 5001, [0]);
  ids.goOnFrom(1003, 5001);
  assert.equal(ids.judge(1002, 5000, [2, 2, 3, 4, 5]), "stray", "a restart forgets the trades before it");
  ids.goOnFrom(1003, 9000);
  assert.equal(ids.judge(2, 8000, [0]), "restart", "an id that is confirmed again keeps its time");
  ids.goOnFrom(900, 9500);
  assert.equal(ids.judge(3, 9000, [0]), "stray");
});
