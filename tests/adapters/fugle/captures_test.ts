import assert from "node:assert/strict";
import { test } from "node:test";
import { captures } from "../../../lib/adapters/fugle/captures.ts";
import { keeping } from "../../../lib/adapters/fugle/keeping.ts";
import { at } from "../../support/frames.ts";
import { captured } from "../captured.ts";

const BOOK = { bids: [{ price: 4, size: 3 }] };
const TRADE = { price: 5, size: 2, ask: 5 };
const frame = (channel: string, data: object, event = "data") => ({
  event,
  channel,
  id: channel,
  data: { symbol: "A", ...data },
});
const ack = (channel: string, symbol = "A") => ({
  event: "subscribed",
  data: { id: channel, channel, symbol },
});

/** A capture in which A has had a book and a trade at 10 ms. */
function running() {
  const capture = captured(captures, { market: "futopt" });
  assert.deepEqual(capture.read(10, "ws", frame("books", BOOK)), ["A snapshot #1 @10 B4x3"]);
  assert.deepEqual(capture.read(10, "ws", frame("trades", TRADE)), ["A trade #0 @10 A5x2"]);
  return capture;
}

test("a stream's path or Fugle's host shows the provider, but not the market", () => {
  for (
    const [url, market] of [
      ["ws://a.invalid/v1.0/stock/streaming", ""],
      ["ws://a.invalid/futopt/streaming?a", ""],
      ["https://api.fugle.tw/x", ""],
      ["ws://a.invalid/stock/streamings", undefined],
      ["ws://a.invalid/?to=wss://api.fugle.tw/", undefined],
      ["wss://api.fugle.tw.invalid/", undefined],
    ]
  ) assert.equal(captures.marketAt(url), market, url);
});

test("the market, or else the address, tells a stock from a future", () => {
  for (
    const [market, path, side, scale] of [
      [undefined, "stock", "U", 2],
      [undefined, "futopt", "A", 4],
      ["oddlot", "futopt", "U", 2],
      ["afterhours", "stock", "A", 4],
    ]
  ) {
    const { outputs, read } = captured(captures, { market });
    const lines = read(5, "ws", frame("trades", TRADE), `ws://a.invalid/${path}/streaming`);
    const { priceScale, proofs } = outputs.get("DEFAULT/A")!;
    assert.deepEqual(
      [lines, priceScale, proofs],
      [[`A trade #0 @5 ${side}5x2`], scale, {
        book: "liveness",
        trades: "volume",
      }],
    );
  }
  assert.throws(
    () => {
      const reader = captures.readerOf({ timeline: captured(captures).frames.timeline });
      reader.read({ kind: "ws", url: "", body: JSON.stringify(frame("trades", TRADE)) });
    },
    /does not name its market at Fugle; add --market/,
  );
});

test("each kind of frame is used, passed over, counted or refused", () => {
  const asks = [{ price: 6, size: 1 }];
  const spoiled = (why: string, ms = 10) => [`A book bad-message ${ms}.. ${ms}.. (${why})`, `failed: ${why}`];
  for (
    const [body, lines, kind = "ws"] of [
      [frame("books", { ...BOOK, asks }), ["A diff #2 @20 A6x1"]],
      [frame("books", { ...BOOK, asks }, "snapshot"), ["A diff #2 @20 A6x1"]],
      [new TextEncoder().encode(JSON.stringify(frame("trades", TRADE))), ["A trade #0 @20 A5x2"]],
      [frame("trades", TRADE, "snapshot"), []],
      [frame("trades", TRADE), [], "http"],
      [frame("trades", TRADE, "other"), []],
      [{ event: "pong" }, []],
      [frame("candles", {}), ["skipped frames of other channels than books and trades"]],
      [frame("trades", { symbol: undefined }), ["failed: it names no symbol"]],
      // A frame that can be read is a sign of life, so the book was whole until it came.
      [frame("books", { bids: 1 }), spoiled("its levels are not a list", 20)],
      [frame("trades", { price: "x", size: 1 }), ["failed: a price or size is not a number"]],
      [{ event: "data" }, spoiled("it has no data or no channel")],
      [{ event: "subscribed", data: {} }, spoiled("an acknowledgement has no id or no symbol")],
    ]
  ) assert.deepEqual(running().read(20, kind, body), lines, JSON.stringify(body));
});

test("heartbeats and pongs tell the time, and are signs of life for both streams", () => {
  for (const event of ["heartbeat", "pong"]) {
    const { frames, outputs, read } = running();
    read(20, "ws", { event, data: { time: at(900) * 1000 } });
    const { book, trades } = outputs.get("DEFAULT/A")!.evidence;
    assert.deepEqual(
      [frames.timeline.venueNowMs(), book.reach.elapsedMs, trades.reach.elapsedMs],
      [at(900), 20, 20],
    );
  }
});

test("an acknowledgement names the frames of its id, until the connection ends", () => {
  for (const [kind, body] of [["opened"], ["closed"], ["ws", { event: "authenticated" }]]) {
    const { read } = captured(captures, { market: "futopt" });
    assert.deepEqual([read(0, "ws", ack("books", "A1!")), read(0, "ws", ack("trades", "A1!"))], [[], []]);
    assert.deepEqual(read(10, "ws", frame("books", BOOK)), ["A1! snapshot #1 @10 B4x3"]);
    assert.deepEqual(read(20, kind, body), ["A1! book disconnect 10.. 10.. (the connection ended)"]);
    assert.deepEqual(read(30, "ws", frame("books", BOOK)), ["A snapshot #1 @30 B4x3"]);
  }
});

test("a break in the trades ends with their own acknowledgement", () => {
  const { read } = running();
  read(20, "closed");
  assert.deepEqual(
    [read(30, "ws", ack("books")), read(40, "ws", ack("trades"))],
    [[], ["A trades disconnect 10..40 10..40 (the connection ended)"]],
  );
});

test("only an acknowledgement is context for later frames", () => {
  const text = JSON.stringify(ack("books"));
  assert.deepEqual(
    [text, text.replace("subscribed", "unsubscribed"), new TextEncoder().encode(text)].map(keeping.contextIn),
    [[[text, text]], [], []],
  );
});
