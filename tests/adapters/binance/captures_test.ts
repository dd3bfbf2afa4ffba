import assert from "node:assert/strict";
import { test } from "node:test";
import { captureRules } from "../../../lib/adapters/binance/captures.ts";
import { change } from "../../../lib/core/message.ts";
import { at, Frames } from "../../support/frames.ts";

/** A reader whose symbols all share one output. `told` has what it says to its context. */
function reading(market?: string, storedId?: number) {
  const frames = new Frames();
  frames.timeline.heardAtMs = 0;
  const told: string[] = [];
  const reader = captureRules.readerOf({
    market,
    timeline: frames.timeline,
    outputOf: (symbol, { book, trades }) => (told.push(`${symbol} by ${book}, ${trades}`), frames.output),
    setTradeEvidence: (_, evidence) => told.push(`trades ${evidence}`),
    storedBook(output, venueMs) {
      told.push(`store at ${venueMs - at(0)}`);
      return storedId && output.message("snapshot", storedId, [change(0, 3, 4)], at(0), at(-5));
    },
    skip: (what, count = 1) => told.push(`${count} ${what}`),
  });
  const ws = (body: object, url = "wss://x") => reader.read({ kind: "ws", url, body: JSON.stringify(body) });
  const http = (url: string, body: object) => reader.read({ kind: "http", url, body: JSON.stringify(body) });
  return { frames, told, reader, ws, http };
}

const NAMED = "AB by ids, ids";
const UNUSED = "1 snapshots that were too old or not needed";
const diff = (id: number, more = {}) => ({
  e: "depthUpdate",
  E: at(0),
  s: "AB",
  U: id,
  u: id,
  b: [["9", String(id)]],
  a: [],
  ...more,
});
const trade = (e: string, more = {}) => ({
  e,
  E: at(0),
  T: at(0),
  s: "AB",
  p: "5",
  q: "2",
  m: true,
  ...more,
});
const depth = (lastUpdateId: number, more = {}) => ({ lastUpdateId, bids: [["8", "1"]], asks: [], ...more });

test("an address tells its market, and only Binance's own hosts count", () => {
  for (
    const [url, market] of [
      ["wss://stream.binance.com:9443/stream?streams=/fapi/", "spot"],
      ["wss://data-stream.binance.vision", "spot"],
      ["https://binance.com/x/fapi/v1", "spot"],
      ["wss://xfstream.binance.com", "spot"],
      ["https://api.binance.us/api/v3/depth", "us"],
      ["wss://fstream.binance.com/public/stream", "usdm"],
      ["https://fapi.binance.com?x", "usdm"],
      ["https://www.binance.com:443/fapi/v1/depth", "usdm"],
      ["wss://dstream.binance.com/ws", "coinm"],
      ["https://www.binance.com/dapi/v1/depth", "coinm"],
      ["wss://notbinance.com"],
      ["wss://binance.com.invalid"],
      [" wss://binance.com"],
      [""],
    ]
  ) assert.equal(captureRules.marketAt(url), market, url);
});

test("answers to requests pass without a word, and other frames are counted by their kind", () => {
  const { frames, told, reader, ws, http } = reading();
  for (const kind of ["opened", "closed", "sent"] as const) reader.read({ kind, url: "", body: "{" });
  assert.throws(() => reader.read({ kind: "ws", url: "", body: new Uint8Array(1) }), /it is binary/);
  for (const answer of [{ result: null }, { code: 2 }, { error: {} }]) ws(answer);
  assert.deepEqual(told, []);
  for (
    const frame of [
      { stream: "ab@kline_1m", data: {}, code: 1 },
      { stream: "ab@depth5@100ms", data: diff(1) },
      { e: "bookTicker", s: "AB" },
      { e: "24hrTicker", s: "AB" },
      { e: "aggTrade", s: 5 },
      { s: "AB" },
    ]
  ) ws(frame);
  http("/api/v3/time", {});
  reader.end();
  assert.deepEqual(
    [told, frames.take()],
    [
      [
        ...["kline", "depth", "bookTicker", "other", "aggTrade", "other"].map((kind) => `1 ${kind} frames`),
        "1 other REST answers",
      ],
      [],
    ],
  );
});

test("a symbol takes one kind of trade: the first, or aggregates where the address asks for them", () => {
  const single = trade("trade", { t: 7, M: true });
  const aggregate = { stream: "ab@aggTrade", data: trade("aggTrade", { a: 3, M: true }) };
  for (
    const [url, order, id, skipped] of [
      ["wss://x", [single, aggregate], 7, "aggTrade"],
      ["wss://x", [aggregate, single], 3, "trade"],
      ["wss://x?streams=ab@trade/ab@aggTrade", [single, aggregate], 3, "trade"],
      ["wss://x?streams=cd@aggTrade", [single, aggregate], 7, "aggTrade"],
    ] as const
  ) {
    const { frames, told, ws } = reading();
    for (const frame of order) ws(frame, url);
    assert.deepEqual(
      [frames.take(), told],
      [[`trade #${id} @0 B5x2`], [NAMED, `1 ${skipped} frames beside the other kind of trade`]],
    );
  }
});

test("the market is the one that is named, or else the one that the first frame shows", () => {
  // Only on futures do the ids of single trades prove nothing.
  for (
    const [market, begin, isFutures] of [
      [undefined, ({ ws }) => ws(diff(1, { pu: 0, M: true })), true],
      [undefined, ({ ws }) => ws(diff(1)), false],
      [undefined, ({ ws }) => ws(trade("aggTrade", { s: "CD", a: 1 })), true],
      [undefined, ({ ws }) => ws(trade("aggTrade", { s: "CD", a: 1, M: true })), false],
      [undefined, ({ http }) => http("/depth?symbol=AB", depth(1, { E: at(0) })), true],
      [undefined, ({ http }) => http("/depth?symbol=AB", depth(1)), false],
      ["us", ({ ws }) => ws(diff(1, { pu: 0 })), false],
      ["coinm", ({ http }) => http("/depth?symbol=AB", depth(1)), true],
    ] as const
  ) {
    const state = reading(market);
    begin(state);
    assert.ok(!state.told.includes("trades assumed"));
    state.ws(trade("trade", { t: 7 }));
    assert.equal(state.told.includes("trades assumed"), isFutures, `${market} ${begin}`);
  }
});

test("without an address, a first diff of the other kind of market is refused", () => {
  assert.throws(() => reading("usdm").ws({ stream: "ab@depth", data: diff(1) }, ""), {
    message: "The capture of AB is of a spot market; name BINANCE or BINANCE_US with --as.",
  });
  assert.throws(() => reading("spot").ws(diff(1, { pu: 0 }), ""), {
    message: "The capture of AB is of a futures market; name BINANCE_USDM or BINANCE_COINM with --as.",
  });
  const spot = reading("spot");
  for (const frame of [diff(1), diff(2, { pu: 1 })]) spot.ws(frame, "");
  const futures = reading("usdm");
  futures.ws(trade("aggTrade", { a: 1 }), "");
  assert.deepEqual([spot.told, futures.frames.take()], [[NAMED, "store at 0"], ["trade #1 @0 B5x2"]]);
});

test("diffs go on from a stored book that they join, and are counted if they never get one", () => {
  const waited = "2 book diffs that have no snapshot to go on from";
  const diffs = ["diff #5 @0 B9x5", "diff #6 @0 B9x6"];
  for (
    const [storedId, first, lines, said] of [
      [4, diff(5), ["snapshot #4 @-5 B3x4", ...diffs], ["store at 0"]],
      [5, diff(5), ["snapshot #5 @-5 B3x4", diffs[1]], ["store at 0"]],
      [3, diff(5), [], ["store at 0", waited]],
      [undefined, diff(5), [], ["store at 0", waited]],
      [4, diff(5, { E: undefined }), [], [waited]],
    ] as const
  ) {
    const { frames, told, reader, ws } = reading("spot", storedId);
    ws(first);
    assert.equal(frames.timeline.knowsVenueClock, first.E !== undefined);
    ws(diff(6));
    reader.end();
    assert.deepEqual([frames.take(), told], [lines, [NAMED, ...said]]);
  }
});

test("a snapshot is used only where the book wants one, and one of five levels only asked for an id", () => {
  const { frames, told, reader, ws, http } = reading("spot");
  assert.throws(() => http("/depth?limit=10", depth(1)), /a snapshot names no symbol/);
  assert.throws(() => http("/depth?symbol=ab", { lastUpdateId: 1 }), /levels are not a list/);
  ws(diff(5));
  http("/depth?symbol=ab&limit=5", depth(5));
  http("/depth?symbol=ab", depth(3));
  assert.deepEqual(frames.take(), []);
  http("/depth?symbol=CD&limit=6", depth(4, { symbol: "AB" }));
  http("/depth?symbol=AB&limit=500", depth(5));
  reader.end();
  assert.deepEqual(
    [frames.take(), told],
    [["snapshot #4 @0 B8x1", "diff #5 @0 B9x5"], [NAMED, "store at 0", UNUSED, UNUSED]],
  );
});

test("a snapshot is cut off where a side has as many levels as were asked for, or a thousand or more", () => {
  for (
    const [query, count, isCut] of [
      ["&limit=6", 6, true],
      ["&limit=7", 6, false],
      ["", 999, false],
      ["", 1000, true],
    ] as const
  ) {
    const { frames, told, ws, http } = reading("spot", 1);
    const bids = (size: string) => Array.from({ length: count }, (_, i) => [String(2000 - i), size]);
    http(`/depth?symbol=AB${query}`, depth(1, { bids: bids("1") }));
    ws(diff(2, { b: bids("0") }));
    assert.deepEqual(
      [frames.output.hasGap("depth-exhausted", "book"), told],
      [isCut, [NAMED]],
      query + count,
    );
  }
});

test("each answer of exchangeInfo adds to the scales that are known", () => {
  for (const [s, priceScale] of [["AB", 2], ["CD", 3], ["EF", 0]] as const) {
    const { frames, ws, http } = reading();
    for (const [symbol, tickSize] of [["AB", "0.01"], ["CD", "0.001"]]) {
      http("/exchangeInfo?x", { symbols: [{ symbol, filters: [{ filterType: "PRICE_FILTER", tickSize }] }] });
    }
    ws(trade("aggTrade", { s, a: 1 }));
    assert.equal(frames.output.priceScale, priceScale);
  }
});

test("without a limit, only the longer side of a large snapshot is cut off", () => {
  const { frames, ws, http } = reading("spot");
  const side = (from: number, count: number, size: string) =>
    Array.from({ length: count }, (_, i) => [String(from + i), size]);
  http("/depth?symbol=AB", depth(1, { bids: side(1, 1001, "1").reverse(), asks: side(2000, 1000, "1") }));
  ws(diff(2, { b: [], a: side(2000, 1000, "0") }));
  assert.equal(frames.output.hasOpenGap, false);
});
