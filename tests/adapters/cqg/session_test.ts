import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import {
  baseTimeMs,
  checkRedirect,
  LogonAllowance,
  logonRefusal,
} from "../../../lib/adapters/cqg/logon_rules.ts";
import { decode, encode } from "../../../lib/adapters/cqg/protobuf.ts";
import { ServerMsg } from "../../../lib/adapters/cqg/schema.ts";
import process from "node:process";
import { Driven } from "../../support/driven.ts";
import { FakeCqg, quote } from "../../support/fake_cqg.ts";
import { at, since } from "../../support/frames.ts";

process.env.TEST_CQG_SESSION = "not-a-secret";
const credentials = { keyIdEnv: "TEST_CQG_SESSION", secretEnv: "TEST_CQG_SESSION" };

async function loggedOn(config = {}) {
  const venue = new FakeCqg();
  const state = { isMute: false };
  const run = new Driven(
    { provider: "cqg", endpoint: "wss://cqg.invalid", credentials, ...config },
    { onFrame: (peer, frame) => state.isMute || venue.onFrame(peer, frame) },
  );
  await run.start("EP");
  const send = (message) => (run.peer.send(encode(ServerMsg, message)), run.pass(10));
  const fact = (name: string) => new RegExp(`${name}=([^;]*)`).exec(run.adapter.health().protocolInfo)![1];
  return { venue, state, run, adapter: run.adapter, send, fact };
}

test("protobuf is written and read as its specification's examples have it", () => {
  const schema = {
    a: [1, "uint"],
    b: [2, "string"],
    c: [3, { a: [1, "sint"] }],
    d: [4, "bool"],
    e: [5, "double"],
    f: [6, [{ a: [1, "uint"] }]],
  } as const;
  const message = { a: 150, b: "hi", c: { a: -2 }, d: true, e: 1.5, f: [{ a: 1 }, {}] };
  const hex = "089601" + "12026869" + "1a020803" + "2001" + "29000000000000f83f" + "32020801" + "3200";
  assert.equal(Buffer.from(encode(schema, message)).toString("hex"), hex);
  assert.deepEqual(decode(schema, Buffer.from(`7801${hex}`, "hex")), message);
  for (
    const [bad, why] of [
      ["0001", /number 0/],
      ["0701", /number 0/],
      ["0a00", /a has the wrong wire type/],
      ["1801", /c has the wrong/],
      ["1a0508", /longer than/],
      ["1a0108012001", /longer than/],
      ["0880808080808080c000", /beyond 2\^53/],
    ]
  ) {
    assert.throws(() => decode(schema, Buffer.from(bad, "hex")), why, bad);
  }
});

test("logons are prompt for the first 20 of a day, then 8 minutes apart, and never more than 200", () => {
  const delayAfter = (count: number, nowMs = 1000) => {
    const allowance = new LogonAllowance();
    for (let i = 0; i < count; i++) allowance.spend(i);
    return allowance.delayMs(2, nowMs);
  };
  assert.deepEqual([19, 20, 199, 200, 201].map((count) => delayAfter(count)), [
    500,
    479_019,
    479_198,
    86_399_000,
    86_399_001,
  ]);
  const allowance = new LogonAllowance();
  allowance.spend(5);
  assert.deepEqual([86_400_004, 86_400_005].map((ms) => allowance.used(ms)), [1, 0]);
});

test("a base time is UTC, and a redirect is followed three times and over TLS only", () => {
  assert.deepEqual(["2026-01-05T00:00:01", "2026-01-05T00:00:01.25Z"].map(baseTimeMs), [at(1000), at(1250)]);
  for (
    const text of [
      undefined,
      "2026-01-05",
      " 2026-01-05T00:00:01",
      "2026-01-05T00:00:01+01:00",
      "2026-13-05T00:00:01",
    ]
  ) assert.throws(() => baseTimeMs(text), /is not a time/);
  assert.equal(checkRedirect("wss://other.invalid", 3), "wss://other.invalid");
  assert.throws(() => checkRedirect("wss://other.invalid", 4), { retryAfterMs: 300_000 });
  for (const url of [undefined, "ws://other.invalid"]) {
    assert.throws(() => checkRedirect(url, 1), { retryAfterMs: undefined });
  }
  assert.match(logonRefusal(104, "Old").message, /104 \(Old\): the password has expired/);
  assert.match(logonRefusal(199, undefined).message, /199: ask CQG/);
});

test("pings count from the base time, and a close logs off", async () => {
  const { venue, run, adapter, send, fact } = await loggedOn({ appName: "desk", silenceTimeoutMs: 12_000 });
  await send({ ping: { token: "s", pingUtcTime: 7 }, logonResult: { resultCode: 101 } });
  await run.pass(10_500);
  assert.deepEqual(["app_name", "logons_today", "subscribed"].map(fact), ["desk", "1", "1"]);
  await run.clock.finish(adapter.close());
  await run.pass();
  const [{ logon }, ...later] = venue.received;
  assert.deepEqual(
    [logon.privateLabel, logon.clientAppId, logon.dropConcurrentSession],
    ["desk", "desk", false],
  );
  assert.deepEqual(later.slice(2), [
    { pong: { token: "s", pingUtcTime: 7, pongUtcTime: 313 } },
    { ping: { token: "c-1", pingUtcTime: 5005 } },
    { ping: { token: "c-2", pingUtcTime: 10_005 } },
    { logoff: { textMessage: "bye" } },
  ]);
  assert.deepEqual([fact("subscribed"), adapter.health().lagsMs], ["0", []]);
});

test("the reason for a logoff sets when and where the next logon is", async () => {
  for (
    const [logoffReason, waitMs, host, why] of [
      [1, 250, "cqg", /ended the session \(Bye\)\.$/],
      [2, 250, "next", /another server/],
      [3, 300_000, "cqg", /ended the session \(Bye\); the next/],
      [4, 300_000, "cqg", /took over.*5 minutes/],
    ]
  ) {
    const { run, adapter, send } = await loggedOn();
    const startMs = run.clock.time + 2;
    await send({ loggedOff: { logoffReason, textMessage: "Bye", redirectUrl: "wss://next.invalid" } });
    await run.pass(waitMs + 100);
    assert.deepEqual(run.network.dialed[1], { url: `wss://${host}.invalid`, atMs: startMs + waitMs });
    assert.match(run.warnings.join(), why);
    assert.deepEqual([adapter.health().rejectedMessages, run.causes], [0, ["both disconnect"]]);
  }
});

test("a text frame is counted, and bad protobuf ends the connection too", async () => {
  const { run, adapter } = await loggedOn();
  for (const [frame, count, connected] of [["text", 1, true], [new Uint8Array([0]), 2, false]]) {
    run.peer.send(frame);
    await run.pass(10);
    assert.deepEqual([adapter.health().rejectedMessages, adapter.health().connected], [count, connected]);
  }
});

test("notices, corrections and unusable quotes are passed on or counted", async () => {
  const { run, adapter, send, fact } = await loggedOn();
  await send({ userMessages: [{ messageType: 2, text: "two" }, { text: "three" }] });
  assert.deepEqual([run.warnings, adapter.health().degraded], [["CQG says: two"], false]);
  await send({
    realTimeMarketData: [
      { contractId: 8, corrections: [{}, {}], quotes: [quote(0, 1, 1)] },
      { contractId: 7, quotes: [{ type: 0 }] },
    ],
  });
  assert.deepEqual([fact("corrections"), adapter.health().rejectedMessages, run.trades], ["2", 1, []]);
});

test("an interrupted subscription is a gap until it is restored and has data", async () => {
  const { run, send } = await loggedOn();
  const status = (statusCode: number) =>
    send({ marketDataSubscriptionStatuses: [{ contractId: 7, statusCode }] });
  const data = (...quotes) => send({ realTimeMarketData: [{ contractId: 7, quotes }] });
  await status(1);
  await data(quote(0, 1, 1));
  await status(0);
  await data();
  assert.deepEqual(run.causes, []);
  await data(quote(0, 1, 1));
  assert.deepEqual(run.causes, ["both interrupted"]);
});

test("each report about a symbol has its own effect and words", async () => {
  const resolved = (contractMetadata: object) => ({
    symbolResolutionReport: {
      contractMetadata: { contractId: 7, correctPriceScale: 1, ...contractMetadata },
    },
  });
  const status = (fields: object) => ({ marketDataSubscriptionStatuses: [{ contractId: 7, ...fields }] });
  for (
    const [report, warning] of [
      [{ statusCode: 104 }, /^CQG has no symbol "EP"/],
      [{ statusCode: 100 }, /code 100, no reason given/],
      [{ statusCode: 101, textMessage: "No" }, /code 101, No/],
      [{ symbolResolutionReport: { deleted: true } }, /^EP has expired/],
      [resolved({ deleted: true }), /^EP has expired/],
      [{ statusCode: 99 }, /^$/],
      [resolved({}), /^$/],
      [{ id: 9, statusCode: 104 }, /^$/],
      [
        resolved({ contractId: 8, contractSymbol: "F.US.EPH27", marketDataDelay: 600_000 }),
        /has rolled.*,CQG delays the data of EP by 10/,
      ],
      [status({ statusCode: 100, textMessage: "A", details: { text: "B" } }), /code 100 \(B\): ask CQG/],
      [status({ statusCode: 105 }), /code 105: the limit of/],
      [status({ statusCode: 2, level: 1 }), /^$/],
    ]
  ) {
    const { run, send } = await loggedOn();
    await send(
      "marketDataSubscriptionStatuses" in report ? report : { informationReports: [{ id: 1, ...report }] },
    );
    assert.match(run.warnings.join(), warning);
  }
});

test("two names share a contract until both have gone, and there are 200 names at most", async () => {
  const { venue, state, run, adapter, fact } = await loggedOn();
  const levels = () =>
    venue.received.splice(0).flatMap((message) => message.marketDataSubscriptions ?? []).map(({ level }) =>
      level
    );
  await run.start("EP", "ES");
  assert.deepEqual(levels(), [4, 4]);
  await adapter.unsubscribe({ venue: "CQG", symbol: "EP" });
  await run.pass();
  assert.deepEqual(venue.received, [{ informationRequests: [{ id: 1, subscribe: false }] }]);
  adapter.unsubscribe({ venue: "CQG", symbol: "ES" });
  await run.start("EP");
  assert.deepEqual([levels(), run.warnings], [[0, 4], []]);
  state.isMute = true;
  const waiting = Promise.allSettled(
    Array.from({ length: 199 }, (_, i) => adapter.subscribe({ symbol: `S${i}` })),
  );
  await assert.rejects(adapter.subscribe({ symbol: "MORE" }), /allows 200 symbols/);
  adapter.unsubscribe({ venue: "CQG", symbol: "S0" });
  run.peer.drop();
  assert.deepEqual((await run.clock.finish(waiting, 100)).slice(0, 2).map(({ status }) => status), [
    "fulfilled",
    "rejected",
  ]);
  assert.equal(fact("subscribed"), "1");
});

test("a refusal fails a subscription that waits, and is a gap in one that ran", async () => {
  const { venue, state, run, adapter, send, fact } = await loggedOn();
  assert.deepEqual(venue.received[1].informationRequests, [{
    id: 1,
    subscribe: true,
    symbolResolutionRequest: { symbol: "EP" },
  }]);
  state.isMute = true;
  const refused = adapter.subscribe({ symbol: "X" }).catch(({ message }) => message);
  await send({ informationReports: [{ id: 3, statusCode: 104 }] });
  assert.deepEqual(
    [
      /no symbol "X"/.test(await refused),
      adapter.findOutput({ venue: "CQG", symbol: "X" }),
      fact("subscribed"),
    ],
    [true, undefined, "1"],
  );
  await send({ informationReports: [{ id: 1, statusCode: 101 }] });
  assert.match(adapter.health().lastError!, /cannot resolve EP/);
  const waiting = adapter.subscribe({ symbol: "Y" }).catch(({ message }) => message);
  await run.clock.finish(adapter.close());
  assert.deepEqual(
    [await run.clock.finish(waiting, 1), (await run.pass()).causes],
    ["The adapter was closed.", ["both refused"]],
  );
});

test("a roll releases the old contract and is a gap, also where it came between two logons", async () => {
  const { venue, run, send } = await loggedOn();
  const contractMetadata = { contractId: 8, contractSymbol: "F.US.EPM27", correctPriceScale: 1 };
  await send({ informationReports: [{ id: 1, symbolResolutionReport: { contractMetadata } }] });
  assert.deepEqual(
    venue.received.slice(-2).map((
      { marketDataSubscriptions: [{ contractId, level }] },
    ) => [contractId, level]),
    [[7, 0], [8, 4]],
  );
  run.peer.drop();
  await run.pass(1000);
  assert.deepEqual(run.gaps.map(({ cause, detail }) => `${cause} ${/from.*/.exec(detail!) ?? ""}`), [
    "contract-roll from F.US.EPH27 to F.US.EPM27",
    "disconnect ",
    "contract-roll from F.US.EPM27 to F.US.EPH27",
  ]);
  assert.deepEqual([...new Set(run.events.map(({ sequence }) => sequence))], [1n, 2n, 3n]);
});

test("lag goes by the quotes' times, and a socket that stays behind is replaced", async () => {
  const { run, adapter, send } = await loggedOn();
  const sendLate = (lateMs: number) =>
    send({
      realTimeMarketData: [{
        contractId: 7,
        quotes: [{ ...quote(0, 1, 1), quoteUtcTime: run.clock.time - lateMs }],
      }],
    });
  await sendLate(0);
  await run.pass(1000);
  await sendLate(7000);
  await run.pass(1000);
  assert.deepEqual(adapter.health().lagsMs, [7000]);
  for (let i = 0; i < 37 && adapter.health().connected; i++) (await sendLate(7000), await run.pass(990));
  assert.deepEqual([run.network.dialed.length, adapter.health().lagsMs], [2, [0]]);
});

test("the server's time places a snapshot, and a fourth redirect in a row is not followed", async () => {
  const { venue, run, adapter, send } = await loggedOn();
  await send({ pong: { pongUtcTime: 9000 } });
  await send({
    realTimeMarketData: [{ contractId: 7, isSnapshot: true }],
    userMessages: [{ messageType: 1, text: "Grave" }],
  });
  assert.deepEqual(
    [since(run.events.at(-1)!.tsExchangeNs), adapter.health().lastError],
    [9010, "CQG says: Grave"],
  );
  venue.logonResult = { resultCode: 106, redirectUrl: "wss://next.invalid" };
  await send({ loggedOff: { logoffReason: 2, redirectUrl: "wss://next.invalid" } });
  await run.pass(302_000);
  assert.equal(run.network.dialed.map(({ url }) => url[6]).join(""), "cnnncnnn");
  venue.logonResult = { resultCode: 100 };
  assert.equal((await run.pass(302_000)).adapter.health().failed, true);
});
