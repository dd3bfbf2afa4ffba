import assert from "node:assert/strict";
import { test } from "node:test";
import { HeldBudget } from "../../../lib/adapters/binance/book_sync.ts";
import { SymbolHandler } from "../../../lib/adapters/binance/symbol_handler.ts";
import { at, Frames } from "../../support/frames.ts";

/** Levels as "price:size", apart by spaces. */
const pairs = (text = "") => text.split(" ").filter(Boolean).map((pair) => pair.split(":"));

function handled({ isFutures = false, limit = 100 } = {}) {
  const frames = new Frames();
  const calls: string[] = [];
  const budget = new HeldBudget();
  const handler = new SymbolHandler(frames.output, isFutures, limit, budget, {
    onStopped: (stream) => calls.push(`${stream} stopped`),
    onBookQuiet: () => calls.push("book quiet"),
    onWarning: (text) => calls.push(text),
  });
  const diff = (ms: number, U: number, u: number, bids = "", asks = "", more = {}) => {
    frames.hear(ms);
    handler.onDepth({ E: at(ms), U, u, b: pairs(bids), a: pairs(asks), ...more }, at(ms));
  };
  const snapshot = (ms: number, lastUpdateId: number, bids = "", asks = "", more = {}) =>
    handler.onSnapshot({ lastUpdateId, bids: pairs(bids), asks: pairs(asks), ...more }, at(frames.ms = ms));
  const trade = (ms: number, a: number, more = {}) => {
    frames.hear(ms);
    handler.onTrade({ E: at(ms), T: at(ms - 1), a, p: "5", q: "2", m: true, ...more }, at(ms));
    return frames.take();
  };
  const answer = (stream, ms: number, id: number) => {
    handler.checks[stream].onAnswer({ id }, frames.hear(ms), ms);
    handler.checks[stream].expire(ms, 0);
    return frames.take();
  };
  for (const check of Object.values(handler.checks)) check.onSubscribed();
  return { frames, calls, budget, handler, book: handler.book, diff, snapshot, trade, answer };
}

test("held diffs join a snapshot that is new enough, and are received with it", () => {
  const { frames, budget, book, diff, snapshot } = handled();
  diff(10, 5, 6, "9:1");
  diff(20, 7, 9, "9:2 8:1");
  assert.deepEqual(
    [400_000 - budget.left, book.wantsSnapshot, snapshot(30, 3), frames.take()],
    [11, true, false, []],
  );
  assert.equal(snapshot(40.5, 7, "9:1", "11:1"), true);
  assert.deepEqual(frames.take(), ["snapshot #7 @20 B9x1 A11x1", "diff #9 @20 B9x2 B8x1"]);
  assert.deepEqual(
    frames.items.map(({ message }) => [message.recvMs, message.recvNanosInMs]),
    Array(2).fill([at(40), 500_000]),
  );
  assert.deepEqual(
    [budget.left, book.wantsSnapshot, book.auditedAt.elapsedMs, frames.evidence("book")],
    [400_000, false, 20, [40.5, 20, 20]],
  );
  diff(50, 12, 13, "7:1");
  assert.deepEqual(
    [frames.take(), book.isLive, frames.evidence("book")[1]],
    [["book lost-diff 20.. 20.. ids 10-11"], false, 20],
  );
  snapshot(60, 11, "9:2", "", { E: at(45) });
  assert.deepEqual(frames.take(), [
    "book lost-diff 20..60 20..45 ids 10-11",
    "snapshot #11 @45 B8x0 A11x0 B9x2",
    "diff #13 @50 B7x1",
  ]);
  diff(70, 15, 15);
  assert.deepEqual(frames.take(), ["book lost-diff 50.. 50.. ids 14-14"]);
});

test("a snapshot without a time takes the venue's, as far as that is known", () => {
  const first = handled();
  first.snapshot(10.5, -1, "9:1");
  assert.deepEqual(
    [first.frames.take(), first.frames.timeline.hasVenueTime],
    [["snapshot #0 @10.5 B9x1"], false],
  );
  assert.equal(first.handler.checks.book.silentMs(20), 9.5);
  first.snapshot(15, 0, "9:1");
  assert.equal(first.handler.checks.book.silentMs(20), 9.5, "a later snapshot shows nothing of the stream");
  const { frames, book, snapshot } = handled();
  snapshot(10, 1, "", "", { E: at(700) });
  book.reset();
  snapshot(20.5, 2);
  book.reset();
  snapshot(30, 3, "", "", { E: at(900) });
  assert.deepEqual(
    [frames.take(), frames.timeline.venueNowMs()],
    [[
      "snapshot #1 @700",
      "snapshot #2 @711",
      "snapshot #3 @900",
    ], at(720)],
  );
});

test("futures chain by the previous id, which may lie before a snapshot only at the join", () => {
  const { frames, diff, snapshot } = handled({ isFutures: true });
  snapshot(0, 10);
  diff(10, 12, 14, "9:1", "", { pu: 8 });
  diff(20, 20, 21, "9:2", "", { pu: 14 });
  diff(30, 22, 23, "9:3", "", { pu: 20 });
  assert.deepEqual(frames.take().slice(1), [
    "diff #14 @10 B9x1",
    "diff #21 @20 B9x2",
    "book lost-diff 20.. 20..",
  ]);
});

test("held diffs stay within their budget, and those from before a restart of the ids are dropped", () => {
  const { frames, budget, diff, snapshot } = handled();
  budget.left = 10;
  for (const id of [5001, 5002, 5003]) diff(10, id, id, "9:1");
  assert.deepEqual([budget.left, snapshot(20, 5000)], [0, false]);
  diff(20, 5004, 5004, "1:1 2:1 3:1 4:1 5:1 6:1 7:1");
  assert.equal(budget.left, -1);
  diff(30, 3, 3, "9:7");
  assert.deepEqual([budget.left, snapshot(40, 2), frames.take().at(-1)], [5, true, "diff #3 @30 B9x7"]);
  diff(50, 0, 0);
  assert.deepEqual(frames.take(), ["book ids-restarted 30.. 30.. (from 3 to 0)"]);
});

test("a crossed book is a gap that begins before the diff which crossed it", () => {
  const { frames, book, diff, snapshot } = handled();
  snapshot(5, 1, "9:1", "11:1");
  diff(10, 2, 2, "11:1");
  assert.deepEqual(
    [frames.take().slice(1), book.isLive, frames.evidence("book")[1]],
    [["book crossed-book 5.. 5..", "diff #2 @10 B11x1"], false, 5],
  );
});

test("a snapshot is given up when diffs that are 15 s newer by both clocks are still below it", () => {
  const { frames, book, diff, snapshot } = handled();
  frames.hear(1000);
  snapshot(1000, 900, "9:1");
  const slowness = [6000, 6001].map((ms, i) => (diff(ms, 1 + i, 1 + i), book.isSlowToJoin));
  [7001, 7002].forEach((
    ms,
  ) => (book.onConfirmed(frames.timeline.at(ms)), slowness.push(frames.evidence("book")[1])));
  assert.deepEqual(slowness, [false, true, 1000, 7002]);
  diff(16_000, 3, 3, "", "", { E: at(20_000) });
  diff(16_001, 4, 4, "", "", { E: at(16_000) });
  assert.equal(book.isLive, true);
  diff(16_001, 5, 5);
  assert.deepEqual(frames.take().slice(1), [
    "book unjoined-snapshot 1000.. 1000.. (the snapshot has the id 900, and the diffs have come to 5)",
  ]);
  book.onConfirmed(frames.timeline.at(90_000));
  assert.deepEqual(
    [frames.evidence("book")[1], snapshot(17_000, 6), snapshot(17_000, 5), book.needsJoinFirst],
    [7002, false, true, false],
  );
  diff(17_001, 6, 6);
  diff(99_000, 6, 6);
  assert.deepEqual(
    [book.isLive, book.isSlowToJoin],
    [true, false],
    "a repeat after the join is only a repeat",
  );
});

test("an audit brings its snapshot up to the book, whether that is behind or ahead", () => {
  const { frames, budget, book, diff, snapshot } = handled();
  book.beginAudit();
  assert.equal(book.isAuditing, false);
  snapshot(0, 1, "9:1");
  book.beginAudit();
  diff(10, 2, 2, "8:1");
  diff(20, 3, 3, "8:2.5");
  frames.take();
  assert.deepEqual(
    [snapshot(30, 2, "9:1 8:1"), frames.take(), book.isAuditing, book.auditedAt.elapsedMs],
    [true, ["audit passed"], false, 20],
  );
  assert.equal(snapshot(35, 2), false);
  book.beginAudit();
  snapshot(40, 5, "9:7 8:2.5");
  book.cancelAudit();
  diff(50, 4, 4, "9:6");
  assert.deepEqual(
    [book.isAuditing, book.wantsSnapshot, frames.take()],
    [false, false, [
      "diff #4 @50 B9x6",
    ]],
  );
  diff(60.5, 5, 5, "9:7 5:1");
  const gap = (end = "") =>
    `book audit-failed 20..${end} 20..${end} (the book differed from a fresh snapshot)`;
  assert.deepEqual(frames.take().slice(1), [
    gap(),
    gap("60.5"),
    "snapshot #5 @60.5 B5x0 B9x7 B8x2.5",
    "audit failed",
  ]);
  book.beginAudit();
  snapshot(100, 900);
  diff(15_100, 6, 6);
  assert.ok(budget.left < 400_000);
  diff(15_200, 7, 7);
  diff(15_300, 8, 900);
  assert.deepEqual(
    [budget.left, frames.take()],
    [400_000, []],
    "a snapshot that is not reached in 15 s is dropped",
  );
});

test("levels beyond a snapshot's edge are not compared, and a book near its edge wants a new one", () => {
  const { frames, budget, book, diff, snapshot } = handled({ limit: 4 });
  snapshot(0, 1, "9:1 8:1 7:1 6:1", "11:1");
  diff(10, 2, 2, "9:0 8:0 1:1", "11:0");
  assert.equal(book.wantsSnapshot, false);
  diff(20, 3, 3, "7:0");
  assert.equal(book.wantsSnapshot, true);
  book.beginAudit();
  diff(30, 4, 4, "4:2");
  book.cancelAudit();
  frames.take();
  assert.equal(snapshot(40, 3, "6:1 5:1 4:1 3:1"), true);
  assert.deepEqual(
    [frames.take(), book.wantsSnapshot, budget.left],
    [["diff #4 @30 B5x1 B3x1", "audit passed"], false, 400_000],
  );
  diff(50, 5, 5, "6:0 5:0 4:0 1:0");
  assert.deepEqual([book.wantsSnapshot, frames.output.hasOpenGap], [true, false]);
  diff(60, 6, 6, "3:0 2.5:1");
  assert.equal(frames.take()[1], "book depth-exhausted 50.. 50..");
  book.reset();
  snapshot(70, 6, "", "1:1 2:1 3:1 4:1");
  diff(80, 7, 7, "", "1:0 2:0 3:0 4:0");
  assert.equal(frames.take().at(-2), "book depth-exhausted 70.. 70..");
});

test("trade ids show what is missing, and placeholders and repeats are not stored", () => {
  const { frames, calls, handler, trade } = handled();
  assert.deepEqual([trade(10, 5), frames.output.evidence.trades.precedingId], [["trade #5 @9 B5x2"], 4]);
  assert.deepEqual(
    [trade(20, 6, { q: "0" }), trade(30, 7, { p: "0" }), trade(35, 7, { p: "0" })],
    [[], [], []],
  );
  assert.deepEqual([frames.evidence("trades")[1], handler.checks.trades.silentMs(40)], [30, 10]);
  assert.deepEqual(trade(40, 10, { m: false }), [
    "trades skipped-trade-id 30..40 29..39 ids 8-9",
    "trade #10 @39 A5x2",
  ]);
  frames.output.doubtTrades("cut");
  assert.deepEqual(trade(50, 12)[0], "trades disconnect 40..50 39..49 ids 11-11 (cut)");
  assert.deepEqual(
    [trade(60, 9).length, trade(61, 8).length, calls.length, frames.evidence("trades")[1]],
    [1, 1, 1, 50],
  );
  handler.checks.trades.stop({ id: 99 });
  assert.deepEqual(trade(70, 1).slice(1).map((line) => line.replace(/ \(the venue.*/, "")), [
    "trades silent-stream 50..70 49..69",
    "trades ids-restarted 50..70 49..69 (from 12 to 1)",
    "trade #1 @69 B5x2",
  ]);
  handler.checks.trades.stop({ id: 99 });
  assert.match(trade(80, 2)[1], /^trades silent-stream 70..80 69..79 \(/);
  trade(90, 3, { T: undefined, E: undefined });
  assert.deepEqual(frames.output.evidence.trades.last, { elapsedMs: 90, venueMs: at(90) });
  assert.throws(() => trade(99, 4, { m: 1 }), /"m" is not true or false/);
});

test("REST's last trade starts the count, and what a stopped stream lost is named", () => {
  for (
    const [answered, next, gap] of [[-1, 999, "1-998"], [-1, 1000], [-1, 1], [0, 2, "1-1"], [7, 9, "8-8"]]
  ) {
    const { answer, trade } = handled();
    answer("trades", 10, answered);
    assert.equal(/ids (\S+)/.exec(trade(20, next)[0])?.[1], gap);
  }
  const { frames, calls, answer, trade } = handled();
  answer("trades", 10, 7);
  assert.deepEqual(
    [trade(15, 7).length, calls, frames.evidence("trades")[1]],
    [1, [], 10],
    "a trade that REST named first",
  );
  answer("trades", 20, 9);
  assert.match(answer("trades", 30, 9)[0], /^trades silent-stream 10..30 10..30 ids 8-9/);
  assert.deepEqual([calls, trade(40, 10).length], [["trades stopped"], 1]);
  const doubted = handled();
  doubted.frames.output.doubtTrades("cut");
  assert.equal(doubted.trade(10, 5)[0], "trades disconnect 0..10 0..9 (cut)");
});

test("a book that REST confirms is covered, and one that has stopped waits until the venue is quiet", () => {
  const { frames, calls, book, snapshot, answer } = handled();
  snapshot(0, 5);
  answer("book", 2000, 5);
  assert.equal(frames.evidence("book")[1], 2000);
  answer("book", 3000, 6);
  assert.deepEqual([calls, book.isLive], [["book stopped"], false]);
  answer("book", 4000, 6);
  assert.deepEqual(calls, ["book stopped", "book quiet"]);
});

test("a refresh that is ahead of the diffs waits for them, unless the limit changes again", () => {
  const { frames, book, diff, snapshot } = handled();
  snapshot(0, 1, "9:1");
  const wants = [100, 500].map((limit) => (book.limit = limit, book.wantsSnapshot));
  snapshot(10, 2, "9:2");
  wants.push(book.wantsSnapshot);
  book.limit = 1000;
  diff(20, 2, 2, "9:2");
  assert.deepEqual(
    [wants, book.wantsSnapshot, frames.take().slice(1)],
    [[false, true, false], true, ["diff #2 @20 B9x2"]],
  );
});

test("a diff without a time gives up a snapshot by our clock alone", () => {
  const { frames, handler, book, snapshot } = handled();
  snapshot(0, 900, "9:1");
  const isLive = [15_000, 15_001].map((ms, i) => {
    frames.timeline.heardAtMs = frames.ms = ms;
    handler.onDepth({ U: i + 1, u: i + 1, b: [], a: [] }, at(ms));
    return book.isLive;
  });
  assert.deepEqual(isLive, [true, false]);
});

test("a new listing's first trades are a gap, with ids unless they are too high for a new count", () => {
  const why = "(the symbol began to trade before it was seen in the venue's list)";
  for (const [id, ids] of [[1], [2, " ids 1-1"], [999_999, " ids 1-999998"], [1_000_000, ""]] as const) {
    const { frames, handler, trade } = handled();
    handler.beginAsNewListing(frames.hear(5));
    assert.deepEqual(frames.evidence("trades"), [5, 5, 5]);
    assert.deepEqual(trade(10, id), [
      ...ids === undefined ? [] : [`trades not-recorded 5..10 5..9${ids} ${why}`],
      `trade #${id} @9 B5x2`,
    ]);
  }
  const { frames, handler } = handled();
  frames.output.streams = ["book"];
  handler.beginAsNewListing(frames.hear(5));
  assert.equal(frames.output.evidence.trades.first, undefined);
});

test("a skipped id is no gap only among the single trades of futures", () => {
  for (const [isFutures, key, gaps] of [[true, "t", 0], [true, "a", 1], [false, "t", 1]] as const) {
    const { frames, handler } = handled({ isFutures });
    frames.hear(0);
    for (const id of [1, 3]) handler.onTrade({ [key]: id, p: "5", q: "2", m: true }, at(0), key);
    assert.equal(frames.take().length, 2 + gaps);
  }
});

test("a snapshot keeps its time where the next diff is no earlier", () => {
  const { frames, diff, snapshot } = handled();
  diff(21, 5, 5, "9:2", "", { E: at(20) * 1000 + 500 });
  snapshot(30, 4, "9:1", "", { E: at(20) });
  assert.deepEqual(frames.take(), ["snapshot #4 @20 B9x1", "diff #5 @20.5 B9x2"]);
});
