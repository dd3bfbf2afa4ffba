import assert from "node:assert/strict";
import { test } from "node:test";
import { readExchangeInfo } from "../../../lib/adapters/binance/exchange_info.ts";
import { addressesOf, MARKETS, routesOf } from "../../../lib/adapters/binance/markets.ts";
import { readTrades } from "../../../lib/adapters/binance/payloads.ts";
import { change } from "../../../lib/core/message.ts";

test("each market has Binance's weights and limits", () => {
  const futures = [true, false, 2400, 20, "50:2 100:5 500:10 1000:20"];
  assert.deepEqual(
    Object.values(MARKETS).map((market) => [
      market.isFutures,
      market.filtersInfo,
      market.weightPerMinute,
      market.tradesWeight,
      market.depthWeights.map((pair) => pair.join(":")).join(" "),
    ]),
    [
      [false, true, 6000, 4, "100:5 500:25 1000:50 5000:250"],
      futures,
      futures,
      [false, true, 1200, 1, "100:1 500:5 1000:10 5000:50"],
    ],
  );
});

test("an endpoint loses its route and keeps its query, and a REST endpoint keeps a path of its own", () => {
  for (
    const [endpoint, stream] of [
      ["wss://h.invalid/public/stream?k=1", "wss://h.invalid?k=1"],
      ["ws://h.invalid/market", "ws://h.invalid"],
      ["ws://h.invalid/ws/", "ws://h.invalid"],
      ["ws://h.invalid/ws/proxy", "ws://h.invalid/ws/proxy"],
      ["ws://market/ws", "ws://market"],
    ]
  ) {
    assert.deepEqual(
      addressesOf(MARKETS.usdm, { provider: "binance", endpoint, restEndpoint: "https://r.invalid/own" }),
      { stream, rest: "https://r.invalid/own" },
    );
  }
  assert.deepEqual(addressesOf(MARKETS.usdm, { provider: "binance", restEndpoint: "https://r.invalid" }), {
    stream: "wss://r.invalid",
    rest: "https://r.invalid/fapi/v1",
    notice: "No --endpoint was given, so streams come from wss://r.invalid.",
  });
  assert.deepEqual(
    [" ws://h.invalid/market// ", "ws://h.invalid/public/ws?k", "ws://market", "ws://h.invalid/market/x"]
      .map((endpoint) => routesOf(MARKETS.coinm, endpoint).map((routes) => routes.length)),
    [[2, 1], [2, 1], [1, 2], [1, 2]],
  );
});

test("each status has its state, and a step of zero is no step", () => {
  const states = {
    TRADING: "trading",
    PENDING_TRADING: "pending",
    PRE_TRADING: "pending",
    BREAK: "closed",
    HALT: "paused",
    SETTLING: "expired",
    DELIVERING: "expired",
    DELIVERED: "expired",
    CLOSE: "expired",
  };
  const filters = [
    { filterType: "LOT_SIZE", stepSize: "0.250" },
    { filterType: "PRICE_FILTER", tickSize: "0" },
  ];
  const symbols = Object.keys(states).map((status) => ({ symbol: status, status, filters }));
  assert.deepEqual(
    [...readExchangeInfo({ symbols }).instruments.values()],
    Object.entries(states).map(([status, state]) => (
      { symbol: status, status, state, tick: undefined, step: "0.25", priceScale: 0, sizeScale: 2 }
    )),
  );
});

test("a past trade has its own scale and the venue's time on both clocks", () => {
  const times = (ms: number) => ({ exchangeMs: ms, exchangeNanosInMs: 0, recvMs: ms, recvNanosInMs: 0 });
  assert.deepEqual(
    readTrades([{ a: 7, p: "1.5", q: "0.25", m: false, T: 30 }, { a: 8, p: "0", q: "3", m: true, T: 40 }]),
    [
      { kind: "trade", venueSeq: 7, changes: [change(1, 15, 25)], priceScale: 1, sizeScale: 2, ...times(30) },
      { kind: "trade", venueSeq: 8, changes: [change(0, 0, 0)], priceScale: 0, sizeScale: 0, ...times(40) },
    ],
  );
  assert.throws(() => readTrades([{ a: 7, p: "1", q: "1", m: true }]), /has no time/);
});
