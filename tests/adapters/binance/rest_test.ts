import assert from "node:assert/strict";
import { test } from "node:test";
import { HeldBudget } from "../../../lib/adapters/binance/book_sync.ts";
import { MARKETS } from "../../../lib/adapters/binance/markets.ts";
import { BinanceRest } from "../../../lib/adapters/binance/rest.ts";
import { RestCalls } from "../../../lib/adapters/binance/rest_calls.ts";
import { SymbolHandler } from "../../../lib/adapters/binance/symbol_handler.ts";
import { Outbox } from "../../../lib/adapters/shared/outbox.ts";
import { SymbolOutput } from "../../../lib/adapters/shared/symbol_output.ts";
import { Timeline } from "../../../lib/adapters/shared/timeline.ts";
import { SimulatedClock } from "../../simulation/clock.ts";
import { SimulatedNetwork } from "../../simulation/network.ts";
import { at } from "../../support/frames.ts";

function served(reply = (_: URL): object => ({ body: {} })) {
  const clock = new SimulatedClock();
  const log: string[] = [];
  const onRequest = (
    url: URL,
  ) => (log.push(`${url.pathname.slice(1)}${url.search}@${clock.time}`), reply(url));
  const network = new SimulatedNetwork(clock, { onRequest });
  network.latencyMs = () => 0;
  return { clock, log, network, rest: new BinanceRest("http://rest.invalid", 1000, network) };
}

test("each purpose keeps within its share of a minute's weight", async () => {
  for (
    const [purpose, weight, count] of [
      ["snapshot", 250, 3],
      ["snapshot", 251, 2],
      ["audit", 350, 2],
      ["audit", 351, 1],
      ["check", 250, 2],
      ["check", 251, 1],
    ] as const
  ) {
    const { clock, log, rest } = served();
    await clock.finish(Promise.all([0, 1, 2, 3].map(() => rest.get("/a", weight, { purpose }))));
    assert.deepEqual(log.slice(count - 1, count + 1), ["a@0", "a@60000"], `${purpose} ${weight}`);
  }
  const { clock, log, rest } = served();
  for (const path of ["/a", "/b", "/c"]) (rest.get(path, 250), await clock.run(1000));
  await clock.finish(
    Promise.all([
      rest.get("/d", 500),
      rest.get("/audit", 450, { purpose: "audit" }),
      rest.get("/check", 50, { purpose: "check" }),
    ]),
  );
  assert.deepEqual(log, ["a@0", "b@1000", "c@2000", "check@3000", "d@62000", "audit@122000"]);
});

test("checks take only a tenth while snapshots wait, and four calls are under way at most", async () => {
  const { clock, log, network, rest } = served();
  rest.get("/a", 500);
  rest.get("/b", 500);
  for (const path of ["/c", "/d"]) rest.get(path, 60, { purpose: "check" });
  await clock.run(1000);
  assert.deepEqual(log.splice(0), ["a@0", "c@0"]);
  await clock.run(199_000);
  network.latencyMs = () => 10;
  await clock.finish(Promise.all([1, 2, 3, 4, 5].map(() => rest.get("/e", 1))));
  assert.deepEqual(log.slice(-2), ["e@200010", "e@200030"]);
});

test("Binance's own count and its refusals pause the calls", async () => {
  for (
    const [reply, nextMs, why] of [
      [{ headers: { "x-mbx-used-weight-1m": "740" } }, 0],
      [{ headers: { "x-mbx-used-weight-1m": "741" } }, 60_000],
      [{ status: 429 }, 60_000, /rate limit/],
      [{ status: 418 }, 120_000, /banned/],
      [{ status: 429, headers: { "retry-after": "7" } }, 7000, /pause for 7/],
      [{ status: 403 }, 0, /firewall/],
      [{ status: 400, body: '{"msg" : "No such."}' }, 0, /\/a with HTTP 400: No such\.$/],
      [{ status: 400, body: '{"msg":"No"}' }, 0, /400: No$/],
      [{ status: 500 }, 0, /HTTP 500$/],
      [{ body: "{" }, 0, /not valid JSON/],
      [{ body: "[]" }, 0, /to \/a cannot be read: it is not a JSON object/],
      [{ body: "[".repeat(99) }, 0, /nest/],
    ]
  ) {
    const { clock, log, rest } = served((url) => ({ body: {}, ...url.pathname === "/a" && reply }));
    const first = clock.finish(rest.getObject("/a?x", 10));
    await (why ? assert.rejects(first, why) : first);
    await clock.finish(rest.get("/b", 10));
    assert.equal(log[1], `b@${nextMs}`, JSON.stringify(reply));
  }
});

test("a call that is no longer wanted costs nothing, and the Date header counts only where it differs", async () => {
  let dateMs = 2000;
  const { clock, log, rest } = served(() => ({
    body: {},
    headers: { date: new Date(at(dateMs)).toUTCString() },
  }));
  assert.equal(await rest.getObject("/a", 1, { isWanted: () => false }), undefined);
  await clock.finish(rest.get("/b", 375));
  assert.equal(rest.differentTimeMs, undefined);
  dateMs = -5000;
  await clock.finish(rest.get("/c", 375));
  const waiting = rest.get("/d", 1);
  rest.close();
  assert.deepEqual(
    [rest.differentTimeMs, await waiting, log.length, clock.pending],
    [at(-4000), undefined, 2, 0],
  );
});

function calling(reply: (url: URL) => object) {
  const { clock, log, rest } = served(reply);
  const timeline = new Timeline(clock);
  const output = new SymbolOutput({ venue: "V", symbol: "A&B" }, new Outbox(), timeline, {
    book: "ids",
    trades: "ids",
  });
  const handler = new SymbolHandler(output, false, 100, new HeldBudget(), { onStopped() {} });
  const heard: string[] = [];
  const calls = new RestCalls(handler, MARKETS.us, rest, clock, {
    onStale: (why, isLasting) => heard.push(isLasting ? "lasting" : why),
    onFailure: (why) => heard.push(why),
    onRefusedForGood: () => heard.push("for good"),
  });
  handler.checks.book.onSubscribed();
  const diff = (id: number, b = []) => handler.onDepth({ U: id, u: id, b, a: [] }, clock.now());
  const times = () => log.splice(0).map((line) => Number(line.split("@")[1]));
  return { clock, log, timeline, handler, heard, calls, diff, times };
}

const depth = (lastUpdateId: number, more: object = { E: at(0) }) => ({
  body: { lastUpdateId, bids: [], asks: [], ...more },
});

test("snapshots that do not join are fetched again with backoff, which a stable book resets", async () => {
  let id = 1;
  const { clock, handler, heard, calls, diff, times } = calling(() => depth(id++));
  diff(8);
  await clock.finish(Promise.all([calls.fetchSnapshots(), calls.fetchSnapshots()]));
  assert.deepEqual(times(), [0, 0, 200, 600, 1400, 3000, 6200]);
  assert.deepEqual(heard.map((why) => why === "lasting"), [false, false, false, false, true, false]);
  for (const [waitMs, pauseMs] of [[16_400, 6400], [22_801, 0]]) {
    await clock.run(waitMs);
    const startMs = clock.time;
    handler.book.reset();
    await clock.finish(calls.fetchSnapshots());
    assert.deepEqual(times(), [startMs + pauseMs]);
  }
  handler.book.reset();
  handler.book.needsJoinFirst = true;
  const startMs = clock.time;
  await clock.finish(calls.fetchSnapshots());
  assert.equal(clock.time - startMs, 1000);
});

test("a snapshot without a time waits up to 250 ms for the socket's first frame", async () => {
  for (const [frameMs, doneMs] of [[42, 45], [999, 250]]) {
    const { clock, timeline, calls } = calling(() => depth(1, {}));
    clock.after(frameMs, () => timeline.observe(at(frameMs), frameMs));
    await clock.finish(calls.fetchSnapshots());
    assert.equal(clock.time, doneMs);
  }
});

test("no snapshot is fetched while no diffs flow, after a close, or after a refusal for good", async () => {
  for (
    const stop of [
      ({ handler }) => handler.checks.book.onUnsubscribed(),
      ({ handler }) => handler.checks.book.stop({ id: 1 }),
      ({ calls }) => calls.close(),
    ]
  ) {
    const state = calling(() => (stop(state), depth(1)));
    await state.clock.finish(state.calls.fetchSnapshots());
    assert.deepEqual([state.log.length, state.handler.book.isLive], [1, false]);
  }
  const statuses = [500, 451];
  const { clock, heard, calls } = calling(() => ({ status: statuses.shift(), body: {} }));
  await clock.finish(calls.fetchSnapshots());
  assert.deepEqual(heard, ["Binance answered /depth with HTTP 500", "for good"]);
  const closed = calling(() => (closed.calls.close(), { status: 500, body: {} }));
  await closed.clock.finish(closed.calls.fetchSnapshots());
  assert.deepEqual(closed.heard, []);
});

test("the book is audited every ten minutes, and a minute after an audit that failed", async () => {
  let reply = depth(1);
  const { clock, handler, heard, calls, times } = calling(() => reply);
  const runTo = async (minute: number) => {
    for (; clock.time < minute * 60_000; await clock.run(30_000)) {
      [calls.auditIfDue(clock.time), calls.auditIfDue(clock.time)];
    }
  };
  await runTo(1);
  await clock.finish(calls.fetchSnapshots());
  await runTo(22);
  reply = { status: 500, body: {} };
  await runTo(32.5);
  assert.deepEqual([handler.book.isAuditing, heard.length], [false, 2]);
  reply = depth(0);
  await runTo(34.5);
  calls.close();
  await runTo(40);
  assert.deepEqual(times().map((ms) => ms / 60_000), [1, 11, 21, 31, 32, 33, 34]);
});

test("the last id is asked for by the lightest call, and for a book only if it has one", async () => {
  const { clock, log, handler, calls } = calling((url) =>
    url.pathname === "/depth" ? depth(4) : { body: [{ a: 9, T: 5 }] }
  );
  const ask = (stream) => clock.finish(calls.askLast(stream, () => {}));
  assert.deepEqual([await ask("book"), await ask("trades")], [undefined, { id: 9, venueMs: 5 }]);
  await clock.finish(calls.fetchSnapshots());
  assert.deepEqual(await ask("book"), { id: 4 });
  const overtaken = ask("book");
  handler.book.reset();
  assert.equal(await overtaken, undefined);
  handler.checks.book.stop({ id: 5 });
  assert.deepEqual(await ask("book"), { id: 4 });
  calls.close();
  assert.equal(await ask("trades"), undefined);
  assert.deepEqual(log.slice(0, 3), [
    "aggTrades?symbol=A%26B&limit=1@0",
    "depth?symbol=A%26B&limit=100@0",
    "depth?symbol=A%26B&limit=5@0",
  ]);
});

test("a refusal may pass if it is a limit, an outage or a false success, and only some are a ban", async () => {
  for (
    const [status, retryAfterMs, isBanned] of [
      [299, 0, false],
      [300, undefined, false],
      [400, undefined, false],
      [403, 9000, true],
      [418, 9000, true],
      [429, 9000, false],
      [500, 9000, false],
    ]
  ) {
    const { clock, rest } = served(() => ({ status, headers: { "retry-after": "9" }, body: {} }));
    await assert.rejects(clock.finish(rest.get("/a", 1)), { status, retryAfterMs });
    await clock.finish(rest.get("/a", 1).catch(() => {}));
    assert.deepEqual([rest.isBanned, clock.time], [isBanned, status < 400 ? 0 : 9000]);
  }
});

test("trades for a gap wait while a snapshot does, however little they weigh", async () => {
  const { clock, log, rest } = served();
  await clock.finish(
    Promise.all([rest.get("/a", 400), rest.get("/b", 400), rest.get("/fill", 1, { purpose: "fill" })]),
  );
  assert.deepEqual(log, ["a@0", "b@60000", "fill@60000"]);
});

test("a minute of failures locks out a missing book until a snapshot is used, and never a live one", async () => {
  let reply = { status: 500, body: {} };
  const { clock, handler, calls } = calling(() => reply);
  const after = async (ms: number) => (await clock.run(ms), calls.isLockedOut);
  await clock.run(500);
  calls.fetchSnapshots();
  assert.deepEqual([await after(59_999), await after(1)], [false, true]);
  reply = depth(1);
  assert.equal(await after(30_000), false);
  reply = { status: 500, body: {} };
  handler.book.limit = 500;
  calls.fetchSnapshots();
  assert.deepEqual([await after(100_000), handler.book.wantsSnapshot], [false, true]);
});

test("a snapshot of a limit that has changed meanwhile is not used, and refreshes do not back off", async () => {
  let id = 7;
  const { clock, log, handler, heard, calls, times } = calling(() => {
    if (log.length === 1 && !handler.book.isLive) handler.book.limit = 500;
    return depth(id++);
  });
  await clock.finish(calls.fetchSnapshots());
  assert.deepEqual(
    [log.splice(0), handler.book.reached],
    [["depth?symbol=A%26B&limit=100@0", "depth?symbol=A%26B&limit=500@0"], 8],
  );
  for (const limit of [100, 500, 100]) {
    handler.book.limit = limit;
    await clock.finish(calls.fetchSnapshots());
  }
  assert.deepEqual(times(), [0, 0, 0]);
  id = 2;
  handler.book.limit = 500;
  await clock.finish(calls.fetchSnapshots());
  assert.deepEqual(heard, Array(6).fill("the snapshot of A&B does not join its diffs"));
});

test("an audit is dropped if the book, its limit or its subscription changes while the call is out", async () => {
  for (
    const [meanwhile, reply, reached] of [
      [({ handler }) => handler.book.reset(), depth(1), undefined],
      [({ handler }) => handler.book.limit = 500, depth(1), 1],
      [({ calls }) => calls.close(), { status: 500, body: {} }, 1],
    ] as const
  ) {
    const state = calling(() => state.log.length === 1 ? depth(1) : (meanwhile(state), reply));
    const { clock, handler: { book }, calls } = state;
    await clock.finish(calls.fetchSnapshots());
    await clock.run(600_000);
    for (const ms of [0, 600_000]) await clock.run(ms), await clock.finish(calls.auditIfDue(clock.time));
    assert.deepEqual(
      [state.log.length, book.reached, book.auditedAt.elapsedMs, book.wantsSnapshot, state.heard],
      [2, reached, 0, reply.status === undefined, []],
    );
  }
});

test("a snapshot without a time that outlives its socket is dropped, and is no failure", async () => {
  const { clock, handler, heard, calls } = calling(
    () => (handler.checks.book.onUnsubscribed(), depth(1, {})),
  );
  await clock.finish(calls.fetchSnapshots());
  assert.deepEqual([handler.book.isLive, heard], [false, []]);
});
