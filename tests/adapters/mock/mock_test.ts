import assert from "node:assert/strict";
import { test } from "node:test";
import { createAdapter, registerProvider } from "../../../lib/adapters/factory.ts";
import { BurstAdapter } from "../../../lib/adapters/mock/burst_adapter.ts";
import { MockAdapter } from "../../../lib/adapters/mock/mock_adapter.ts";
import { SimulatedMarket } from "../../../lib/adapters/mock/simulated_market.ts";
import { SimulatedClock } from "../../simulation/clock.ts";
import { SimulatedNetwork } from "../../simulation/network.ts";
import { all, delay } from "../../support/basics.ts";
import { Driven } from "../../support/driven.ts";
import { ID, trade } from "../../support/events.ts";
import { at, since } from "../../support/frames.ts";
test("MockAdapter hands out what was pushed, for the symbols that were not unsubscribed", async () => {
  const adapter = new MockAdapter();
  for (const call of [adapter.subscribe(ID), adapter.unsubscribe(ID)]) {
    await assert.rejects(call, { kind: "Disconnected" });
  }
  await adapter.connect();
  assert.deepEqual([adapter.poll(), await adapter.subscribe({ symbol: "TEST" })], [[], ID]);
  assert.deepEqual(adapter.health(), {
    connected: true,
    degraded: false,
    protocolInfo: "provider=mock;subscribed=1",
  });
  await adapter.unsubscribe(ID);
  adapter.pushEvent(trade(1));
  assert.match(adapter.health().protocolInfo, /=0$/);
  await adapter.subscribe(ID);
  adapter.pushEvent(trade(2));
  adapter.pushGap("gap");
  await adapter.close();
  assert.deepEqual([adapter.poll(), adapter.pollGaps(), adapter.pollGaps()], [[trade(2)], ["gap"], []]);
  assert.throws(() => adapter.poll(), { kind: "Disconnected" });
});

test("the simulated market keeps 60 levels a side, one tick apart, and trades at its best prices", () => {
  const market = new SimulatedMarket(3);
  const sides = [new Map<number, number>(), new Map<number, number>()];
  const apply = (changes) =>
    changes.forEach(({ side, price, size }) =>
      size ? sides[side].set(price, size) : sides[side].delete(price)
    );
  const best = () => [Math.max(...sides[0].keys()), Math.min(...sides[1].keys())];
  apply(market.opening());
  assert.ok(best()[0] >= 6e6 && best()[0] < 7e6);
  const [trades, mids, counts] = [[0, 0], new Set(), new Set()];
  for (let i = 0; i < 3000; i++) {
    const { trade, levels } = market.step();
    if (trade) {
      assert.ok(
        trade.price === best()[trade.side] && trade.size >= 1 &&
          trade.size <= Math.min(1500, sides[trade.side].get(trade.price)!),
      );
    }
    if (trade) trades[trade.side]++;
    else counts.add(levels.length);
    apply(levels);
    assert.deepEqual([best()[1] - best()[0], sides[0].size, sides[1].size], [50, 60, 60]);
    assert.ok(levels.every(({ size }) => Number.isInteger(size) && size >= 0 && size < 100_000));
    mids.add(best()[0]);
  }
  assert.ok(
    trades.every((count) => count > 200) && Math.abs(trades[0] + trades[1] - 900) < 100,
    String(trades),
  );
  assert.deepEqual([[...counts].sort(), mids.size > 5], [[1, 2, 3, 4], true]);
  const walls = sides.flatMap((side) => [...side.values()]).filter((size) => size > 9000).length;
  assert.ok(walls > 0 && walls < 40, `${walls} walls`);
});

test("the simulated adapter keeps its rate, and the same seed and symbol give the same market", async () => {
  const started = (query: string, ...symbols: string[]) =>
    new Driven({ provider: "mock", endpoint: `mock://market${query}` }, {}).start(...symbols);
  const run = await started("?rate=100&seed=2", "A", "A");
  const books = run.events.filter((event) => event.kind === "book" && !event.more);
  assert.deepEqual(
    books.map((event) => [Number(event.sequence), since(event.tsRecvNs), since(event.tsExchangeNs)]),
    Array.from({ length: 31 }, (_, i) => [i, 10 * i, 10 * i - 2]),
  );
  assert.deepEqual(
    run.trades.map((event) => [Number(event.sequence), event.tsRecvNs - event.tsExchangeNs]),
    run.trades.map((_, i) => [i + 1, 2_000_000n]),
  );
  const prices = [run, await started("?seed=2", "A"), await started("?seed=2", "B"), await started("", "A")]
    .map(({ events }) => events[0].price);
  assert.deepEqual(
    [prices[0] === prices[1], new Set(prices).size, run.events[0].priceScale, run.events[0].sizeScale],
    [true, 3, 2, 3],
  );
  await run.adapter.unsubscribe(run.events[0]);
  assert.equal(run.events.length, (await run.pass()).events.length);
  for (const endpoint of ["ws://x", "mock://?rate=-1", "mock://?rate=x", "mock://?seed=1.5"]) {
    assert.throws(() => createAdapter({ provider: "mock", endpoint }), /endpoint is like/);
  }
});

test("a registered adapter gains iteration, gaps and disposal, and its name can be taken once", async () => {
  const inner = new MockAdapter();
  registerProvider("Wrapped", () => inner);
  for (const name of ["WRAPPED", "Binance"]) {
    assert.throws(() => registerProvider(name, () => inner), /is taken/);
  }
  assert.throws(
    () => createAdapter({ provider: "wraped" }),
    /one of binance, fugle, cqg, rithmic, mock, .*wrapped/,
  );
  const adapter = createAdapter({ provider: "wrapped" });
  await adapter.connect();
  const events = all(adapter);
  await adapter.unsubscribe(await adapter.subscribe({ symbol: "OTHER" }));
  await delay(12);
  inner.pushEvent(trade(1));
  inner.pushGap("gap");
  assert.deepEqual(
    [adapter.pollGaps(), adapter.health().protocolInfo],
    [["gap"], "provider=mock;subscribed=0"],
  );
  await adapter[Symbol.asyncDispose]();
  assert.deepEqual([await events, inner.health().connected], [[trade(1)], false]);
});

test("invented data is proved up to the last poll, and a slow reader slows the market down", async () => {
  const run = await new Driven({ provider: "mock", endpoint: "mock://market?rate=100000" }, {}).start(
    "A",
    "B",
  );
  const { first, last } = run.adapter.findOutput(run.events[0]).evidence.trades;
  assert.deepEqual([first, last], [{ elapsedMs: 0, venueMs: at(-2) }, { elapsedMs: 300, venueMs: at(298) }]);
  assert.deepEqual(
    [
      run.events.at(-1)!.sequence,
      Math.round(since(run.events.at(-1)!.tsRecvNs) / 10),
      run.trades.length > 5000,
    ],
    [10_000n, 30, true],
  );
  assert.match(run.adapter.health().protocolInfo, /mode=simulated;subscribed=2/);
  await run.adapter.close();
  assert.equal(run.adapter.health().connected, false);
});

test("the fixed bursts arrive half a millisecond after they happen, until a depth of 0 or a close", async () => {
  const clock = new SimulatedClock();
  const adapter = new BurstAdapter(
    { provider: "x", endpoint: "mock://" },
    new SimulatedNetwork(clock, {}),
    "V",
    2,
  );
  assert.equal(adapter.health().connected, false);
  clock.time = 10;
  await adapter.connect();
  await adapter.subscribe({ symbol: "A" });
  adapter.poll();
  for (clock.time of [20.25, 30.5, 40.75]) {
    const [event] = adapter.poll();
    assert.deepEqual(
      [
        event.tsRecvNs - event.tsExchangeNs,
        event.priceScale,
        adapter.findOutput(event)!.evidence.book.last!.venueMs,
      ],
      [500_000n, 2, at(clock.time - 0.5)],
    );
  }
  assert.match(adapter.health().protocolInfo, /app_name=orderflow;uptime_ms=31;.*subscribed=1/);
  await adapter.subscribe({ symbol: "A", depthLevels: 0 });
  assert.deepEqual([adapter.poll(), /subscribed=0/.test(adapter.health().protocolInfo)], [[], true]);
  await adapter.subscribe({ symbol: "A" });
  await adapter.close();
  assert.equal(adapter.health().connected, false);
  await adapter.connect();
  assert.equal(adapter.poll().length, 5);
});

test("MockAdapter lists its subscriptions, and its iteration lasts until it is disposed of", async () => {
  const adapter = new MockAdapter();
  await adapter.connect();
  for (const symbol of ["B", "TEST", "A"]) await adapter.subscribe({ symbol });
  assert.deepEqual(await adapter.subscribe({ symbol: "B", depthLevels: 0 }), { venue: "SIM", symbol: "B" });
  assert.deepEqual(adapter.subscribed, [ID, { venue: "SIM", symbol: "A" }]);
  const events = adapter[Symbol.asyncIterator]();
  const first = events.next();
  adapter.pushEvent(trade(1));
  assert.deepEqual((await first).value, trade(1));
  await adapter[Symbol.asyncDispose]();
  assert.equal((await events.next()).done, true);
});

test("a burst has at most two levels a side around its symbol's price, and a trade by its number", async () => {
  const network = new SimulatedNetwork(new SimulatedClock(), {});
  const config = { provider: "x", endpoint: "mock://a", appName: "desk" };
  const adapter = new BurstAdapter(config, network, "V", 0, { wire: "w" });
  const info = (count: number) =>
    "provider=x;wire=w;mode=mock;endpoint=mock://a;app_name=desk;uptime_ms=0;reconnect_attempt=0;" +
    `subscribed=${count};last_message_age_ms=0;last_heartbeat_age_ms=0;rejected=0`;
  network.clock.time = 7;
  assert.equal(adapter.health().protocolInfo, info(0));
  await adapter.connect();
  await adapter.subscribe({ symbol: "mNq", depthLevels: 1 });
  await adapter.subscribe({ symbol: "ES" });
  assert.deepEqual(
    adapter.poll().slice(0, 8).map((event) =>
      `${event.venue} ${event.sequence} ${event.side ?? event.aggressor} ${event.price}x${event.size}`
    ),
    [
      "V 1 Bid 1780000x5",
      "V 2 Ask 1780025x4",
      "V 3 Bid 1780075x4",
      "V 4 Bid 505000x5",
      "V 5 Bid 504975x6",
      "V 6 Ask 505025x4",
      "V 7 Ask 505050x5",
      "V 8 Ask 505000x1",
    ],
  );
  assert.equal(adapter.health().protocolInfo, info(2));
  await adapter.close();
});

test("the simulated market runs at 200 steps a second by default, until a depth of 0 or a close", async () => {
  for (
    const end of [(adapter) => adapter.subscribe({ symbol: "A", depthLevels: 0 }), (each) => each.close()]
  ) {
    const run = await new Driven({ provider: "mock", endpoint: "mock://market" }, {}).start("A");
    const count = run.events.length;
    assert.deepEqual([run.events.at(-1)!.sequence, run.events[0].venue], [60n, "SIM"]);
    await end(run.adapter);
    await run.adapter.connect();
    assert.equal((await run.pass()).events.length, count);
  }
  assert.throws(() => createAdapter({ provider: "mock", endpoint: "mock://?rate=Infinity" }), /is like/);
});

test("the simulated market's sizes grow with depth, walls stand deep and last, and most changes are small", () => {
  const openings = Array.from({ length: 40 }, (_, seed) => new SimulatedMarket(seed).opening());
  const levels = openings.flatMap((changes) => changes.map(({ size }, i) => ({ size, depth: i % 60 })));
  const [walls, plain] = [true, false].map((isWall) => levels.filter(({ size }) => size > 9000 === isWall));
  // One in 50 of the 40 x 2 x 53 levels that are deep enough is 85.
  assert.ok(walls.length > 55 && walls.length < 115, `${walls.length} walls`);
  assert.equal(Math.min(...walls.map(({ depth }) => depth)), 7);
  assert.ok(walls.every(({ size }) => size >= 12_000 && size < 32_000));
  assert.ok(plain.every(({ size, depth }) => size >= 300 && size < 1800 + 40 * depth));
  assert.ok(plain.some(({ size }) => size > 4000));

  const market = new SimulatedMarket(3);
  const sizes = new Map(market.opening().map(({ price, size }) => [price, size]));
  const changes = { wall: [], plain: [] };
  for (let i = 0; i < 6000; i++) {
    const { trade, levels } = market.step();
    for (const { price, size } of levels) {
      const old = sizes.get(price)!;
      if (!trade) changes[old > 9000 ? "wall" : "plain"].push(Math.abs(size - old) <= old / 20 + 1);
      sizes.set(price, size);
    }
  }
  const [wall, other] = Object.values(changes).map((each) => each.filter(Boolean).length / each.length);
  assert.ok(wall > 0.97 && other > 0.88 && other < 0.93, `${wall} ${other}`);
});

test("the simulated market's trend tilts the aggressors, but seldom leaves one side alone for long", () => {
  const market = new SimulatedMarket(5);
  const sides = Array.from({ length: 3000 }, () => market.step().trade?.side ?? []).flat();
  // With a tilt of about 0.14, two trades in a row differ in about 46 cases of 100.
  const turns = sides.filter((side, i) => i > 0 && side !== sides[i - 1]).length / sides.length;
  assert.ok(turns > 0.3 && turns < 0.55, String(turns));
});
