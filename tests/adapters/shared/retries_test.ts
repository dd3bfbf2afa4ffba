import assert from "node:assert/strict";
import { test } from "node:test";
import { Outage } from "../../../lib/adapters/shared/outage.ts";
import { retryWarning, withPatience } from "../../../lib/adapters/shared/patience.ts";
import { Refusals } from "../../../lib/adapters/shared/refusals.ts";
import { sleep } from "../../../lib/core/clock.ts";
import { LinkFault } from "../../../lib/net/faults.ts";
import { SimulatedClock } from "../../simulation/clock.ts";

const fault = (retryAfterMs?: number) => Object.assign(new Error("no luck"), { retryAfterMs });

test("a fault that may pass is tried for 8 s, and at least twice, or three times if it names a wait", async () => {
  // The wait that is asked for, how long an attempt takes, and the waits that follow.
  for (
    const [askedMs, takesMs, waits] of [
      [undefined, 0, []],
      [0, 0, [250, 500, 1000, 2000, 2000, 2000]],
      [0, 15_000, [250]],
      [2000, 0, [2000, 2000, 2000, 2000]],
      [2001, 0, [2001, 2001, 2001]],
      [60_000, 0, [60_000, 60_000]],
      [60_001, 0, []],
    ] as const
  ) {
    const clock = new SimulatedClock();
    await clock.run(50_000);
    const heard: number[] = [];
    const action = () => sleep(takesMs, undefined, clock).then(() => Promise.reject(fault(askedMs)));
    await assert.rejects(
      clock.finish(withPatience(action, clock, { onRetry: (_, waitMs) => heard.push(waitMs) })),
      /no luck/,
    );
    assert.deepEqual(heard, waits, `${askedMs} ${takesMs}`);
  }
  assert.deepEqual([0, 7000].map((ms) => retryWarning(fault(ms))), [
    "No luck. Trying again.",
    "No luck. Trying again in 7.0 s.",
  ]);
});

test("patience ends with a success, or with a stop before or during a wait", async () => {
  const clock = new SimulatedClock();
  let tries = 0;
  const action = () => ++tries === 3 ? Promise.resolve("done") : Promise.reject(fault(0));
  assert.deepEqual([await clock.finish(withPatience(action, clock, {})), clock.time], ["done", 750]);
  const stop = new AbortController();
  let retries = 0;
  clock.after(100, () => stop.abort());
  for (const expected of [4, 5]) {
    const options = { signal: stop.signal, onRetry: () => retries++ };
    await assert.rejects(clock.finish(withPatience(action, clock, options)), /no luck/);
    assert.deepEqual([tries, retries, clock.time], [expected, 1, 850]);
  }
});

test("an outage is a lock-out once the venue refuses, or after a minute", () => {
  const unreached = new LinkFault("timeout", "no answer");
  for (
    const [error, isRefusal] of [
      [new Error("wrong password"), true],
      [unreached, false],
      [new Error("wrapped", { cause: unreached }), false],
      [new LinkFault("closed", "status code", 1006), false],
      [new LinkFault("closed", "go away", 1008), true],
      [new LinkFault("refused", "Invalid Status Code: 403"), true],
    ] as const
  ) {
    const outage = new Outage();
    assert.equal(outage.isLockedOut(1e9), false);
    outage.begin(500);
    for (const attempt of [error, unreached]) outage.noteFailedAttempt(attempt);
    assert.deepEqual([60_499, 60_500].map((ms) => outage.isLockedOut(ms)), [isRefusal, true], error.message);
    assert.deepEqual([true, false].map((is) => (outage.begin(0, is), outage.isLockedOut(0))), [true, false]);
  }
});

test("a refused symbol is due after half a second, and then twice as late each time", () => {
  const refusals = new Refusals();
  const [a, b] = ["A", "B"].map((symbol) => ({ id: { symbol } }));
  refusals.add(a, 100);
  for (const output of [a, b]) refusals.add(output, 300);
  assert.deepEqual(
    [599, 600, 800, 1599, 1600, 1800, 3599, 3600].map((ms) => refusals.takeDue(ms)),
    [[], [a], [b], [], [a], [b], [], [a]],
  );
  assert.deepEqual([refusals.delete(a), refusals.delete(a), refusals.symbols], [true, false, ["B"]]);
});
