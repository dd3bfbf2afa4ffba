import assert from "node:assert/strict";
import { test } from "node:test";
import { BeyondHistory } from "../../../lib/adapters/shared/trade_history.ts";
import { Driven } from "../../support/driven.ts";
import { brief } from "../../support/events.ts";
import { FakeBinance } from "../../support/fake_binance.ts";
function driven({ market = "spot", ...config } = {}) {
  const venue = new FakeBinance(["BTCUSDT", "ETHUSDT"], market !== "spot");
  const run = new Driven({
    provider: "binance",
    market,
    endpoint: "ws://binance.invalid",
    restEndpoint: "http://binance.invalid",
    ...config,
  }, {
    onRequest: (url) => venue.onRequest(url),
    onFrame: (peer, frame) => venue.onFrame(peer, frame),
  });
  venue.now = run.clock.now;
  const asked = (name: string) => venue.requests.filter((url) => url.pathname.endsWith(name));
  return {
    venue,
    run,
    adapter: run.adapter,
    asked,
    subscribe: (request) => run.clock.finish(run.adapter.subscribe(request)),
  };
}

test("exchangeInfo is tried three times on a passing failure, and once on any other", async () => {
  for (const [status, tries] of [[429, 3], [500, 3], [499, 1], [200, 1]]) {
    const { venue, run, adapter, asked } = driven();
    venue.intercept = () => ({ status, body: {} });
    await assert.rejects(
      run.clock.finish(adapter.connect()),
      status === 200 ? /lists no symbols/ : new RegExp(`HTTP ${status}[^.]*\\.$`),
    );
    assert.deepEqual(
      [asked("Info").length, run.warnings.length, run.clock.pending],
      [
        tries,
        // The same warning passes once a minute, which is how long a 429 is waited out.
        { 429: 2, 500: 1 }[status] ?? 0,
        0,
      ],
    );
  }
  const { run, adapter } = driven({ restEndpoint: undefined });
  run.network.isRefusing = true;
  await assert.rejects(run.clock.finish(adapter.connect()), /Check the network, or the endpoint/);
  assert.match(run.warnings.join(), /^No --rest-endpoint was given/);
});

test("an unknown symbol is looked for in a list that is at most a minute old", async () => {
  const { venue, run, asked, subscribe } = driven();
  await run.clock.run(100_000);
  await run.start("btc-usdt");
  venue.intercept = (url) =>
    url.pathname.endsWith("Info") ? { body: { symbols: [{ symbol: "NEW", status: "BREAK" }] } } : undefined;
  venue.markets.set("NEW", venue.markets.get("ETHUSDT")!);
  await assert.rejects(subscribe({ symbol: "NEW" }), /BINANCE has no symbol "NEW"/);
  await run.pass(60_000);
  for (const request of [{ symbol: "ETHUSDT", depthLevels: 500 }, { symbol: "ETHUSDT", depthLevels: 5 }]) {
    await subscribe(request);
  }
  assert.equal(asked("Info").length, 1);
  await subscribe({ symbol: "NEW", depthLevels: 9999 });
  await run.pass(1000);
  assert.deepEqual(run.warnings, ["NEW has the status BREAK, so it may send nothing."]);
  assert.deepEqual(
    asked("depth").map((url) => url.searchParams.get("limit")).filter((limit) => limit !== "5"),
    ["1000", "100", "5000"],
  );
});

test("health tells how many books are syncing, and is degraded while one is or a socket is down", async () => {
  const { venue, run, adapter } = driven({ market: "usdm" });
  const state = () => [adapter.health().connected, adapter.health().degraded, adapter.health().lagsMs.length];
  const facts = () =>
    adapter.health().protocolInfo.split(";").slice(3, -1).map((fact) => Number(fact.split("=")[1]));
  await run.start();
  assert.deepEqual(facts(), [2, 0, 0, 0, 300, 0]);
  venue.intercept = (url) => url.searchParams.get("symbol") === "ETHUSDT" ? new Promise(() => {}) : undefined;
  await run.start("BTCUSDT", "ETHUSDT");
  venue.trade();
  await run.pass(102);
  assert.deepEqual([state(), facts()], [[true, true, 2], [2, 0, 2, 1, 399, 100]]);
  await adapter.unsubscribe({ venue: "BINANCE_USDM", symbol: "ETHUSDT" });
  assert.deepEqual(state(), [true, false, 2]);
  run.network.isRefusing = true;
  run.peer.drop();
  await run.pass(3000);
  assert.deepEqual([state(), facts()[1]], [[true, true, 1], 4]);
  assert.deepEqual(run.warnings, [
    "Lost a connection to Binance: the connection was closed with code 1006. Reconnecting.",
    "Cannot reconnect: cannot connect to ws://binance.invalid/market/stream: refused.",
  ]);
  await run.clock.finish(adapter.close());
  await run.clock.run(15_000);
  assert.deepEqual([state(), facts()[2], run.clock.pending], [[false, false, 0], 0, 0]);
});

test("payloads are told by their stream or else by their type, and a bad one is counted", async () => {
  const { venue, run, adapter } = driven();
  await run.start("BTCUSDT");
  const trade = { e: "aggTrade", s: "BTCUSDT", a: 1, p: "1", q: "1", m: true };
  const diff = { e: "depthUpdate", s: "BTCUSDT", U: 101, u: 101, b: [["5", "1"]], a: [] };
  run.events = [];
  for (
    const frame of [
      { ...diff, e: "other" },
      { ...trade, e: "other" },
      { ...trade, s: 5 },
      { stream: "btcusdt@depth5", data: diff },
      { ...trade, m: 0 },
      trade,
      diff,
    ]
  ) run.peer.send(frame);
  await run.pass();
  assert.deepEqual(
    [run.events.map(brief), adapter.health().rejectedMessages],
    [[
      "trade Bid 1 x 1",
      "Upsert Bid 5 x 1",
    ], 1],
  );
  await adapter.unsubscribe(run.events[0]);
  run.peer.send({ ...trade, a: 2 });
  await run.pass(30_000);
  assert.deepEqual(
    [run.events.length, [...venue.streams.values()][0].size, venue.requests.length],
    [2, 0, 2],
  );
});

test("a book without a snapshot is reported, and a refused region ends the adapter", async () => {
  const { venue, run, adapter } = driven();
  let reply = { body: { lastUpdateId: 1, bids: [], asks: [] } };
  await run.start("BTCUSDT");
  venue.intercept = (url) => url.pathname.endsWith("depth") ? reply : undefined;
  for (const isLost of [true, false]) venue.diff("BTCUSDT", { isLost });
  await run.pass(2000);
  assert.deepEqual(run.warnings.splice(0), [
    "BTCUSDT has no book yet: the snapshot of BTCUSDT does not join its diffs. Trying again.",
  ]);
  reply = { status: 500, body: { msg: "Ouch. Sorry." } };
  await run.pass(2000);
  assert.deepEqual(run.warnings, [
    "Cannot get a snapshot of BTCUSDT: Binance answered /depth with HTTP 500: Ouch. Sorry. Trying again.",
  ]);
  assert.match(adapter.health().lastError, /Ouch/);
  reply = { status: 451, body: {} };
  await run.pass(9000);
  assert.equal(adapter.health().failed, true);
});

test("without REST's word, only a busy book beside trades that never came leads to the other route", async () => {
  for (
    const [market, diffs, isRerouted] of [
      ["coinm", 5, true],
      ["coinm", 1, false],
      ["usdm", 5, false],
    ] as const
  ) {
    const { venue, run } = driven({ market });
    venue.intercept = (url) => url.pathname.endsWith("aggTrades") ? { status: 500, body: {} } : undefined;
    await run.start("BTCUSDT");
    for (let second = 0; second < 45; second++) {
      for (let i = 0; i < diffs; i++) venue.diff();
      await run.pass(1000);
      if (second === 15) assert.deepEqual(run.warnings, []);
    }
    assert.match(
      run.warnings[0],
      isRerouted
        ? /its trade stream is silent. Trying the address .*\/market\/stream/
        : /^The trade stream is silent for BTCUSDT, and REST does not tell/,
    );
    if (!isRerouted) assert.equal(run.warnings.length, 1);
  }
});

test("a stream that has stopped gets a new socket", async () => {
  for (const [kind, name] of [["diff", "depth"], ["trade", "trade"]]) {
    const { venue, run } = driven();
    await run.start("BTCUSDT");
    await run.pass(3000);
    venue[kind]("BTCUSDT", { isLost: true });
    await run.pass(26_000);
    assert.deepEqual(
      [run.warnings, run.network.dialed.length],
      [[
        `BTCUSDT is active, but its ${name} stream is silent. Replacing its connection.`,
      ], 2],
    );
  }
});

test("past trades are asked for a thousand at most, without a connection, and too old is its own error", async () => {
  const { venue, run, adapter } = driven({ market: "usdm" });
  const page = (count: number) => run.clock.finish(adapter.history.page("A&B", 7n, count));
  venue.intercept = () => ({ body: [{ a: 7, p: "1", q: "2", m: true, T: 5 }] });
  for (const count of [3, 1001]) assert.deepEqual((await page(count)).map(({ venueSeq }) => venueSeq), [7]);
  assert.deepEqual(
    venue.requests.map((url) => url.pathname + url.search),
    [3, 1000].map((limit) => `/fapi/v1/aggTrades?symbol=A%26B&fromId=7&limit=${limit}`),
  );
  for (const [body, isOld] of [['{"code" : -4166}', true], ['{"code":-1130}', false], ["", false]]) {
    venue.intercept = () => ({ status: 400, body });
    await assert.rejects(page(1), (error) => error instanceof BeyondHistory === isOld);
  }
  await run.clock.finish(adapter.close());
  assert.deepEqual(await page(1), []);
});

test("no levels end a subscription under any spelling, and other levels refresh it", async () => {
  const { venue, run, adapter, asked, subscribe } = driven();
  await run.start("BTCUSDT");
  for (const depthLevels of [100, undefined]) {
    await subscribe({ symbol: "BTCUSDT", depthLevels });
    await run.pass(300);
  }
  assert.deepEqual(asked("depth").map((url) => url.searchParams.get("limit")), ["1000", "100"]);
  assert.match(adapter.health().protocolInfo, /subscribed=1/);
  venue.markets.delete("BTCUSDT");
  await run.pass(1000);
  assert.deepEqual((await run.clock.finish(adapter.listInstruments())).map(({ symbol }) => symbol), [
    "ETHUSDT",
  ]);
  for (const [typed, symbol] of [["btc-usdt", "BTCUSDT"], ["eth/usdt", "ETHUSDT"], ["no", "no"]]) {
    assert.deepEqual(await subscribe({ symbol: typed, depthLevels: 0 }), { venue: "BINANCE", symbol });
  }
  assert.match(adapter.health().protocolInfo, /subscribed=0/);
});

test("a close at any moment of connecting leaves no socket", async () => {
  for (const ms of [1, 3, 5]) {
    const { run, adapter } = driven();
    const connecting = adapter.connect().catch(() => {});
    await run.clock.run(ms);
    await run.clock.finish(Promise.all([adapter.close(), connecting]));
    await run.clock.run(100);
    assert.deepEqual([adapter.health().connected, run.network.peers.size, run.clock.pending], [false, 0, 0]);
  }
});

test("an adapter confirms while a socket that is up has streams without an answer", async () => {
  const { run, adapter, subscribe } = driven({ market: "usdm" });
  await run.start();
  assert.equal(adapter.isConfirming, false);
  run.peer.lagMs = 500;
  await subscribe({ symbol: "BTCUSDT" });
  await run.pass(100);
  assert.equal(adapter.isConfirming, true);
  await run.pass(500);
  assert.equal(adapter.isConfirming, false);
  run.network.isRefusing = true;
  run.peer.drop();
  await run.pass(600);
  assert.equal(adapter.isConfirming, false);
});

test("a missing book is a lock-out at once under a ban, and after a minute of other failures", async () => {
  for (
    const [status, streams, expected] of [[403, ["book"], [true, true]], [500, ["book"], [undefined, true]]]
  ) {
    const { venue, run, adapter } = driven({ streams });
    venue.intercept = (url) => url.search.includes("symbol=ETH") ? { status, body: {} } : undefined;
    await run.start("BTCUSDT", "ETHUSDT");
    const lockedOut = async (ms: number) => (await run.pass(ms), adapter.health().lockedOut);
    assert.deepEqual([await lockedOut(1000), await lockedOut(60_000)], expected);
    await adapter.unsubscribe({ venue: "BINANCE", symbol: "ETHUSDT" });
    assert.equal(await lockedOut(0), undefined);
  }
  const { run, adapter, asked } = driven({ streams: ["trades"] });
  await run.start("BTCUSDT");
  assert.deepEqual([adapter.health().degraded, asked("depth")], [false, []]);
});

test("a refused stream is found by halving, and its symbol is refused until all its streams flow", async () => {
  const { venue, run, adapter } = driven();
  const { onFrame } = venue;
  venue.onFrame = (peer, frame) =>
    frame.includes("ethusdt@aggTrade")
      ? peer.send({ code: 2, msg: "No", id: JSON.parse(frame).id })
      : onFrame.call(venue, peer, frame);
  const state = () => [adapter.health().refused, adapter.health().lastError, run.warnings];
  const why = "Binance refused a request with code 2: No";
  await run.start("BTCUSDT", "ETHUSDT");
  assert.deepEqual(state(), [["BTCUSDT", "ETHUSDT"], why, []]);
  for (let i = 0; i < 25; i++) assert.ok((await run.pass(200), adapter.health().refused.includes("ETHUSDT")));
  const alone = `${why} (for ethusdt@aggTrade)`;
  assert.deepEqual(state(), [["ETHUSDT"], alone, [`${alone}. Trying again.`]]);
  venue.onFrame = onFrame;
  await run.pass(10_000);
  assert.deepEqual(
    [
      adapter.health().refused,
      venue.frames.findLast(({ params }) => params).params,
      run.network.dialed.length,
    ],
    [undefined, ["ethusdt@aggTrade"], 1],
  );
});

test("a book is busy from its hundredth message, and a route that cannot be reached is reported", async () => {
  const unchecked = "The trade stream is silent for BTCUSDT, and REST does not tell whether that is right " +
    "(Binance answered /aggTrades with HTTP 500). Such time counts as covered only once the stream's ids continue.";
  // The snapshot is a message too. The second question leaves at 23 s.
  for (
    const [diffs, atMs, isBusy] of [[99, 20_000, true], [98, 20_000, false], [99, 17_000, false]] as const
  ) {
    const { venue, run } = driven({ market: "coinm" });
    venue.intercept = (url) => url.pathname.endsWith("aggTrades") ? { status: 500, body: {} } : undefined;
    await run.start("BTCUSDT");
    await run.pass(atMs);
    for (let i = 0; i < diffs; i++) venue.diff();
    run.network.isRefusing = true;
    await run.pass(24_000 - atMs);
    assert.deepEqual(
      run.warnings,
      isBusy
        ? [
          "BTCUSDT is active, but its trade stream is silent. Trying the address ws://binance.invalid/market/stream.",
          "That address does not work either: cannot connect to ws://binance.invalid/market/stream: refused.",
        ]
        : [unchecked],
    );
  }
});

test("a missing book's gap tells why, and an unsubscribe ends its calls", async () => {
  const { venue, run, adapter, asked } = driven();
  await run.start("BTCUSDT");
  let reply = { body: { lastUpdateId: 1, bids: [], asks: [] } };
  venue.intercept = (url) => url.pathname.endsWith("depth") ? reply : undefined;
  for (const isLost of [true, false]) venue.diff("BTCUSDT", { isLost });
  await run.pass(100);
  assert.deepEqual(
    [adapter.health().lastError, run.warnings],
    ["the snapshot of BTCUSDT does not join its diffs", []],
  );
  reply = { status: 500, body: {} };
  await run.pass(1000);
  await adapter.unsubscribe({ venue: "BINANCE", symbol: "BTCUSDT" });
  const calls = asked("depth").length;
  await run.pass(5000);
  assert.deepEqual(
    [asked("depth").length, run.gaps.map(({ cause, detail }) => [cause, detail])],
    [calls, [["lost-diff", "Binance answered /depth with HTTP 500"]]],
  );
});

test("a ban is no lock-out while every book is live, and a book that is slow to join degrades", async () => {
  const { venue, run, adapter, asked } = driven();
  venue.intercept = (url) =>
    url.pathname.endsWith("aggTrades")
      ? { status: 403, body: {} }
      : url.search.includes("ETH") && { body: { lastUpdateId: 900, bids: [], asks: [] } };
  await run.start("BTCUSDT", "ETHUSDT");
  await run.pass(6000);
  const state = () => [adapter.health().lockedOut, adapter.health().degraded];
  assert.deepEqual([asked("aggTrades").length, state()], [2, [undefined, false]]);
  venue.diff("ETHUSDT");
  await run.pass();
  assert.deepEqual(state(), [undefined, true]);
});

test("only a symbol that opened after the first list has a gap for its first trades", async () => {
  const { venue, run, subscribe } = driven();
  await run.start();
  await run.pass(61_000);
  venue.list("NEW");
  for (const symbol of ["NEW", "BTCUSDT"]) await subscribe({ symbol });
  await run.pass(500);
  for (const symbol of ["NEW", "BTCUSDT"]) {
    for (const isLost of [true, false]) venue.trade(symbol, { isLost });
  }
  await run.pass();
  assert.deepEqual(
    run.gaps.map((
      { symbol, cause, firstMissingId, lastMissingId },
    ) => [symbol, cause, firstMissingId, lastMissingId]),
    [["NEW", "not-recorded", 1n, 1n]],
  );
  venue.trade("BTCUSDT", { fields: { a: 2, q: "9" } });
  await run.pass();
  assert.match(run.warnings.join(), /^BTCUSDT has a new trade under the id 2,/);
});

test("a list needs no connection, and keeps the session's calls where there is one", async () => {
  const { run, adapter, asked } = driven();
  const list = async () => (await run.clock.finish(adapter.listInstruments())).map(({ symbol }) => symbol);
  assert.deepEqual(await list(), ["BTCUSDT", "ETHUSDT"]);
  await run.start();
  assert.deepEqual([await list(), asked("Info").length], [["BTCUSDT", "ETHUSDT"], 2]);
});

test("a socket whose streams are all refused ends, and its symbols count as refused", async () => {
  const { venue, run, adapter } = driven({ streams: ["trades"] });
  venue.onFrame = (peer, frame) => peer.send({ code: 2, msg: "No", id: JSON.parse(frame).id });
  await run.start("BTCUSDT");
  assert.deepEqual(
    [adapter.health().refused, run.warnings],
    [["BTCUSDT"], ["Lost a connection to Binance: Binance refused a request with code 2: No. Reconnecting."]],
  );
});
