import assert from "node:assert/strict";
import { test } from "node:test";
import { RunningVolume } from "../../../lib/adapters/fugle/running_volume.ts";
import { SymbolHandler } from "../../../lib/adapters/fugle/symbol_handler.ts";
import { at, Frames } from "../../support/frames.ts";

function handled({ isStock = true, symbol = "2330", canAsk = true } = {}) {
  const frames = new Frames({ book: "liveness", trades: "volume" }, { symbol });
  const calls: string[] = [];
  const socket = { lastSent: frames.timeline.at() };
  const handler = new SymbolHandler(frames.output, isStock, socket, {
    canAsk: () => canAsk,
    onStopped: () => calls.push("stopped"),
    onWarning: (text) => calls.push(text),
  });
  const hear = (ms: number) => socket.lastSent = frames.hear(ms);
  const book = (
    ms: number,
    data = {},
  ) => (handler.onBook({ time: at(ms) * 1000, ...data }, hear(ms)), frames.take());
  const trade = (ms: number, data = {}, isSnapshot = false) => {
    handler.onTrades(
      { time: at(ms) * 1000, price: 5, size: 1, isContinuous: true, ...data },
      isSnapshot,
      hear(ms),
    );
    return frames.take();
  };
  const answer = (ms: number, tradeMs: number) => {
    handler.check.onAnswer(handler.interpret({ id: at(tradeMs) * 1000, venueMs: at(tradeMs) }), hear(ms), ms);
    handler.check.expire(ms, 0);
    return frames.take();
  };
  const subscribed = (ms: number) => (hear(ms), handler.onSubscribed(), frames.take());
  return { frames, calls, handler, hear, book, trade, answer, subscribed };
}

test("a book leaves out empty levels and market orders, but a spread may be priced at 0", () => {
  const bids = [
    { price: 0, size: 1 },
    { price: null, size: 1 },
    { price: 3, size: 0 },
    { price: -1, size: 2 },
  ];
  for (
    const [isStock, symbol, levels, scale] of [
      [true, "A/B", "B-1x2", 2],
      [false, "AB", "B-1x2", 4],
      [false, "A/B", "B0x1 B-1x2", 4],
    ]
  ) {
    const { frames, book } = handled({ isStock, symbol });
    assert.deepEqual([book(5, { bids }), frames.output.priceScale], [[`snapshot #1 @5 ${levels}`], scale]);
  }
  const { book } = handled();
  const numbers = ["77", "x7", "7x", -1, 0, 1.5].map((serial, i) =>
    book(5, { serial, asks: [{ price: 1, size: 1 + i }] })[0].split(" ")[1]
  );
  assert.deepEqual(numbers, ["#77", "#1", "#2", "#3", "#0", "#4"]);
  for (
    const asks of [
      {},
      [{}, 1],
      [{ price: "1", size: 1 }],
      [{ price: 1, size: "1" }],
      [{
        price: 1,
        size: -1,
      }],
    ]
  ) assert.throws(() => book(5, { asks }), /is not a number|are not a list/);
});

test("the aggressor follows from the quotes, and an auction has none", () => {
  for (
    const [data, side, isStock = true] of [
      [{ bid: 4, ask: 5 }, "A"],
      [{ bid: 5, ask: 6 }, "B"],
      [{ bid: 4, ask: 6 }, "U"],
      [{ bid: 0, ask: 0 }, "U"],
      [{ ask: "5" }, "U"],
      [{ price: 0, bid: 1 }, "B"],
      [{ price: 0.3, ask: 0.1 + 0.2 }, "A"],
      [{ ask: 5, isOpen: true }, "U"],
      [{ ask: 5, isClose: true }, "U"],
      [{ ask: 5, isContinuous: false }, "U"],
      [{ ask: 5, isContinuous: false }, "A", false],
    ]
  ) assert.equal(handled({ isStock }).trade(1, data)[0].split(" ")[3][0], side, JSON.stringify(data));
});

test("the running volume shows repeats and losses, and a snapshot only tells it", () => {
  const { frames, handler, trade } = handled();
  assert.deepEqual(
    [trade(10, { volume: 5 }, true), trade(15, { isTrial: true }), frames.evidence("trades")[1]],
    [[], [], 10],
  );
  const trades = [
    { price: 4, size: 9 },
    7,
    { price: null, size: 1 },
    { price: 1, size: 0 },
    { price: 5, size: 1, time: at(18) * 1000 },
    { price: 6, size: 2 },
  ];
  assert.deepEqual(trade(20, { trades, serial: 40, total: { tradeVolume: 8 } }), [
    "trade #41 @18 U5x1",
    "trade #42 @20 U6x2",
  ]);
  assert.deepEqual(
    [trade(25, { volume: 7 }), handler.repeats, handler.check.silentMs(99)],
    [[], 2, -Infinity],
  );
  assert.equal(
    trade(30, { volume: 11 })[0],
    "trades volume-jump 20..30 20..30 (the running volume shows 2 more than was received)",
  );
  assert.match(trade(40, { volume: 12, size: 4 })[0], /shows 3 less/);
  frames.output.doubtTrades("cut");
  assert.equal(trade(50, { volume: 13 }).length, 1);
  frames.output.doubtTrades("cut");
  assert.equal(trade(60)[0], "trades disconnect 50..60 50..60 (cut)");
  frames.output.doubtTrades("cut");
  assert.match(
    trade(86_400_000, { volume: 1 })[0],
    /^trades disconnect 60/,
    "a new session says nothing of the old one's end",
  );
});

test("a reconnect is a gap at once only where no running volume could show what it cost", () => {
  const { frames, subscribed, trade } = handled();
  subscribed(10);
  assert.deepEqual([subscribed(15), frames.evidence("trades")[1]], [[], 10]);
  frames.output.doubtTrades("cut");
  assert.deepEqual(
    [subscribed(20), frames.evidence("trades")[1]],
    [["trades disconnect 10..20 10..20 (cut)"], 20],
  );
  trade(30, { volume: 1 });
  frames.output.doubtTrades("cut");
  assert.deepEqual([subscribed(40), frames.evidence("trades")[1]], [[], 30]);
});

test("signs of life vouch for the trades only while REST cannot be asked, and no frame was unusable", () => {
  for (const canAsk of [true, false]) {
    const { frames, handler, hear, book, trade } = handled({ canAsk });
    handler.onUnusable("book", "odd");
    assert.deepEqual(trade(10).length, 1);
    book(15);
    hear(20);
    handler.onUnusable("book", "odd");
    assert.deepEqual(
      [frames.take(), frames.evidence("trades")[2]],
      [["book bad-message 20.. 20.. (odd)"], canAsk ? 10 : 20],
    );
    handler.onUnusable("trades", "odd");
    assert.deepEqual([frames.take(), frames.evidence("trades")[2]], [[], 10]);
  }
});

test("a later trade in REST's quote is a gap, in the book too if no snapshot came since", () => {
  for (const [bookMs, streams] of [[undefined, "trades"], [29, "trades,book"], [30, "trades"]]) {
    const { frames, calls, subscribed, book, trade, answer } = handled();
    subscribed(1);
    trade(10, { volume: 1 });
    assert.deepEqual([answer(20, 5), frames.evidence("trades")[1]], [[], 20]);
    if (bookMs) book(bookMs);
    assert.deepEqual(
      [answer(40, 30).map((line) => line.split(" ")[0]).join(), calls],
      [streams, [
        "stopped",
      ]],
    );
    assert.match(answer(50, 30)[0], /^trades silent-stream 20..50/);
    assert.deepEqual([answer(55, 30), frames.evidence("trades")[1]], [[], 55]);
    assert.equal(trade(60, { volume: 9 }).length, 1, "the gap has stated that loss already");
    assert.deepEqual([answer(70, 60), frames.evidence("trades")[1]], [[], 70]);
  }
});

test("a run goes on from the note of the one before", () => {
  const before = handled();
  assert.equal(before.frames.output.evidence.trades.resume(), undefined);
  before.trade(-100, { volume: 5, serial: 7, symbol: "TXFA6" });
  const note = before.frames.output.evidence.trades.resume();
  assert.equal(note, `TXFA6 5 7 ${at(-100) * 1000}`);
  const resumed = (text = note) => {
    const after = handled();
    after.handler.resume(text);
    after.subscribed(1);
    return after;
  };
  assert.deepEqual([note, " 5 7 1", "odd"].map((text) => resumed(text).handler.contract), [
    "TXFA6",
    undefined,
    undefined,
  ]);
  assert.deepEqual(resumed().trade(5, { volume: 5 }), []);
  const { trade } = resumed();
  assert.deepEqual([trade(5, { volume: 8 }, true).length, trade(6, { volume: 9 }, true).length], [0, 1]);
  for (const [tradeMs, lines] of [[-100, 2], [-50, 1]]) {
    const { answer, trade } = resumed();
    answer(10, tradeMs);
    assert.equal(trade(20, { volume: 9 }).length, lines);
  }
  const doubted = resumed();
  doubted.frames.output.doubtTrades("cut");
  assert.equal(doubted.subscribed(5).length, 1);
});

test("an alias that rolls drops the old contract's stragglers, and its volume", () => {
  const { calls, book, trade } = handled({ isStock: false, symbol: "TXF1!" });
  for (const symbol of ["A", "TXF1!", 5]) assert.equal(trade(10, { symbol }).length, 1);
  trade(10, { symbol: "A", volume: 50 });
  assert.deepEqual(trade(20, { symbol: "B", volume: 3 }).slice(1), [
    "both contract-roll 10..20 10..20 (from A to B)",
    "trade #0 @20 U5x1",
  ]);
  assert.deepEqual(
    [trade(30, { symbol: "A" }), book(30, { symbol: "A" }), calls],
    [[], [], ["TXF1! has rolled from A to B."]],
  );
  book(40, { symbol: "B" });
  assert.equal(trade(50, { symbol: "C" }).length, 2);
  assert.match(book(60, { symbol: "C" })[0], /^both contract-roll 20..60/);
});

test("frames without a total are judged by serial and time, and lots without one may belong to the next", () => {
  const tallies = (...frames) => {
    const volume = new RunningVolume();
    return frames.map(([serial, second, total, sizes = [1]]) => {
      const tally = volume.count({
        serial,
        timeUs: second && at(second * 1000) * 1000,
        volume: total,
        sizes,
      });
      return tally ? tally.missing ?? "?" : "old";
    }).slice(1).join();
  };
  const _ = undefined;
  assert.equal(
    tallies([5, 5], [5, 5], [4, 4], [6, 5], [6, 6], [_, 6], [6, _], [6, 6, _, []]),
    "old,old,?,?,?,?,?",
  );
  assert.equal(tallies([1, 1, 5], [2, 2, _, [2]], [3, 3, _, [3]], [4, 4, 13], [5, 5, 16]), "?,?,2,2");
  assert.equal(
    tallies([9, 1, 5], [10, 2, _, [2]], [1, 3, 5], [1, 4, 4]),
    "?,4,old",
    "serial and total begin again",
  );
  assert.equal(tallies([9, 1, 5], [1, 2, 6]), "0");
  assert.equal(tallies([9, 5, 5], [1, 5, 1]), "old");
  assert.equal(
    tallies([_, 1, 9], [_, 2, 3], [_, 3, 3], [_, 4, 9], [_, 4, 3], [_, 5, 4]),
    "old,old,0,old,old",
  );
  assert.equal(tallies([_, _, 9], [_, _, 3], [_, _, 4]), "old,3");
  assert.equal(
    tallies([1, 22 * 3600 - 1, 5], [2, 22 * 3600, 6], [3, 22 * 3600 - 1, 7]),
    "5,old",
    "sessions part at 22:00 UTC",
  );
  const volume = new RunningVolume();
  volume.restore("12 x3 4x");
  assert.equal(volume.save(), "12  ");
});

test("an earlier trade in REST's quote confirms ours, unless the connection broke since", () => {
  const { frames, handler, trade } = handled();
  const [earlier, same] = [5, 10].map((ms) => ({ id: at(ms) * 1000, venueMs: at(ms) }));
  assert.deepEqual(handler.interpret(earlier), earlier);
  trade(10, { volume: 1 });
  assert.deepEqual([handler.interpret(earlier), handler.interpret(same)], [{ id: same.id }, same]);
  frames.output.doubtTrades("cut");
  assert.deepEqual(handler.interpret(earlier), earlier);
});

test("a note may lack the contract, and a jump after a break names the break", () => {
  const { frames, trade } = handled();
  trade(10, { volume: 1, serial: 3 });
  assert.equal(frames.output.evidence.trades.resume(), ` 1 3 ${at(10) * 1000}`);
  frames.output.doubtTrades("cut");
  assert.match(trade(20, { volume: 4 })[0], /shows 2 more than was received, after a break: cut\)$/);
});

test("a serial that falls begins a new count only together with a known total", () => {
  const count = (volume: RunningVolume, serial: number, timeUs?: number, total?: number) => [
    volume.count({ serial, timeUs, volume: total, sizes: [1] }),
    volume.hasBegunAgain,
  ];
  for (const [first, second] of [[5, undefined], [undefined, 0]]) {
    const volume = new RunningVolume();
    count(volume, 9, 1, first);
    assert.deepEqual(count(volume, 1, 2, second), [{ repeats: 0, missing: undefined }, false]);
  }
  const volume = new RunningVolume();
  count(volume, 9);
  assert.deepEqual(count(volume, 9, 1), [{ repeats: 0, missing: undefined }, false]);
});
