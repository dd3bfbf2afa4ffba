import assert from "node:assert/strict";
import { test } from "node:test";
import { readExchangeInfo } from "../../../lib/adapters/binance/exchange_info.ts";
import { addressesOf, MARKETS } from "../../../lib/adapters/binance/markets.ts";
import { peekDepthFrame } from "../../../lib/adapters/binance/depth_frame.ts";
import { readLevels } from "../../../lib/adapters/binance/payloads.ts";
import { judge } from "../../../lib/adapters/binance/sequence.ts";
import { Driven } from "../../support/driven.ts";
import { brief } from "../../support/events.ts";
import { FakeBinance } from "../../support/fake_binance.ts";

function drive(venue = new FakeBinance(), config = {}) {
  const driven = new Driven(
    { provider: "binance", ...config },
    { onRequest: (url) => venue.onRequest(url), onFrame: (peer, frame) => venue.onFrame(peer, frame) },
  );
  venue.now = driven.clock.now;
  const snapshots = (symbol = "BTCUSDT") =>
    venue.requests.filter(({ searchParams }) =>
      searchParams.get("symbol") === symbol && +searchParams.get("limit")! > 5
    ).length;
  return { driven, venue, snapshots, truth: (symbol = "BTCUSDT") => venue.markets.get(symbol)!.both() };
}

test("each market has its addresses, and an override never leaves the other one live", () => {
  const addresses = Object.values(MARKETS).map((market) => {
    const { stream, rest } = addressesOf(market, { provider: "binance" });
    return [market.venue, ...market.routes.map(({ path }) => stream + path), rest].join(" ");
  });
  assert.deepEqual(addresses, [
    "BINANCE wss://stream.binance.com:9443/stream https://api.binance.com/api/v3",
    "BINANCE_USDM wss://fstream.binance.com/public/stream wss://fstream.binance.com/market/stream https://fapi.binance.com/fapi/v1",
    "BINANCE_COINM wss://dstream.binance.com/stream https://dapi.binance.com/dapi/v1",
    "BINANCE_US wss://stream.binance.us:9443/stream https://api.binance.us/api/v3",
  ]);
  const derived = addressesOf(MARKETS.usdm, { provider: "binance", endpoint: "ws://127.0.0.1:9000/" });
  assert.deepEqual([derived.stream, derived.rest], ["ws://127.0.0.1:9000", "http://127.0.0.1:9000/fapi/v1"]);
  assert.match(derived.notice!, /No --rest-endpoint/);
  assert.equal(
    addressesOf(MARKETS.spot, { provider: "binance", restEndpoint: "http://127.0.0.1:1" }).stream,
    "ws://127.0.0.1:1",
  );
});

test("diffs join and chain by each market's rule", () => {
  // With a book at 100: joining, U, u, pu, verdict.
  const table = [
    [true, 90, 100, undefined, "skip"],
    [true, 95, 105, undefined, "apply"],
    [true, 101, 105, undefined, "apply"],
    [true, 102, 105, undefined, "gap"],
    [true, 90, 100, 80, "skip"],
    [true, 95, 105, 90, "apply"],
    [true, 104, 105, 100, "apply"],
    [true, 104, 105, 101, "gap"],
    [false, 140, 150, 100, "apply"],
    [false, 101, 105, 99, "gap"],
    [false, 140, 150, 120, "gap"],
  ] as const;
  for (const [isJoining, first, last, previous, verdict] of table) {
    assert.equal(judge(100, isJoining, { first, last, previous }), verdict, `${first} ${last} ${previous}`);
  }
});

for (const market of ["spot", "us", "usdm", "coinm"]) {
  test(`${market}: a lost diff resyncs its own symbol only, and a skipped trade id is a gap`, async () => {
    const { driven, venue, snapshots, truth } = drive(
      new FakeBinance(["BTCUSDT", "ETHUSDT"], market.endsWith("m")),
      { market },
    );
    await driven.start("btc/usdt", "ETHUSDT");
    for (let i = 0; i < 40; i++) {
      for (const symbol of ["BTCUSDT", "ETHUSDT"]) {
        venue.diff(symbol, { isLost: i === 20 && symbol === "BTCUSDT" });
      }
      venue.trade("ETHUSDT", { isLost: i === 9 || i === 10 });
      await driven.pass(20);
    }
    assert.deepEqual([driven.book("BTCUSDT"), driven.book("ETHUSDT")], [truth(), truth("ETHUSDT")]);
    assert.deepEqual(
      [snapshots(), snapshots("ETHUSDT"), driven.causes],
      [2, 1, [
        "trades skipped-trade-id",
        "book lost-diff",
      ]],
    );
    assert.deepEqual(
      [driven.gaps[0].firstMissingId, driven.gaps[0].lastMissingId, driven.trades.length],
      [10n, 11n, 38],
    );
    assert.deepEqual(driven.trades.slice(0, 2).map(brief), ["trade Ask 1000 x 2", "trade Bid 1000 x 2"]);
    await driven.clock.finish(driven.adapter.close());
    await driven.clock.run(100);
    assert.equal(driven.clock.pending, 0);
  });
}

test("600 symbols stay within the limits on streams, messages and weight", async () => {
  const symbols = Array.from({ length: 600 }, (_, i) => `S${i}USDT`);
  const { driven, venue } = drive(new FakeBinance(symbols));
  const calls: { atMs: number; weight: number }[] = [];
  const weights = { null: 20, 1: 4, 5: 5, 1000: 50 };
  venue.intercept = (url) =>
    void calls.push({ atMs: driven.clock.time, weight: weights[url.searchParams.get("limit")!] });
  await (await driven.start(...symbols)).pass(8 * 60_000);
  assert.deepEqual(
    [
      driven.adapter.health().degraded,
      new Set(driven.events.map((event) => event.symbol)).size,
      calls.filter(({ weight }) => weight === 50).length,
    ],
    [false, 600, 600],
  );
  assert.deepEqual(Array.from(venue.streams.values(), (streams) => streams.size).sort(), [1000, 200]);
  for (const { peer, atMs, params = [] } of venue.frames) {
    assert.ok(
      params.length <= 100 &&
        venue.frames.filter((other) => other.peer === peer && other.atMs >= atMs && other.atMs <= atMs + 1000)
            .length <= 3,
    );
  }
  for (const { atMs } of calls) {
    const minute = calls.filter((other) => other.atMs >= atMs && other.atMs < atMs + 60_000);
    assert.ok(minute.reduce((sum, { weight }) => sum + weight, 0) <= 4800);
  }
});

for (const status of [429, 418]) {
  test(`HTTP ${status} pauses every REST call for Retry-After`, async () => {
    const { driven, venue, snapshots, truth } = drive();
    venue.intercept = (url) =>
      url.pathname.endsWith("depth") && snapshots() === 1
        ? { status, headers: { "retry-after": "130" }, body: "{}" }
        : undefined;
    await (await driven.start("BTCUSDT")).pass(129_000);
    assert.deepEqual([snapshots(), driven.adapter.health().degraded], [1, true]);
    assert.deepEqual((await driven.pass(2000)).book(), truth());
  });
}

test("a socket is replaced before its 24-hour cut and on notice, with no gap though the old one lags", async () => {
  const { driven, venue, snapshots, truth } = drive(new FakeBinance(), { silenceTimeoutMs: 1e9 });
  await driven.start("BTCUSDT");
  const trade = async (steps: number) => {
    for (let i = 0; i < steps; i++) venue.diff(), venue.trade(), await driven.pass(50);
  };
  driven.peer.lagMs = 700;
  await driven.pass(23.5 * 3_600_000 - 2000);
  await trade(200);
  assert.deepEqual([driven.network.dialed.length, driven.network.peers.size], [2, 1]);
  const old = driven.peer;
  old.send({ stream: "!serverShutdown", data: { e: "serverShutdown", E: 1 } });
  await trade(5);
  old.close(1001);
  await trade(20);
  assert.deepEqual(
    [driven.network.dialed.length, driven.gaps, snapshots(), driven.book()],
    [
      3,
      [],
      // The first one, and an audit every ten minutes.
      141,
      truth(),
    ],
  );
  assert.deepEqual(
    driven.trades.map(({ sequence }) => Number(sequence)),
    Array.from({ length: 225 }, (_, i) => i + 1),
  );
});

test("a quiet socket is probed and kept, and a dead one is replaced with backoff", async () => {
  const { driven, venue, truth } = drive();
  await (await driven.start("BTCUSDT")).pass(300_000);
  assert.deepEqual([driven.network.dialed.length, venue.frames.at(-1)!.method], [1, "LIST_SUBSCRIPTIONS"]);
  driven.peer.isSilent = driven.network.isRefusing = true;
  venue.intercept = () => ({ status: 503, body: "" });
  venue.diff("BTCUSDT", { changes: [[0, 99_999, 0]] });
  await driven.pass(60_000);
  const waits = driven.network.dialed.slice(1, 6).map(({ atMs }, i, list) =>
    i && Math.round((atMs - list[i - 1].atMs) / 100) * 100
  );
  assert.deepEqual(waits, [0, 500, 1000, 2000, 4000]);
  driven.network.isRefusing = false;
  venue.intercept = undefined;
  await driven.pass(40_000);
  assert.deepEqual([driven.causes, driven.book()], [["book disconnect"], truth()]);
});

test("the snapshot is refreshed as the price nears its edge, and no diff is lost", async () => {
  const { driven, venue, snapshots, truth } = drive(new FakeBinance(["BTCUSDT"], false, 400));
  driven.network.latencyMs = () => 15;
  await driven.clock.finish(driven.adapter.connect());
  await driven.clock.finish(driven.adapter.subscribe({ symbol: "BTCUSDT", depthLevels: 100 }));
  await driven.pass(200);
  for (let i = 1; i <= 250; i++) {
    venue.diff("BTCUSDT", { changes: [[1, 100_000 + i, 0], [1, 100_005 + i, 7]] });
    await driven.pass(20);
    assert.deepEqual(driven.book()[1].slice(0, 10), truth()[1].slice(0, 10));
  }
  assert.deepEqual([snapshots(), driven.gaps], [4, []]);
  assert.equal(new Set(driven.events.map((event) => event.sequence)).size, 251);
});

for (const [how, bid] of [["crossed", "1000.03"], ["locked", "1000.01"]]) {
  test(`a ${how} book is distrusted until a new snapshot`, async () => {
    const { driven, venue, truth } = drive();
    await driven.start("BTCUSDT");
    venue.emit("BTCUSDT", "depth@100ms", { e: "depthUpdate", U: 101, u: 101, b: [[bid, "1"]], a: [] });
    venue.markets.get("BTCUSDT")!.updateId = 101;
    assert.deepEqual([(await driven.pass(500)).causes, driven.book()], [["book crossed-book"], truth()]);
  });
}

test("a price that leaves the known depth at one stroke is a gap until the next snapshot", async () => {
  const { driven, venue, truth } = drive(new FakeBinance(["BTCUSDT"], false, 150));
  await driven.clock.finish(driven.adapter.connect());
  await driven.clock.finish(driven.adapter.subscribe({ symbol: "BTCUSDT", depthLevels: 100 }));
  await driven.pass(500);
  venue.diff("BTCUSDT", { changes: Array.from({ length: 100 }, (_, i) => [1, 100_001 + i, 0]) });
  await driven.pass(2000);
  assert.deepEqual([driven.causes, driven.book()[1]], [["book depth-exhausted"], truth()[1]]);
});

test("a refreshing snapshot from the middle of a diff is brought forward with that diff", async () => {
  const { driven, venue, truth } = drive(new FakeBinance(["BTCUSDT"], false, 150));
  await driven.clock.finish(driven.adapter.connect());
  await driven.clock.finish(driven.adapter.subscribe({ symbol: "BTCUSDT", depthLevels: 100 }));
  await driven.pass(500);
  const market = venue.markets.get("BTCUSDT")!;
  venue.intercept = () => {
    const [[bids, asks], U] = [market.both().map((side) => side.slice(0, 100)), market.updateId + 1];
    market.sides[0].set(99_999, 777);
    market.updateId = U + 2;
    venue.emit("BTCUSDT", "depth@100ms", { e: "depthUpdate", U, u: U + 2, b: [["999.99", "777"]], a: [] });
    return { body: { lastUpdateId: U + 1, bids, asks } };
  };
  venue.diff("BTCUSDT", { changes: Array.from({ length: 80 }, (_, i) => [1, 100_001 + i, 0]) });
  await driven.pass(2000);
  assert.deepEqual([driven.causes, driven.book()], [[], [truth()[0].slice(0, 100), truth()[1]]]);
  assert.deepEqual(driven.book()[0][0], ["999.99", "777"]);
});

test("each field of a trade and of a diff goes to its own place", async () => {
  const { driven, venue } = drive(new FakeBinance(["BTCUSDT"], true), { market: "usdm" });
  await driven.start("BTCUSDT");
  const nowMs = Math.floor(driven.clock.now());
  const times = { E: nowMs - 20, T: nowMs - 170 };
  venue.trade("BTCUSDT", { fields: { ...times, a: 41, f: 52, l: 63, p: "1000.07", q: "8", m: true } });
  venue.trade("BTCUSDT", { fields: { ...times, a: 42, f: 64, l: 65, p: "1000.09", q: "3", m: false } });
  venue.emit("BTCUSDT", "depth@100ms", {
    e: "depthUpdate",
    ...times,
    U: 100,
    u: 107,
    pu: 99,
    b: [["999.97", "6"]],
    a: [["1000.02", "0"]],
  });
  const events = (await driven.pass()).events.slice(-4);
  assert.deepEqual(
    events.map((
      event,
    ) => [brief(event), event.sequence, event.level, nowMs - Number(event.tsExchangeNs / 1_000_000n)]),
    [
      ["trade Bid 1000.07 x 8", 41n, undefined, 170],
      ["trade Ask 1000.09 x 3", 42n, undefined, 170],
      ["Upsert Bid 999.97 x 6", 107n, 2, 20],
      ["Delete Ask 1000.02 x 0", 107n, 1, 20],
    ],
  );
  assert.ok(events.every(({ tsRecvNs }) => tsRecvNs >= BigInt(nowMs) * 1_000_000n));
});

test("an instrument's scale comes from its tick and step", () => {
  const filters = [
    { filterType: "PRICE_FILTER", tickSize: "0.01000000" },
    { filterType: "LOT_SIZE", stepSize: "0.00001000" },
  ];
  const { instruments } = readExchangeInfo({ symbols: [{ symbol: "ABC", status: "BREAK", filters }] });
  assert.deepEqual(instruments.get("ABC"), {
    symbol: "ABC",
    status: "BREAK",
    state: "closed",
    tick: "0.01",
    step: "0.00001",
    priceScale: 2,
    sizeScale: 5,
  });
});

test("extreme numbers and odd symbols stay exact", async () => {
  const symbol = "币安人生USDT";
  const { driven, venue } = drive(new FakeBinance([symbol]));
  venue.intercept = (url) =>
    url.pathname.endsWith("depth") ? { body: { lastUpdateId: -1, bids: [], asks: [] } } : undefined;
  await driven.start(symbol);
  venue.emit(symbol, "depth@100ms", {
    e: "depthUpdate",
    U: 1,
    u: 2,
    b: [["0.00000001", "922337203680000000000.5"], ["5", "0.0"]],
    a: [["9999998955", "332200000.000001"]],
    novel: 1,
  });
  venue.trade(symbol, { fields: { p: "0", q: "0" } });
  venue.trade(symbol, { fields: { p: "0.000000015", q: "46116860414.00000000" } });
  await driven.pass();
  assert.deepEqual(driven.book(), [
    [["0.00000001", "922337203680000000000.5"]],
    [[
      "9999998955",
      "332200000.000001",
    ]],
  ]);
  assert.deepEqual([driven.trades.map(brief), driven.gaps], [["trade Bid 0.000000015 x 46116860414"], []]);
  assert.match(venue.requests[1].search, /symbol=%E5%B8%81/);
});

test("overload is a gap, and the book is right after it", async () => {
  const { driven, venue, truth, snapshots } = drive(new FakeBinance(), { queueLimit: 100 });
  await driven.start("BTCUSDT");
  for (let i = 0; i < 3000; i++) venue.diff(), venue.trade();
  await driven.pass(1000);
  assert.ok(driven.events.length < 100);
  assert.deepEqual([driven.causes, driven.book(), snapshots()], [["both overload"], truth(), 1]);
});

test("the fast reader of diffs declines a frame, or reads what JSON.parse does", () => {
  const frame =
    '{"stream":"a@depth@100ms","data":{"e":"depthUpdate","E":12,"T":1,"s":"A","U":5,"u":7,"pu":4,"b":[["7.5040","813"],["1","0.0"]],"a":[["7.6","15.5"]],"st":1}}';
  let accepted = 0;
  for (let at = 0; at < frame.length; at++) {
    for (
      const text of ["", "0", "9", "-", ".", '"', ",", "]", "9".repeat(17)].flatMap((char) =>
        [0, 1].map((cut) => frame.slice(0, at) + char + frame.slice(at + cut))
      )
    ) {
      const scale = { priceScale: 3, sizeScale: 1 };
      const fast = peekDepthFrame(text);
      const levels = fast?.data.b.read(scale);
      if (!levels) continue;
      const { stream, data: { E, U, u, pu, b, a } } = JSON.parse(text);
      assert.deepEqual(
        [fast.stream, { ...fast.data, b: levels }, scale],
        [stream, { E, U, u, pu, b: readLevels(b, a, scale) }, { priceScale: 3, sizeScale: 1 }],
        text,
      );
      accepted++;
    }
  }
  assert.ok(accepted > 150);
});
