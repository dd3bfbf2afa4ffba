import assert from "node:assert/strict";
import { test } from "node:test";
import { AdapterError, createAdapter, listInstruments, registerProvider } from "../../lib/adapters/mod.ts";
import { all } from "../support/basics.ts";

/** Registers a provider that notes its calls. */
function registered(name: string, more = {}) {
  const calls: unknown[] = [];
  const noted = (what: string) => (...values) => Promise.resolve(void calls.push([what, ...values]));
  registerProvider(name, () => ({
    ...Object.fromEntries(
      ["connect", "subscribe", "unsubscribe", "close"].map((what) => [what, noted(what)]),
    ),
    poll: () => [],
    health: () => ({ connected: true, degraded: false }),
    ...more,
  }));
  return calls;
}

test("a provider's own adapter gets each call, and an iterator that lasts until the close", async () => {
  const polls = [[], [], [1]];
  const calls = registered("Own-Calls", { poll: () => polls.shift() ?? [] });
  const adapter = createAdapter({ provider: "OWN-calls" });
  assert.deepEqual(await all(adapter), []);
  await adapter.connect();
  const id = { venue: "V", symbol: "A" };
  await adapter.subscribe({ symbol: "a" });
  await adapter.unsubscribe(id);
  const events = adapter[Symbol.asyncIterator]();
  assert.equal((await events.next()).value, 1);
  await adapter[Symbol.asyncDispose]();
  assert.deepEqual(
    [(await events.next()).done, adapter.pollGaps(), adapter.health(), calls],
    [true, [], { connected: true, degraded: false }, [
      ["connect"],
      ["subscribe", { symbol: "a" }],
      ["unsubscribe", id],
      ["close"],
    ]],
  );
  for (const name of ["own-calls", "Binance"]) assert.throws(() => registered(name), /is taken/);
  await assert.rejects(listInstruments({ provider: "own-calls" }), /own-calls cannot list its symbols/);
});

test("a list is sorted and narrowed, and only plain names are passed on to the provider", async () => {
  const calls = registered("own-list", {
    listInstruments(names) {
      calls.push(names);
      return Promise.resolve(["BB", "CA", "AB", "BA"].map((symbol) => ({ symbol })));
    },
  });
  for (
    const [symbols, names, found, unmatched] of [
      [undefined, undefined, "AB BA BB CA", 0],
      [["CA", "AB"], ["CA", "AB"], "AB CA", 0],
      [["BB", "?A", "XYZ"], undefined, "BA BB CA", 1],
    ] as const
  ) {
    const heard: string[] = [];
    const list = await listInstruments(
      { provider: "own-list" },
      { symbols, onUnmatched: (message) => heard.push(message) },
    );
    assert.deepEqual(
      [list.map(({ symbol }) => symbol).join(" "), calls.splice(0), heard],
      [
        found,
        [names, ["close"]],
        Array(unmatched).fill('No symbol matches "XYZ". The nearest names are AB, BA, BB, CA.'),
      ],
    );
  }
  await assert.rejects(listInstruments({ provider: "own-list" }, { symbols: ["AB", "XYZ"] }), /"XYZ"/);
});

test("a list is asked for again after a fault that may pass, with one warning for the same words", async () => {
  let tries = 0;
  const busy = new AdapterError("Other", "Busy.", { retryAfterMs: 0 });
  registered("own-busy", { listInstruments: () => ++tries < 3 ? Promise.reject(busy) : Promise.resolve([]) });
  const warnings: string[] = [];
  const list = await listInstruments({ provider: "own-busy", onWarning: (text) => warnings.push(text) });
  assert.deepEqual([list, tries, warnings], [[], 3, ["Busy. Trying again."]]);
});
