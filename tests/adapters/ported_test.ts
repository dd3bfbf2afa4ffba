// What the tests of of_adapters expect of an adapter.
import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { decode, encode } from "../../lib/adapters/cqg/protobuf.ts";
import { ClientMsg, ServerMsg } from "../../lib/adapters/cqg/schema.ts";
import { createAdapter, MockAdapter } from "../../mod.ts";
import { Driven } from "../support/driven.ts";
import { FakeBinance } from "../support/fake_binance.ts";
import { FakeCqg } from "../support/fake_cqg.ts";
import { CREDENTIALS } from "../support/unattended.ts";

const subscribe = (run: Driven, symbol: string, depthLevels?: number) =>
  run.clock.finish(run.adapter.subscribe({ symbol, depthLevels })).then(() => run.pass(1000));

test("an empty config is the mock, which lists what is subscribed", async () => {
  for (const adapter of [createAdapter(), createAdapter({})]) {
    assert.ok(adapter instanceof MockAdapter);
    await adapter.connect();
    for (
      const request of [
        { symbol: "B" },
        { venue: "CME", symbol: "A" },
        { symbol: "C" },
        { symbol: "C", depthLevels: 0 },
      ]
    ) await adapter.subscribe(request);
    assert.deepEqual(adapter.subscribed, [{ venue: "SIM", symbol: "B" }, { venue: "CME", symbol: "A" }]);
  }
});

test("mock://binance and the simulated market give invented events until a depth of 0", async () => {
  for (
    const [provider, endpoint, venue] of [
      ["binance", "mock://binance", "BINANCE"],
      ["mock", "mock://market", "SIM"],
    ]
  ) {
    const run = await new Driven({ provider, endpoint }, {}).start("BTCUSDT");
    assert.deepEqual(
      [...new Set(run.events.map((event) => `${event.venue} ${event.kind}`))],
      [`${venue} book`, `${venue} trade`],
    );
    await subscribe(run, "BTCUSDT", 0);
    const count = run.events.length;
    assert.deepEqual([(await run.pass(1000)).events.length, run.network.dialed], [count, []]);
  }
});

test("Binance applies a changed depth without a gap, and unsubscribes at 0", async () => {
  const venue = new FakeBinance(["BTCUSDT"], false, 600);
  const run = new Driven({
    provider: "binance",
    endpoint: "ws://venue.invalid",
    restEndpoint: "http://venue.invalid",
  }, {
    onRequest: (url) => venue.onRequest(url),
    onFrame: (peer, frame) => venue.onFrame(peer, frame),
  });
  await run.start();
  for (const [depth, levels] of [[100, 100], [undefined, 100], [500, 500]]) {
    await subscribe(run, "BTCUSDT", depth);
    assert.equal(run.book()[0].length, levels);
  }
  await subscribe(run, "btcusdt", 0);
  assert.deepEqual(
    [run.causes, venue.frames.at(-1)!.method, venue.streams.get(run.peer)!.size],
    [[], "UNSUBSCRIBE", 0],
  );
});

const CQG = { provider: "cqg", endpoint: "wss://venue.invalid", credentials: CREDENTIALS };

test("CQG applies a changed depth, and unsubscribes at 0", async () => {
  const venue = new FakeCqg();
  const run = await new Driven(CQG, venue).start("EP");
  for (const [depth, bids] of [[1, ["100"]], [undefined, ["100"]], [5, ["100", "99.75"]]] as const) {
    await subscribe(run, "EP", depth);
    assert.deepEqual(run.book()[0].map(([price]) => price), bids);
  }
  await subscribe(run, "EP", 0);
  assert.deepEqual([venue.listeners, run.adapter.health().degraded], [[], false]);
});

test("health is degraded after a failed connect, until a close or a connect that works", async () => {
  const run = new Driven(CQG, new FakeCqg());
  const states: boolean[] = [];
  for (
    const [isRefusing, call] of [
      [true, "connect"],
      [true, "close"],
      [true, "connect"],
      [false, "connect"],
    ] as const
  ) {
    run.network.isRefusing = isRefusing;
    await run.clock.finish(run.adapter[call]()).catch(() => {});
    states.push(run.adapter.health().degraded);
  }
  assert.deepEqual(states, [true, false, true, false]);
});

test("health is degraded after CQG acknowledges the wrong contract, until it acknowledges the right one", async () => {
  const venue = new FakeCqg();
  const status = (contractId: number) =>
    run.peer.send(
      encode(ServerMsg, { marketDataSubscriptionStatuses: [{ contractId, statusCode: 0, level: 4 }] }),
    );
  const run: Driven = new Driven(CQG, {
    onFrame: (peer, frame) =>
      decode(ClientMsg, frame as Uint8Array).marketDataSubscriptions
        ? status(99)
        : venue.onFrame(peer, frame),
  });
  await run.start();
  const subscribed = run.adapter.subscribe({ symbol: "EP" });
  await run.pass(5000);
  assert.deepEqual(
    [run.adapter.health().degraded, run.adapter.health().lastError],
    [true, "CQG acknowledged the contract 99, which was not asked for"],
  );
  status(7);
  await run.clock.finish(subscribed);
  assert.equal(run.adapter.health().degraded, false);
});

test("Fugle takes its key from the usual variable where the config names none", () => {
  const saved = process.env.FUGLE_API_KEY;
  process.env.FUGLE_API_KEY = "key";
  try {
    assert.match(
      createAdapter({ provider: "fugle" }).health().protocolInfo!,
      /endpoint=wss:\/\/api.fugle.tw\/marketdata\/v1.0\/stock\/streaming;/,
    );
  } finally {
    if (saved === undefined) delete process.env.FUGLE_API_KEY;
    else process.env.FUGLE_API_KEY = saved;
  }
});
