import assert from "node:assert/strict";
import type { TimeBase } from "../../lib/core/time.ts";
import type { Dice } from "./dice.ts";
import { type Book, lastIndexBy, type Level, type Market, textOf, type Trade } from "./market.ts";
import { CLOCKS, type Span, type Stored } from "./stored.ts";
import type { WallClock } from "./wall_clock.ts";

/**
 * The simulated network takes from almost no time up to this long. The recorder cannot know how long, so
 * this is the one tolerance: it holds at those edges of a span whose time the recorder had to estimate.
 */
export const LATENCY_JITTER_MS = 60;

/** Holds every covered instant of a store against the venue's record, by both clocks. */
export class TruthCheck {
  /** The venue's events that the store has; for a trade, with its receive time. */
  readonly #keptBooks = new Set<Book | undefined>();
  readonly #keptTrades = new Map<Trade, number>();
  readonly #lostTrades: Trade[];
  /** The exchange times in the store that the venue itself gave. */
  readonly #stated = { book: new Set<number>(), trades: new Set<number>() };

  constructor(private stored: Stored, private market: Market, private wall: WallClock, private dice: Dice) {
    for (const { levels, exchange } of stored.books) {
      const book = market.find(levels);
      this.#keptBooks.add(book);
      if (book && market.hasStated(book, exchange)) this.#stated.book.add(exchange);
    }
    for (const { size, price, exchange, receive } of stored.trades) {
      const trade = market.trades[size - 1];
      assert.ok(
        trade?.price === price && trade.atMs === exchange,
        `the venue had no trade ${size} like this`,
      );
      assert.ok(!this.#keptTrades.has(trade), `trade ${size} is stored twice`);
      this.#keptTrades.set(trade, receive);
      this.#stated.trades.add(exchange);
    }
    this.#lostTrades = market.trades.filter((trade) => !this.#keptTrades.has(trade));
  }

  run(clocks: readonly TimeBase[] = CLOCKS) {
    for (const base of clocks) this.#checkBooks(base);
    const missed = { exchange: this.#missedByExchange(), receive: this.#missedByReceive() };
    for (
      const { base, span: [from, to], volume } of this.stored.bars.filter((bar) =>
        !bar.hasGap && clocks.includes(bar.base)
      )
    ) {
      // By receive time, a trade belongs where it arrived, and a lost one where it was sent.
      const timeOf = (trade: Trade) =>
        base === "exchange" ? trade.atMs : this.#keptTrades.get(trade) ?? this.wall.readingAt(trade.atMs);
      const expected = this.market.trades
        .filter((trade) => timeOf(trade) >= from && timeOf(trade) < to && !missed[base].excused.has(trade))
        .reduce((sum, { size }) => sum + size, 0);
      assert.ok(volume === expected, `by ${base} time, the bar at ${from} has ${volume} of ${expected}`);
    }
    // A bar needs a trade, so a covered span that has lost all of its trades would pass the test of bars.
    for (const base of clocks) {
      const [trade] = missed[base].covered;
      assert.ok(!trade, `by ${base} time, trade ${trade?.size} at ${trade?.atMs} is covered but not stored`);
    }
  }

  #checkBooks(base: TimeBase) {
    const { stored, market, wall } = this;
    // A reader stops before the first message that is later than the instant, even if earlier ones follow.
    let latestMs = -Infinity;
    const shown = stored.books.map((book) => ({ ...book, atMs: latestMs = Math.max(latestMs, book[base]) }));
    // Neither book changes between these instants, so to check them is to check all.
    const changes = [
      ...shown.map(({ atMs }) => atMs),
      ...market.books.map(({ atMs }) => base === "exchange" ? atMs : wall.readingAt(atMs)),
      ...base === "receive" ? wall.readingsAtSteps : [],
    ];
    for (const whole of stored.spans("book", base)) {
      const span = base === "exchange" ? this.#withoutEstimates("book", whole) : whole;
      const instants = [...span, ...changes].filter((ms) => span[0] <= ms && ms <= span[1]);
      const check = (ms: number, levels: readonly Level[], reader: string) => {
        if (base === "exchange" ? this.#isBookAt(ms, levels, span) : this.#wasSentBy(ms, levels, span)) {
          return;
        }
        assert.fail(
          `by ${base} time, ${reader} at ${ms} in the span ${whole} is not the venue's; ` +
            `it is that of ${market.find(levels)?.atMs ?? `no time: ${textOf(levels)}`}`,
        );
      };
      for (const ms of instants) check(ms, shown[lastIndexBy(shown, ms)]?.levels ?? [], "the book");
      // The real reader is too slow for every instant.
      const sample = this.dice.pick(instants);
      if (sample !== undefined) check(sample, stored.bookAt(sample, base), "book --at");
    }
  }

  #withoutEstimates(stream: "book" | "trades", [from, to]: Span): Span {
    const slack = (ms: number) => this.#stated[stream].has(ms) ? 0 : LATENCY_JITTER_MS;
    // Where one gap begins at a stated time and another just after it at an estimated one, the estimate counts too.
    const ends = [to, ...this.stored.gapStarts(stream).filter((ms) => ms >= to)];
    return [from + slack(from), Math.min(...ends.map((ms) => ms - slack(ms)))];
  }

  #isBookAt(ms: number, levels: readonly Level[], [, to]: Span) {
    const { market } = this;
    const book = market.find(levels);
    // A span may end between two books of one millisecond, and no time can tell those apart.
    return book !== undefined &&
      (book.index === lastIndexBy(market.books, ms) || (ms === to && market.hasStated(book, ms)));
  }

  /** The venue had sent this book by then, and the store has every later one that it had sent, however late. */
  #wasSentBy(readingMs: number, levels: readonly Level[], span: Span) {
    const { books } = this.market;
    const book = this.market.find(levels);
    const times = this.wall.timesOf(readingMs);
    // Where the clock stepped back to before the first book, the reader refuses, and so shows nothing wrong.
    if (levels.length === 0 && times.length > 1 && readingMs < this.stored.books[0]?.receive) return true;
    // A reading that occurred twice names two moments, and the book must be right for one of them.
    return book !== undefined && times.some((atMs) => {
      const due = lastIndexBy(books, Math.min(atMs, this.#provedUntil(atMs, span)));
      return book.atMs <= atMs && books.slice(book.index, due + 1).every((each) => this.#keptBooks.has(each));
    });
  }

  /** The true time up to which a span holds. Its end is a time of sending, which our clock can only estimate. */
  #provedUntil(sinceMs: number, [, to]: Span) {
    return (this.wall.timesOf(to).find((atMs) => atMs >= sinceMs) ?? sinceMs) - LATENCY_JITTER_MS;
  }

  /** The lost trades that lie in a covered span, and those that only the tolerance puts outside one. */
  #missedByExchange() {
    const missed = { covered: [] as Trade[], excused: new Set<Trade>() };
    for (const whole of this.stored.spans("trades", "exchange")) {
      const [from, to] = this.#withoutEstimates("trades", whole);
      for (const trade of this.#lostTrades) {
        if (from < trade.atMs && trade.atMs < to) missed.covered.push(trade);
        else if (whole[0] <= trade.atMs && trade.atMs < from) missed.excused.add(trade);
        else if (to < trade.atMs && trade.atMs <= whole[1]) missed.excused.add(trade);
      }
    }
    return missed;
  }

  #missedByReceive() {
    const { wall, market: { trades } } = this;
    const missed = { covered: [] as Trade[], excused: new Set<Trade>() };
    for (const span of this.stored.spans("trades", "receive")) {
      for (const trade of this.#lostTrades) {
        const readingMs = wall.readingAt(trade.atMs);
        if (readingMs <= span[0] || readingMs > span[1]) continue;
        // A reading that occurred twice is wrongly covered only if trades were being lost both times.
        const isLostAt = (atMs: number) => {
          const last = trades[lastIndexBy(trades, atMs)];
          const beganMs = wall.timesOf(span[0]).findLast((each) => each <= atMs) ?? -Infinity;
          return last?.atMs > beganMs && !this.#keptTrades.has(last) && atMs < this.#provedUntil(atMs, span);
        };
        const others = wall.timesOf(readingMs).filter((atMs) => Math.abs(atMs - trade.atMs) > 0.001);
        if (trade.atMs < this.#provedUntil(trade.atMs, span) && others.every(isLostAt)) {
          missed.covered.push(trade);
        } else missed.excused.add(trade);
      }
    }
    return missed;
  }
}
