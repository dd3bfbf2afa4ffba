import assert from "node:assert/strict";
import { test } from "node:test";
import { sleep } from "../../lib/core/clock.ts";
import { LinkFault, retryAfterIn, retryAfterOf, withCure } from "../../lib/net/faults.ts";
import { httpGet } from "../../lib/net/http_get.ts";
import { SimulatedClock } from "../simulation/clock.ts";

test("a socket that is refused for its region is not retried, and the network is not blamed", () => {
  const advised = (status: number) => {
    const error = withCure(
      new LinkFault("refused", `Invalid status code: ${status}`),
      "Check the network",
    ) as Error;
    return [error.message, retryAfterOf(error)];
  };
  assert.deepEqual(advised(451), [
    "Invalid status code: 451. The venue does not serve this location",
    undefined,
  ]);
  assert.deepEqual(advised(503), ["Invalid status code: 503. Check the network", 0]);
});

test("a patient call outlasts its time-out while the answer keeps arriving, but not a pause or ten minutes", async () => {
  const cases = [
    [true, 14_000, 5, "xxxxx"],
    [false, 14_000, 5, "timeout"],
    [true, 16_000, 5, "timeout"],
    [true, 14_000, 50, "timeout"],
  ] as const;
  for (const [isPatient, pauseMs, chunks, outcome] of cases) {
    const clock = new SimulatedClock();
    const body = async function* (signal: AbortSignal) {
      for (let i = 0; i < chunks; i++) {
        await sleep(pauseMs, signal, clock);
        signal.throwIfAborted();
        yield new Uint8Array([120]);
      }
    };
    const network = { clock, fetch: (_, { signal }) => Promise.resolve({ status: 200, body: body(signal) }) };
    const call = httpGet(network, "http://venue.invalid", { timeoutMs: 15_000, isPatient });
    assert.equal(await clock.finish(call).then(({ text }) => text, ({ kind }) => kind), outcome);
    assert.equal(clock.pending, 0);
  }
});

test("Retry-After is seconds, or a date that goes by the server's own clock", () => {
  const date = "Mon, 05 Jan 2026 10:00:00 GMT";
  const waits = [
    "7",
    "0",
    "1.5",
    "Mon, 05 Jan 2026 10:00:30 GMT",
    "Mon, 05 Jan 2026 09:00:00 GMT",
    "soon",
    "",
  ]
    .map((text) => retryAfterIn(new Headers({ date, "retry-after": text })));
  assert.deepEqual(waits, [7000, 0, 1500, 30_000, undefined, undefined, undefined]);
});
