import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import {
  formatDecimal,
  type MarketEvent,
  type Quote,
  quotes,
  readSource,
  RollingStore,
  sampleFeed,
} from "../../mod.ts";
import { all, dirTest } from "../support/basics.ts";
import {
  ID,
  level,
  NaiveBook,
  plainDepth,
  randomEvents,
  SECOND,
  T0,
  trade,
  writeStore,
} from "../support/events.ts";
import { EPOCH_NS, feed, OPEN } from "../support/feeds.ts";
import { snapshotOf } from "../support/packets.ts";

const quiet = { onWarning() {} };
const round = (value: number) => Math.round(value * 1e6) / 1e6 + 0;

/** What a quote says, as floats, which are exact enough for these small numbers. */
const told = (quote: Quote) => ({
  timeNs: quote.timeNs,
  times: [quote.tsExchangeNs, quote.tsRecvNs],
  book: plainDepth(quote),
  mid: quote.mid && +formatDecimal(quote.mid.units, quote.mid.scale),
  spread: quote.spread && +formatDecimal(quote.spread, quote.priceScale),
  imbalance: quote.imbalance && +formatDecimal(quote.imbalance.units, quote.imbalance.scale),
  ofi: +formatDecimal(quote.ofi, quote.sizeScale),
});

/** The book after each message, with the paper's e(n) in its own notation. */
function statesOf(events: MarketEvent[], depth: number, clock: "tsRecvNs" | "tsExchangeNs") {
  const book = new NaiveBook();
  const states = [];
  for (const event of events) {
    book.apply(event);
    if (event.kind !== "book" || event.more) continue;
    const top = book.both().map((side) => side.slice(0, depth));
    const [[pb, qb], [pa, qa]] = [top[0][0] ?? [-Infinity, 0], top[1][0] ?? [Infinity, 0]].map((best) =>
      best.map(Number)
    );
    const old = states.at(-1);
    const e = !old
      ? 0
      : +(pb >= old.pb) * qb - +(pb <= old.pb) * old.qb - +(pa <= old.pa) * qa + +(pa >= old.pa) * old.qa;
    states.push({ ns: event[clock], times: [event.tsExchangeNs, event.tsRecvNs], top, pb, qb, pa, qa, e });
  }
  return states;
}

function naiveQuote({ times, top, pb, pa }, timeNs: bigint, summed: { e: number }[]) {
  const [bids, asks] = top.map((side) => side.reduce((sum, [, size]) => sum + +size, 0));
  const isOrderly = Number.isFinite(pb + pa) && pb < pa;
  return {
    timeNs,
    times,
    book: top,
    mid: isOrderly ? round((pb + pa) / 2) : undefined,
    spread: isOrderly ? round(pa - pb) : undefined,
    imbalance: bids + asks > 0 ? +((bids - asks) / (bids + asks)).toFixed(8) + 0 : undefined,
    ofi: round(summed.reduce((sum, { e }) => sum + e, 0)),
  };
}

const naiveChanges = (states, fromNs: bigint, toNs: bigint) =>
  states.filter((state, i) =>
    state.ns >= fromNs && state.ns <= toNs &&
    `${state.top.join("/")}` !== `${states[i - 1]?.top.join("/") ?? "/"}`
  )
    .map((state) => naiveQuote(state, state.ns, [state]));

function naiveGrid(states, stepNs: bigint, fromNs: bigint, toNs: bigint) {
  const rows = [];
  const first = fromNs > states[0].ns ? fromNs : states[0].ns;
  for (let at = (first + stepNs - 1n) / stepNs * stepNs; at <= toNs; at += stepNs) {
    const summed = states.filter(({ ns }) => ns >= fromNs && ns > at - stepNs && ns <= at);
    rows.push(naiveQuote(states.findLast(({ ns }) => ns <= at), at, summed));
  }
  return rows;
}

dirTest("a store's quotes equal a naive twin's, by either clock and in any range", async (root) => {
  // Later prices are finer, and some cross the book.
  const events = [...randomEvents(600, 5, SECOND / 4n)].map((event, i) =>
    i < 700 || i % 9 ? event : {
      ...event,
      price: event.price * 10n + (i % 2 ? 45n : -45n),
      priceScale: 3,
      size: event.size * 10n,
      sizeScale: 4,
    }
  );
  const store = await writeStore(root, events, { rotation: { maxBytes: 40_000 } });
  for (const [timeBase, clock] of [["receive", "tsRecvNs"], ["exchange", "tsExchangeNs"]] as const) {
    for (
      const [depth, fromNs, toNs] of [
        [1],
        [3],
        [40, T0 + 61n * SECOND, T0 + 120n * SECOND],
        [2, T0 + 99n * SECOND + 1n],
      ] as const
    ) {
      const states = statesOf(events, depth, clock);
      const [options, range] = [
        { depth, timeBase, fromNs, toNs },
        [fromNs ?? 0n, toNs ?? events.at(-1)![clock]] as const,
      ];
      const changes = await all(quotes({ root, ...ID }, options));
      assert.deepEqual(changes.map(told), naiveChanges(states, ...range));
      assert.ok(changes.some(({ mid }) => !mid) || toNs);
      const grid = await all(quotes({ root, ...ID }, { ...options, every: "500ms" }));
      assert.deepEqual(grid.map(told), naiveGrid(states, SECOND / 2n, ...range));
      assert.ok(![...changes, ...grid].some(({ hasGap }) => hasGap));
      for (const quote of grid.filter((_, i) => i % 40 === 0)) {
        assert.deepEqual(
          plainDepth(quote),
          plainDepth(store.readBook(ID.venue, ID.symbol, { atNs: quote.timeNs, timeBase, depth })),
        );
      }
    }
  }
});

test("a feed's quotes equal the twin's, for each of its tokens", async () => {
  const source = { feed: sampleFeed(1500) };
  const events = await all(readSource(source, quiet));
  const endNs = events.at(-1)!.tsExchangeNs;
  const fromNs = (events[0].tsExchangeNs + endNs) / 2n;
  const [changes, grid] = [
    await all(quotes(source, { depth: 2 })),
    await all(quotes(source, { every: "50ms", fromNs })),
  ];
  const symbols = new Set(events.map(({ symbol }) => symbol));
  assert.ok(symbols.size > 1 && grid.length > 10);
  for (const symbol of symbols) {
    const own = <T extends { symbol: string }>(list: T[]) => list.filter((each) => each.symbol === symbol);
    // A message that changes no level has no event, so the twin cannot know its times.
    const untimed = (rows) => rows.map((row) => ({ ...row, times: [] }));
    assert.deepEqual(
      own(changes).map(told),
      naiveChanges(statesOf(own(events), 2, "tsExchangeNs"), 0n, endNs),
    );
    assert.deepEqual(
      untimed(own(grid).map(told)),
      untimed(naiveGrid(statesOf(own(events), 1, "tsExchangeNs"), SECOND / 20n, fromNs, endNs)),
    );
  }
});

const marks = (list: Quote[], startNs = T0) =>
  list.map(({ timeNs, hasGap }) => `${(timeNs - startNs) / SECOND}${hasGap ? "!" : ""}`).join(" ");

dirTest("a row has has_gap while its book or its flow rests on a gap in the book", async (root) => {
  const store = new RollingStore(root);
  const gap = (stream: "book" | "trades", from: bigint, to: bigint) =>
    store.appendGap({
      ...ID,
      stream,
      cause: "disconnect",
      fromNs: T0 + from * SECOND,
      toNs: T0 + to * SECOND,
    });
  const at = (second: number) =>
    level(second, { size: BigInt(second), tsRecvNs: T0 + BigInt(second) * SECOND });
  store.append([at(1), at(2)]);
  gap("book", 2n, 5n);
  store.append([at(5), at(6)]);
  gap("trades", 6n, 8n);
  store.append([at(8)]);
  gap("book", 8n, 8n);
  store.append([at(9), at(11)]);
  await store.close();
  assert.equal(marks(await all(quotes({ root, ...ID }))), "1 2 5! 6 8 9! 11");
  assert.equal(marks(await all(quotes({ root, ...ID }, { every: "1s" }))), "1 2 3! 4! 5! 6 7 8 9! 10 11");
  const heard: string[] = [];
  const range = {
    fromNs: T0 + 4n * SECOND,
    toNs: T0 + 7n * SECOND,
    onGap: ({ stream }) => void heard.push(stream),
  };
  assert.equal(marks(await all(quotes({ root, ...ID }, { every: "1s", ...range }))), "4! 5! 6 7");
  assert.deepEqual(heard, ["book"]);
});

dirTest("a feed's loss marks the tokens of its own stream, by either clock", async (dir) => {
  const tick = (stream: number, seq: number, second: number) => ({
    type: "N",
    stream,
    seq,
    token: stream,
    id: seq,
    time: OPEN + BigInt(second) * SECOND,
  });
  const path = join(dir, "feed.bin");
  writeFileSync(
    path,
    feed([
      tick(1, 1, 0),
      tick(2, 1, 0),
      tick(1, 2, 1),
      tick(2, 2, 2),
      tick(1, 5, 3),
      tick(1, 6, 4),
      tick(2, 3, 5),
    ]),
  );
  const of = async (token: number, options = {}) =>
    marks(await all(quotes({ feed: path, tokens: [token] }, { ...quiet, ...options })), OPEN + EPOCH_NS);
  assert.equal(await of(1), "0 1 3! 4");
  assert.equal(await of(1, { timeBase: "receive" }), "0 1 3! 4");
  assert.equal(await of(1, { every: "1s" }), "0 1 2! 3! 4");
  assert.equal(await of(2, { every: "1s" }), "0 1 2 3 4 5");
  assert.equal(await of(2, { every: "1s", lastMs: 2000 }), "3 4 5");
});

dirTest("a recovery snapshot is the book at the first tick, and has no rows of its own", async (dir) => {
  const resting = [
    { type: "N", id: 1, time: OPEN + 3n * SECOND },
    { type: "N", id: 2, time: OPEN, side: "S", price: 110 },
    { type: "N", id: 3, time: OPEN, token: 8 },
  ];
  const ticks = [10, 12].map((second, i) => ({
    type: "N",
    seq: 41 + i,
    id: 9 + i,
    quantity: 5,
    time: OPEN + BigInt(second) * SECOND,
  }));
  writeFileSync(join(dir, "snapshot"), snapshotOf(1, 40, resting));
  writeFileSync(join(dir, "ticks"), feed(ticks, false));
  const source = { feed: [join(dir, "snapshot"), join(dir, "ticks")] };
  const changes = await all(quotes(source));
  assert.deepEqual([marks(changes, OPEN + EPOCH_NS), changes.map(({ ofi }) => ofi)], ["10 12", [5n, 5n]]);
  const grid = await all(quotes(source, { every: "1s" }));
  assert.deepEqual(
    [marks(grid, OPEN + EPOCH_NS), grid.map(({ symbol }) => symbol).join("")],
    ["10 11 12 10 11 12", "777888"],
  );
});

dirTest("each session's grid and flow begin anew, on the book that the pause has left", async (root) => {
  const hour = (hours: number, size: bigint) =>
    level(hours * 3600, { size, tsRecvNs: T0 + BigInt(hours * 3600) * SECOND });
  await writeStore(root, [
    hour(8, 1n),
    hour(9.5, 3n),
    hour(10.5, 7n),
    hour(20, 20n),
    hour(33.5, 25n),
    trade(35 * 3600),
  ]);
  const shown = async (options) =>
    (await all(quotes({ root, ...ID }, { session: "10:00-12:00", timeZone: "+01:00", ...options })))
      .map(({ timeNs, bids, ofi }) => `${Number((timeNs - T0) / SECOND) / 3600}: ${bids[0].size} ${ofi}`);
  assert.deepEqual(await shown({ every: "1h" }), ["9: 1 0", "10: 3 2", "33: 20 0", "34: 25 5"]);
  assert.deepEqual(await shown({}), ["9.5: 3 2", "10.5: 7 4", "33.5: 25 5"]);
  assert.deepEqual(await shown({ date: "2026-01-06" }), ["33.5: 25 5"]);
});

dirTest("a step back of the clock loses no message, and a long silence needs no memory", async (root) => {
  const at = (seq: number, second: number, price: bigint) =>
    level(seq, { price, tsRecvNs: T0 + BigInt(second) * SECOND });
  const store = await writeStore(root, [
    at(1, 1, 1n),
    at(2, 5, 2n),
    at(3, 2, 3n),
    at(4, 9, 4n),
    at(5, 6, 5n),
    at(6, 1e8, 6n),
  ]);
  const grid = await all(
    quotes({ root, ...ID }, { depth: 9, every: "2s", fromNs: T0 + 4n * SECOND, toNs: T0 + 8n * SECOND }),
  );
  assert.deepEqual(grid.map(({ bids }) => bids.map(({ price }) => price).join("")), ["1", "321", "321"]);
  for (const quote of grid) {
    assert.deepEqual(quote.bids, store.readBook(ID.venue, ID.symbol, { atNs: quote.timeNs }).bids);
  }
  let count = 0;
  for await (const _ of quotes({ root, ...ID }, { every: "1ms" })) if (++count === 20_000) break;
  assert.equal(count, 20_000);
});

test("a depth that is no count of levels is refused", async () => {
  for (const depth of [0, 1.5, 1001]) {
    await assert.rejects(all(quotes({ feed: sampleFeed(9) }, { depth })), /whole number from 1 to 1000/);
  }
});

dirTest("the flow of a grid's step keeps its value when prices or sizes get finer", async (root) => {
  await writeStore(root, [
    level(1, { size: 1n }),
    level(2, { size: 4n }),
    level(3, { price: 100_000n, priceScale: 3, size: 6n }),
    level(6, { size: 8n }),
    level(7, { size: 85n, sizeScale: 1 }),
    trade(11),
  ]);
  const grid = await all(quotes({ root, ...ID }, { every: "5s" }));
  assert.deepEqual(grid.map((quote) => told(quote).ofi), [5, 2.5]);
});

dirTest("a gap that ends before a session does not mark the session's first quote", async (root) => {
  const at = (hours: number) => T0 + BigInt(hours * 3600) * SECOND;
  const hour = (hours: number) => level(hours * 3600, { size: BigInt(hours), tsRecvNs: at(hours) });
  const store = new RollingStore(root);
  for (const [before, from, to] of [[10, 12, 20], [34, 44, 57.5]]) {
    store.append([hour(before)]);
    store.appendGap({ ...ID, stream: "book", cause: "disconnect", fromNs: at(from), toNs: at(to) });
  }
  store.append([hour(58)]);
  await store.close();
  const list = await all(quotes({ root, ...ID }, { session: "09:00-11:00" }));
  assert.deepEqual(list.map(({ hasGap }) => hasGap), [false, false, true]);
});
