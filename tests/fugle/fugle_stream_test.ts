import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { inspect } from "node:util";
import { WebSocketClient as OfficialClient } from "@fugle/marketdata";
import * as fugle from "../../lib/fugle/mod.ts";
import { type MockFugleOptions, MockFugleServer } from "../../lib/testing/mod.ts";
import { all, DATA, dataTest, delay, textOf, until } from "../support/basics.ts";

const auth = { apiKey: "secret-key-123" };

async function streaming(
  body: (client: fugle.WebSocketClient, mock: MockFugleServer) => Promise<void>,
  options: fugle.StreamOptions & MockFugleOptions = {},
) {
  await using mock = await MockFugleServer.start(options);
  await using client = new fugle.WebSocketClient("stock", {
    auth,
    baseUrl: mock.baseUrl,
    reconnection: { initialDelayMs: 100, maxAttempts: 2 },
    ...options,
  });
  await body(client, mock);
}

const next = (client) => client.receive({ timeoutMs: 10_000 });

test("defaults, floors and addresses", () => {
  const {
    DEFAULT_MAX_ATTEMPTS,
    DEFAULT_INITIAL_DELAY_MS,
    DEFAULT_MAX_DELAY_MS,
    MIN_INITIAL_DELAY_MS,
    DEFAULT_HEALTH_CHECK_ENABLED,
    DEFAULT_HEARTBEAT_TIMEOUT_MS,
    MIN_HEARTBEAT_TIMEOUT_MS,
  } = fugle;
  assert.deepEqual(
    [
      DEFAULT_MAX_ATTEMPTS,
      DEFAULT_INITIAL_DELAY_MS,
      DEFAULT_MAX_DELAY_MS,
      MIN_INITIAL_DELAY_MS,
      DEFAULT_HEALTH_CHECK_ENABLED,
      DEFAULT_HEARTBEAT_TIMEOUT_MS,
      MIN_HEARTBEAT_TIMEOUT_MS,
    ],
    [5, 1000, 60_000, 100, true, 35_000, 5000],
  );
  const factory = new fugle.WebSocketFactory({ auth });
  assert.deepEqual(
    [factory.stock().url, factory.futopt().url],
    [
      "wss://api.fugle.tw/marketdata/v1.0/stock/streaming",
      "wss://api.fugle.tw/marketdata/v1.1/futopt/streaming",
    ],
  );
  assert.ok(!inspect([factory, factory.stock()], { depth: 9, showHidden: true }).includes(auth.apiKey));
  for (
    const options of [
      { reconnection: { maxAttempts: 0 } },
      { reconnection: { initialDelayMs: 99 } },
      { reconnection: { maxDelayMs: 999 } },
      { healthCheck: { heartbeatTimeoutMs: 4999 } },
    ]
  ) {
    assert.throws(() => new fugle.WebSocketClient("stock", { auth, ...options }), { code: 1004 });
  }
  assert.throws(() => factory.futopt().subscribe({ channel: "indices", symbol: "TXFA4" }), { code: 1005 });
});

test("the path and the frames equal the official client's", async () => {
  for (
    const [product, credential, flag] of [
      ["stock", auth, { intradayOddLot: true }],
      ["futopt", { bearerToken: "b" }, { afterHours: true }],
      ["stock", { sdkToken: "s" }, {}],
    ] as const
  ) {
    const sessions = [];
    for (const isOurs of [true, false]) {
      await using mock = await MockFugleServer.start();
      const { baseUrl } = mock;
      const client = isOurs
        ? new fugle.WebSocketClient(product, { auth: credential, baseUrl })
        : new OfficialClient({ ...credential, baseUrl })[product];
      await client.connect();
      client.subscribe({ channel: "trades", symbol: "A", ...flag });
      client.subscribe({ channel: "books", symbols: ["A", "B"] });
      if (isOurs) await next(client), await next(client);
      client.unsubscribe({ id: "sub-1" });
      client.unsubscribe({ ids: ["sub-2", "sub-3"] });
      client.ping(isOurs ? "x" : { state: "x" });
      isOurs ? client.requestSubscriptions() : client.subscriptions();
      await until("all has arrived", () => mock.received.length === 7);
      sessions.push([[...mock.server.peers][0].path, mock.received]);
      await client.disconnect();
    }
    assert.deepEqual(sessions[0], sessions[1]);
  }
});

dataTest("every stream sample is understood", () =>
  streaming(async (client, mock) => {
    await client.connect();
    const files = readdirSync(join(DATA, "fugle/ws"), { recursive: true }).map(String).filter((name) =>
      name.endsWith(".json") && !/auth/.test(name)
    );
    for (const file of files) {
      const sample = JSON.parse(textOf(DATA, "fugle/ws", file));
      mock.server.broadcast(sample);
      const message = await next(client);
      assert.equal(message.event, sample.event, file);
      if (sample.event === "error") assert.equal(message.code, 1001);
      else {
        assert.deepEqual(
          [message.channel, [message.data].flat()],
          [sample.channel, [sample.data].flat()],
          file,
        );
      }
    }
    for (const file of ["error-auth.json", "error-auth-documented.json"]) {
      const intercept = (_, peer) => (peer.send(textOf(DATA, "fugle/ws", file)), true);
      await streaming((refused) => assert.rejects(refused.connect(), { code: 2002 }), { intercept });
    }
  }));

test("unsubscribing before the ack waits for the id, and an alias is routed by id", () => {
  let release = () => {};
  const intercept = ({ event, data }, peer) => {
    if (event !== "subscribe") return;
    release = () =>
      peer.send({
        event: "subscribed",
        data: { id: `id-${data.channel}`, channel: data.channel, symbol: data.symbol.replace("1!", "A6") },
      });
    return true;
  };
  return streaming(async (client, mock) => {
    await client.connect();
    client.subscribe({ channel: "books", symbol: "2330" });
    client.unsubscribe({ channel: "books", symbol: "2330" });
    assert.deepEqual([await client.receive({ timeoutMs: 100 }), client.subscriptions], [undefined, []]);
    await until("the server has the request", () => mock.received.length === 2);
    release();
    await until("the id is sent", () => mock.received.length === 3);
    assert.deepEqual(mock.received[2], { event: "unsubscribe", data: { id: "id-books" } });
    client.subscribe({ channel: "trades", symbol: "TXF1!" });
    await until("the server has the request", () => mock.received.length === 4);
    release();
    mock.server.broadcast({
      event: "snapshot",
      channel: "trades",
      id: "id-trades",
      data: { symbol: "TXFA6" },
    });
    const { event, symbols } = (await next(client), await next(client), await next(client));
    assert.deepEqual([event, symbols], ["snapshot", ["TXF1!"]]);
  }, { intercept });
});

test("a reconnect subscribes again with its flags, and an unreadable frame leaves the link up", () =>
  streaming(async (client, mock) => {
    const events = all(client.events());
    client.subscribe({ channel: "trades", symbol: "2330", intradayOddLot: true });
    await client.connect();
    await next(client);
    mock.server.broadcast("{oops");
    client.ping();
    await next(client);
    mock.server.drop();
    assert.deepEqual((await next(client)).data, [{
      id: "sub-2",
      channel: "trades",
      symbol: "2330",
      intradayOddLot: true,
    }]);
    await client.disconnect();
    assert.equal(
      (await events).map(({ type, error }) => type === "error" ? error.code : type).join(" "),
      "connecting connected authenticated 1002 disconnected reconnecting connecting connected authenticated disconnected",
    );
    await assert.rejects(client.receive(), { code: 2010 });
  }));

test("a rejected key and a normal close are final, and other losses are tried as often as allowed", async () => {
  let logins = 0;
  const intercept = ({ event }, peer) =>
    event === "auth" && ++logins > 1 &&
    (peer.send({ event: "error", code: 1000, data: { message: `no ${auth.apiKey}` } }), peer.close(), true);
  await streaming(async (client, mock) => {
    await client.connect();
    mock.server.drop();
    await assert.rejects(all(client), { code: 2002, message: /no \*\*\*/ });
    await delay(400);
    assert.equal(logins, 2);
  }, { intercept });
  await streaming(async (client, mock) => {
    await client.connect();
    [...mock.server.peers][0].close(1000);
    assert.deepEqual([await all(client), mock.server.connections], [[], 1]);
    await client.connect();
    await mock.close();
    await assert.rejects(all(client), { code: 3005, message: /after 2 attempts/ });
    await assert.rejects(client.connect(), { code: 2001 });
  });
});

test("a close or silence during the handshake fails connect", async () => {
  const reason = "Maximum number of connections reached";
  await streaming(
    (client) => assert.rejects(client.connect(), { code: 2012, closeCode: 1001, closeReason: reason }),
    { intercept: (_, peer) => (peer.close(1001, reason), true) },
  );
  await streaming((client) => assert.rejects(client.connect(), { code: 3001 }), {
    intercept: () => true,
    authTimeoutMs: 100,
  });
});

test("silence ends a connection, and no ping is sent", () =>
  streaming(async (client, mock) => {
    await client.connect();
    await assert.rejects(all(client), { code: 3003 });
    assert.equal(mock.received.length, 1);
  }, { healthCheck: { heartbeatTimeoutMs: 5000 }, reconnection: { enabled: false } }));

test("a slow consumer loses the newest messages, and they are counted", () =>
  streaming(async (client, mock) => {
    await client.connect();
    for (let time = 0; time < 50; time++) mock.server.broadcast({ event: "heartbeat", data: { time } });
    await until("all have arrived", () => client.messagesDropped === 47);
    await client.disconnect();
    assert.deepEqual((await all(client)).map(({ data }) => data.time), [0, 1, 2]);
    assert.deepEqual(
      [(await all(client.events())).at(-1), client.eventsDropped],
      [{
        type: "messagesDropped",
        dropped: 46,
        total: 47,
      }, 1],
    );
  }, { messageBuffer: 3, eventBuffer: 5 }));

test("a refused subscription is sent once more, however often it is asked for before the answer", () => {
  const refusal = { event: "error", code: 1001, data: { message: "too many subscriptions" } };
  const intercept = ({ event }, peer) => event === "subscribe" && (peer.send(refusal), true);
  return streaming(async (client, mock) => {
    const subscribe = () => client.subscribe({ channel: "trades", symbol: "2330" });
    await client.connect();
    subscribe();
    assert.equal((await next(client)).event, "error");
    subscribe();
    subscribe();
    client.ping();
    await until("the server has the ping", () => mock.received.at(-1)!.event === "ping");
    assert.deepEqual(mock.received.map(({ event }) => event), ["auth", "subscribe", "subscribe", "ping"]);
  }, { intercept });
});
