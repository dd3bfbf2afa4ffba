import assert from "node:assert/strict";
import { appendFileSync } from "node:fs";
import { systemClock } from "../../../lib/core/clock.ts";
import { ReplayCursor } from "../../../lib/persist/read/replay_cursor.ts";
import { dirTest } from "../../support/basics.ts";
import { book, OPENING, stored, trade } from "./fixtures.ts";

/** Runs `action` with a clock that moves only when it is set or waited for. */
async function withStillClock(action) {
  const real = { ...systemClock };
  const clock = { ms: 1000, waits: [] };
  systemClock.elapsed = () => clock.ms;
  systemClock.after = (delayMs, done) => {
    clock.waits.push(delayMs);
    clock.ms += delayMs;
    queueMicrotask(done);
    return () => {};
  };
  try {
    await action(clock);
  } finally {
    Object.assign(systemClock, real);
  }
}

dirTest(
  "while one symbol has history, a follower looks at the others every 25 ms",
  (dir) =>
    withStillClock(async (clock) => {
      for (const [follow, expected] of [[true, [1, 2, 7, 3, 8]], [false, [1, 2, 3, 4, 5]]]) {
        const busy = stored(dir, { trades: [1, 2, 3, 4, 5].map((seq) => trade(seq, 100 + seq)) });
        const quiet = stored(dir, { trades: [] });
        const [cursor, seen] = [new ReplayCursor([busy, quiet], { follow }), []];
        for (const [passedMs, appended] of [[0, 7], [24], [1, 8], [24], [1]]) {
          clock.ms += passedMs;
          await cursor.fill();
          seen.push(cursor.next().seq);
          if (appended) appendFileSync(quiet.openStream("trades"), `${trade(appended)}\n`);
        }
        cursor.close();
        assert.deepEqual([seen, clock.waits], [expected, []]);
      }
    }),
);

dirTest(
  "a paced replay waits for the recorded time over its speed, from the first real event on",
  (dir) =>
    withStillClock(async (clock) => {
      const folder = stored(dir, {
        book: [book(1, 1, OPENING), book(2, 100), book(3, 101), book(4, 101), book(5, 104.0005)],
      });
      for (const timeBase of ["receive", "exchange"]) {
        const [cursor, batches] = [new ReplayCursor([folder], { speed: 2, timeBase }), []];
        while (await cursor.fill()) {
          batches.push([]);
          for (let row; (row = cursor.next());) batches.at(-1).push(row.seq);
        }
        cursor.close();
        assert.deepEqual([batches, clock.waits.splice(0)], [[[1, 2], [3, 4], [5]], [500, 1500.25]]);
      }
    }),
);
