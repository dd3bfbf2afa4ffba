import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { UnlistedSymbol } from "../../../lib/adapters/contract.ts";
import { LogonAllowance } from "../../../lib/adapters/cqg/logon_rules.ts";
import { encode } from "../../../lib/adapters/cqg/protobuf.ts";
import { ServerMsg } from "../../../lib/adapters/cqg/schema.ts";
import { Driven } from "../../support/driven.ts";
import { FakeCqg, quote } from "../../support/fake_cqg.ts";
import { at } from "../../support/frames.ts";

Object.assign(process.env, { TEST_CQG_NAME: "someone", TEST_CQG_WORD: "not-a-secret" });
const credentials = { keyIdEnv: "TEST_CQG_NAME", secretEnv: "TEST_CQG_WORD" };

function driven(config = {}) {
  const venue = Object.assign(new FakeCqg(), { isMute: false });
  const run = new Driven(
    { provider: "cqg", endpoint: "wss://cqg.invalid", credentials, ...config },
    { onFrame: (peer, frame) => venue.onFrame(venue.isMute ? { send() {} } : peer, frame) },
  );
  const send = (message: object) => (run.peer.send(encode(ServerMsg, message)), run.pass(10));
  const status = (fields: object) => send({ marketDataSubscriptionStatuses: [{ contractId: 7, ...fields }] });
  const report = (fields: object) => send({ informationReports: [fields] });
  const sent = () => venue.received.splice(0).filter(({ ping }) => !ping);
  const health = () => run.adapter.health();
  return { venue, run, adapter: run.adapter, send, status, report, sent, health };
}

/** EP is subscribed as contract 7 under the request ids 1 and 2, and from then on only the test answers. */
async function subscribed(config = {}, symbol = "EP") {
  const cqg = driven(config);
  await cqg.run.start(symbol);
  cqg.venue.isMute = true;
  cqg.sent();
  return cqg;
}

const resolved = (id: number, more = {}) => ({
  id,
  symbolResolutionReport: { contractMetadata: { contractId: 8, correctPriceScale: 1, ...more } },
});
const asking = (id: number, symbol: string) => ({
  informationRequests: [{ id, subscribe: true, symbolResolutionRequest: { symbol } }],
});
const leaving = (id: number) => ({ informationRequests: [{ id, subscribe: false }] });
const level = (contractId: number, level: number, requestId: number) => ({
  marketDataSubscriptions: [{ contractId, level, requestId }],
});

test("a logon has the user's choices, and trades alone ask for their own level", async () => {
  const { run, sent, health } = driven({ dropConcurrentSession: true, streams: ["trades"] });
  await run.start("EP");
  const [{ logon: { clientVersion, ...logon } }, ...requests] = sent();
  assert.match(clientVersion, /^orderflow-\d/);
  assert.deepEqual(logon, {
    userName: "someone",
    password: "not-a-secret",
    privateLabel: "orderflow",
    clientAppId: "orderflow",
    dropConcurrentSession: true,
    maxCollapsingLevel: 2,
    protocolVersionMinor: 230,
    protocolVersionMajor: 2,
  });
  assert.deepEqual(requests, [asking(1, "EP"), level(7, 1, 2)]);
  assert.match(health().protocolInfo, /mode=live_ws;endpoint=wss:\/\/cqg.invalid\/?;app_name=orderflow;/);
});

test("a name is looked up once, without a subscription, and each answer has its own result", async () => {
  const listed = { symbol: "X", status: "LISTED", state: "trading", tick: undefined, name: undefined };
  for (
    const [answer, expected] of [
      [resolved(3, { tickSize: 0.25, contractSymbol: "F.X" }), [{ ...listed, tick: "0.25", name: "F.X" }]],
      [resolved(3, { tickSize: 0 }), [listed]],
      [{ symbolResolutionReport: { deleted: true } }, [{ ...listed, status: "EXPIRED", state: "expired" }]],
      [{ statusCode: 104 }, []],
      [{ statusCode: 101, textMessage: "not-a-secret" }, "CQG cannot resolve X (code 101, ***)."],
    ]
  ) {
    const { run, adapter, report, sent } = await subscribed();
    const list = adapter.listInstruments(["X", "X"]).catch(({ message }) => message);
    await run.pass();
    await report({ ...answer, id: 3 });
    assert.deepEqual(await run.clock.finish(list, 100), expected);
    assert.deepEqual(sent(), [{
      informationRequests: [{ id: 3, symbolResolutionRequest: { symbol: "X" } }],
    }]);
  }
  await assert.rejects(driven().adapter.listInstruments(), /no list of its symbols/);
});

test("a look-up from before a reconnect does not take a later request's answer", async () => {
  const { run, adapter, venue, report } = await subscribed();
  const list = adapter.listInstruments(["X"]).catch(({ message }) => message);
  await run.pass();
  run.peer.drop();
  venue.isMute = false;
  await run.pass(1000);
  await report(resolved(3));
  assert.match(await run.clock.finish(list), /^The request for X/);
});

test("a refused symbol is asked for again from the step that failed, until it is granted", async () => {
  const { run, status, sent, health } = await subscribed();
  await status({ statusCode: 103, textMessage: "No" });
  assert.deepEqual(
    [health().refused, run.warnings],
    [["EP"], ["CQG refused EP with code 103 (No): the user is not entitled to it. Trying again."]],
  );
  await run.pass(1000);
  assert.deepEqual(sent(), [level(7, 4, 3)]);
  await status({});
  assert.equal(health().refused, undefined);

  const again = await subscribed();
  again.venue.isMute = false;
  again.run.peer.drop();
  while (!again.venue.received.some(({ logon }) => logon)) await again.run.pass(1);
  again.venue.isMute = true;
  await again.run.pass(10);
  await again.report({ id: 1, statusCode: 104 });
  await again.run.pass(2000);
  assert.deepEqual(again.sent().slice(1), [asking(1, "EP"), leaving(1), asking(2, "EP")]);
});

test("a contract that has expired ends its subscription", async () => {
  for (
    const [symbol, end, why] of [
      ["EPH27", (cqg) => cqg.report({ id: 1, statusCode: 104 }), "EPH27 is no longer listed"],
      ["EPH27", (cqg) => cqg.report(resolved(1, { deleted: true })), "EPH27 has expired"],
      [
        "EP",
        (cqg) => cqg.status({ statusCode: 104 }),
        "CQG refused EP with code 104: the contract has expired",
      ],
    ]
  ) {
    const cqg = await subscribed({}, symbol);
    await end(cqg);
    assert.deepEqual(
      [cqg.run.warnings, cqg.sent(), cqg.adapter.findOutput({ venue: "CQG", symbol })],
      [[`${why}, so its subscription ends.`], [level(7, 0, 3), leaving(1)], undefined],
    );
  }
});

test("a first refusal says whether the name is unlisted, and lets go of a name that was resolved", async () => {
  for (
    const [answer, statusCode, isUnlisted, why] of [
      [{ id: 3, statusCode: 104 }, undefined, true, /has no symbol "X"/],
      [{ id: 3, statusCode: 101 }, undefined, false, /cannot resolve X/],
      [resolved(3, { deleted: true }), undefined, true, /X has expired/],
      [resolved(3), 104, true, /the contract has expired/],
      [resolved(3), 107, false, /the rate limit is reached/],
      [resolved(3), 110, false, /does not support it/],
    ]
  ) {
    const { run, adapter, report, status, sent, health } = await subscribed();
    const failure = adapter.subscribe({ symbol: "X" }).catch((error) => error);
    await report(answer);
    if (statusCode) await status({ contractId: 8, statusCode });
    const error = await run.clock.finish(failure, 100);
    for (const text of [error.message, health().lastError]) assert.match(text, why);
    assert.deepEqual(
      [error instanceof UnlistedSymbol, run.warnings, sent()],
      [isUnlisted, [], [asking(3, "X"), ...statusCode ? [level(8, 4, 4), leaving(3)] : []]],
    );
  }
});

test("a status for another contract is an error, unless that one was just given up", async () => {
  const { run, adapter, status, report, send, health } = await subscribed();
  await adapter.unsubscribe({ venue: "CQG", symbol: "EP" });
  await status({ level: 4 });
  await status({ level: 0 });
  assert.equal(health().lastError, undefined);
  await status({ level: 0 });
  assert.equal(health().lastError, "CQG acknowledged the contract 7, which was not asked for");
  await run.pass(2100);
  assert.equal(health().degraded, false);

  const waiting = adapter.subscribe({ symbol: "X" });
  await report(resolved(4));
  await status({ contractId: 9 });
  await run.pass(2100);
  assert.equal(health().degraded, true, "it may have been meant for the subscription that waits");
  await send({ realTimeMarketData: [{ contractId: 8, isSnapshot: true }] });
  assert.deepEqual(await run.clock.finish(waiting, 1), { venue: "CQG", symbol: "X" });
  await status({ contractId: 8 });
  assert.equal(health().degraded, false);
});

test("subscribing again changes the depth only if it names one, and a depth of 0 ends it", async () => {
  const { venue, run, adapter, send, sent } = await subscribed();
  const depthAfter = async (depthLevels?: number) => {
    await adapter.subscribe({ symbol: "EP", depthLevels });
    return (await run.pass()).book()[0].length;
  };
  assert.deepEqual(
    [await depthAfter(1), await depthAfter(), await depthAfter(2), await depthAfter(1)],
    [1, 1, 2, 1],
  );
  await depthAfter();
  await send({ realTimeMarketData: [{ contractId: 7, quotes: [quote(0, 400, 1)] }] });
  assert.deepEqual([sent(), run.trades[0].sequence, adapter.health().rejectedMessages], [[], 5n, 0]);
  venue.isMute = false;
  run.peer.drop();
  assert.equal((await run.pass(1000)).book()[0].length, 1, "the depth outlasts a logon");
  sent();
  await depthAfter(0);
  assert.deepEqual(sent(), [level(7, 0, 3), leaving(1)]);
});

test("being thrown out locks the adapter out, and a plain logoff does not", async () => {
  for (const [logoffReason, lockedOut] of [[1, undefined], [3, true]]) {
    const { run, send, health } = await subscribed();
    await send({ loggedOff: { logoffReason } });
    assert.equal(health().lockedOut, lockedOut);
    assert.match(run.warnings[0], /CQG ended the session(\.|; the next logon is in 5 minutes\.)$/);
  }
});

test("the logons of earlier runs count, and are noted by host and user", async () => {
  const start = async (noted: string | undefined, resultCode = 0) => {
    const { venue, run, adapter } = driven();
    const notes = new Map([["cqg logons cqg.invalid someone", noted]]);
    adapter.recorder = {
      notes: { read: (key) => notes.get(key), write: (key, text) => notes.set(key, text) },
    };
    venue.logonResult.resultCode = resultCode;
    const error = await run.clock.finish(adapter.connect().catch((error) => error));
    return { error, notes: [...notes.values()], dials: run.network.dialed.length };
  };
  const ago = (ms: number, count = 1) => `${at(-ms)}\n`.repeat(count);
  assert.deepEqual(await start(ago(86_400_000) + ago(1000, 19)), {
    error: undefined,
    notes: [`${ago(1000, 19)}${at(5)}\n`],
    dials: 1,
  });
  const { error, dials } = await start(ago(180_000, 20));
  assert.deepEqual([error.retryAfterMs, dials], [300_000, 0]);
  assert.match(error.message, /200 logons a day, and 20 are used, so the next must wait 5/);
  assert.match((await start(ago(1000), 105)).error.message, /perhaps still in this recorder's last session/);
  for (const noted of [undefined, ago(86_400_000)]) {
    assert.match((await start(noted, 105)).error.message, /--drop-concurrent-session/);
  }
});

test("noted logons are put in order, and one that lies ahead counts as just made", () => {
  const allowance = new LogonAllowance();
  const clock = { now: () => 90_000_000, elapsed: () => 50 };
  allowance.restore("90000900\n89999000\n1\n89999500\n", clock);
  assert.equal(allowance.save(clock), "89999000\n89999500\n90000000\n");
  allowance.restore("odd", clock);
  assert.deepEqual([allowance.save(clock), allowance.waitMs(50)], ["", 0]);
});

test("a logon alone is healthy, and a close ends each wait", async () => {
  const { venue, run, adapter, health } = driven();
  await run.start();
  assert.deepEqual([health().degraded, health().lagsMs], [false, [0]]);
  venue.isMute = true;
  const waiting = Promise.allSettled(["A", "A"].map((symbol) => adapter.subscribe({ symbol })));
  await run.clock.finish(adapter.close());
  assert.deepEqual(
    (await run.clock.finish(waiting, 1)).map(({ reason }) => reason.message),
    Array(2).fill("The adapter was closed."),
  );
});

test("before its logon's result a session takes no message, and a close sends no logoff", async () => {
  const { venue, run, adapter, send, sent } = driven();
  venue.isMute = true;
  const connecting = adapter.connect().catch(() => {});
  await run.pass();
  await send({ userMessages: [{ messageType: 1, text: "Early" }] });
  await run.clock.finish(Promise.all([adapter.close(), connecting]));
  await run.pass();
  assert.deepEqual([run.warnings, sent().flatMap(Object.keys)], [[], ["logon"]]);
});

test("the answer to a ping is as old as the ping", async () => {
  const { venue, run, adapter, send } = await subscribed({ silenceTimeoutMs: 30_000 });
  while (!venue.received.some(({ ping }) => ping)) await run.pass(100);
  const { pingUtcTime } = venue.received[0].ping;
  await run.pass(3000);
  await send({ pong: {} });
  const { reach } = adapter.findOutput({ venue: "CQG", symbol: "EP" }).evidence.trades;
  assert.equal(reach.elapsedMs, pingUtcTime);
});
