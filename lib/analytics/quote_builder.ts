import type { Calendar } from "../core/calendar.ts";
import { type Coverage, JITTER_NS } from "../core/coverage.ts";
import { add, type Exact, shift, subtract } from "../core/decimal.ts";
import type { SymbolId } from "../core/events.ts";
import type { Intervals } from "../core/intervals.ts";
import { ASK, BID, type Scale } from "../core/row.ts";
import { earlier, later } from "../core/spans.ts";
import {
  copyTimes,
  type Instant,
  joinNs,
  msOf,
  msOn,
  nanosInMsOn,
  nsOn,
  type TimeBase,
  type Times,
  timesOf,
} from "../core/time.ts";
import type { BookStep } from "../source/book_steps.ts";

/** The places of a level's four cells in `QuoteRow.levels`. */
export const [BID_PRICE, BID_SIZE, ASK_PRICE, ASK_SIZE, LEVEL_CELLS] = [0, 1, 2, 3, 4];

/** One row of quotes as hot loops see it. It is valid until the next. */
export interface QuoteRow extends Scale {
  readonly id: SymbolId;
  readonly ms: number;
  readonly nanosInMs: number;
  /** Of the last message that went into the book. */
  readonly times: Times;
  readonly hasGap: boolean;
  readonly ofi: Exact;
  /** Four cells for each level, best first. A size of 0 means that there is no such level. */
  readonly levels: readonly Exact[];
}

export interface QuoteRule {
  readonly depth: number;
  readonly clock: TimeBase;
  readonly calendar: Calendar;
  /** Without it, each change of the levels is a row. */
  readonly grid: Intervals | undefined;
  readonly from: Instant;
  readonly fromNs: bigint;
  readonly toNs: bigint;
  /** True for a feed, whose coverage is not known by receive time. */
  readonly hasOnlyExchangeCoverage: boolean;
}

/**
 * What one side's best level gained: Cont, Kukanov and Stoikov, "The Price Impact of Order Book Events" (2014).
 * A better price adds its size, a worse one takes the old size away, and an empty side is worse than any price.
 */
function gainAt(before: readonly Exact[], after: readonly Exact[], price: number): Exact {
  const [oldSize, newSize] = [before[price + 1], after[price + 1]];
  if (oldSize === 0 || newSize === 0 || before[price] === after[price]) return subtract(newSize, oldSize);
  return after[price] > before[price] === (price === BID_PRICE) ? newSize : subtract(0, oldSize);
}

/** Makes one symbol's quotes from its book after each message. It is its own row. */
export class QuoteBuilder implements QuoteRow {
  readonly id: SymbolId;
  readonly times: Times = timesOf(0n, 0n);
  ms = 0;
  nanosInMs = 0;
  hasGap = false;
  ofi: Exact = 0;
  levels: Exact[];
  priceScale = 0;
  sizeScale = 0;
  readonly #rule: QuoteRule;
  readonly #coverage: Coverage;
  #spare: Exact[];
  #flow: Exact = 0;
  #hasBook = false;
  /** Whether the last message was of a recovery snapshot, whose times say nothing of when the book was whole. */
  #isFromRecovery = false;
  #isInRange = false;
  /** The next time of the grid; undefined until the book has a time to begin at. */
  #gridMs: number | undefined = undefined;
  #sessionDay = NaN;
  /** Where the time begins that `#flow` is summed over. */
  #sinceMs = 0;
  #sinceNanosInMs = 0;
  /** Whole milliseconds that are known to be covered, so that most rows need no bigint. */
  #coveredAfterMs = Infinity;
  #coveredBeforeMs = 0;

  constructor({ id, coverage }: BookStep, rule: QuoteRule) {
    this.id = id;
    this.#rule = rule;
    this.#coverage = coverage;
    this.levels = new Array<Exact>(LEVEL_CELLS * rule.depth).fill(0);
    this.#spare = [...this.levels];
  }

  /** Becomes the next row of the grid, if that is before a message which has not been applied. */
  takeGridRowBefore({ times, isRecovery }: BookStep): boolean {
    if (isRecovery || this.#rule.grid === undefined) return false;
    const { clock } = this.#rule;
    return this.#takeGridRowUpTo(msOn(clock, times) - +(nanosInMsOn(clock, times) === 0));
  }

  /** The same when no message is left. The grid ends where the data or the range does. */
  takeLastGridRow(): boolean {
    if (this.#rule.grid === undefined) return false;
    const { clock, toNs } = this.#rule;
    const endNs = (this.#coverage.extent(this.#coverageClock)?.[1] ?? 0n) - this.#skewNs;
    return this.#takeGridRowUpTo(msOf(earlier(toNs, later(endNs, nsOn(clock, this.times)))));
  }

  /** Takes in a message, and returns whether that has made this a row. */
  apply(step: BookStep): boolean {
    const { clock, calendar, grid, from, depth } = this.#rule;
    const ms = msOn(clock, step.times);
    if (!this.#hasBook || (this.#sinceMs === 0 && ms > 0)) this.#sumFrom(nsOn(clock, step.times));
    else if (this.#isFromRecovery && !step.isRecovery) this.#leaveRecovery();
    copyTimes(step.times, this.times);
    this.#isFromRecovery = step.isRecovery;
    this.#isInRange ||= !step.isRecovery && from.offsetOf(step.times) >= 0;
    const hadBook = this.#hasBook;
    this.#hasBook = true;
    if (step.rank >= depth || !this.#copyLevels(step) || !this.#isInRange || !calendar.holds(ms)) {
      return false;
    }
    this.#enterSession(ms);
    if (hadBook) {
      const [before, after] = [this.#spare, this.levels];
      this.#flow = add(
        this.#flow,
        subtract(gainAt(before, after, BID_PRICE), gainAt(before, after, ASK_PRICE)),
      );
    }
    if (grid === undefined) this.#becomeRow(ms, nanosInMsOn(clock, step.times));
    return grid === undefined;
  }

  /** Returns whether the levels have changed. The old ones are then in `#spare`. */
  #copyLevels({ book: { sides }, scale }: BookStep): boolean {
    if (scale.priceScale !== this.priceScale || scale.sizeScale !== this.sizeScale) this.#widen(scale);
    const before = this.levels;
    const after = this.#spare;
    sides[BID].copyTop(this.#rule.depth, after, BID_PRICE, LEVEL_CELLS);
    sides[ASK].copyTop(this.#rule.depth, after, ASK_PRICE, LEVEL_CELLS);
    for (let i = 0; i < after.length; i++) {
      if (after[i] === before[i]) continue;
      this.levels = after;
      this.#spare = before;
      return true;
    }
    return false;
  }

  #widen({ priceScale, sizeScale }: Scale): void {
    const digits = [priceScale - this.priceScale, sizeScale - this.sizeScale];
    this.levels = this.levels.map((cell, i) => shift(cell, digits[i % 2]));
    this.#flow = shift(this.#flow, digits[1]);
    [this.priceScale, this.sizeScale] = [priceScale, sizeScale];
  }

  #sumFrom(ns: bigint): void {
    const start = later(ns, this.#rule.fromNs);
    [this.#sinceMs, this.#sinceNanosInMs] = [msOf(start), Number(start % 1_000_000n)];
    // Lines without times have no place on a grid.
    this.#gridMs = ns === 0n ? undefined : this.#rule.grid?.startFrom(msOf(start + 999_999n));
  }

  /** A recovery snapshot is the book at the stream's first tick. */
  #leaveRecovery(): void {
    const firstNs = this.#coverage.firstEvidence("book")?.exchange ?? 0n;
    const skewNs = this.#skewNs;
    if (firstNs > 0n) copyTimes(timesOf(firstNs, later(0n, firstNs - skewNs)), this.times);
    this.#sumFrom(firstNs > 0n ? nsOn(this.#rule.clock, this.times) : 0n);
    this.#isFromRecovery = false;
  }

  #takeGridRowUpTo(lastMs: number): boolean {
    if (this.#isFromRecovery) this.#leaveRecovery();
    const ms = this.#gridMs;
    if (ms === undefined || ms > lastMs) return false;
    this.#enterSession(ms);
    this.#becomeRow(ms, 0);
    this.#gridMs = this.#rule.grid!.startFrom(ms + 1);
    return true;
  }

  /** Nothing is summed across the pause between two sessions. */
  #enterSession(ms: number): void {
    const { calendar } = this.#rule;
    if (!calendar.hasSession || calendar.dayAt(ms) === this.#sessionDay) return;
    const [startMs] = calendar.sessionOf(this.#sessionDay = calendar.dayAt(ms));
    this.#flow = 0;
    if (startMs > this.#sinceMs) [this.#sinceMs, this.#sinceNanosInMs] = [startMs, 0];
  }

  #becomeRow(ms: number, nanosInMs: number): void {
    this.ms = ms;
    this.nanosInMs = nanosInMs;
    this.hasGap = !this.#isCovered();
    this.ofi = this.#flow;
    this.#flow = 0;
    this.#sinceMs = ms;
    this.#sinceNanosInMs = nanosInMs;
  }

  get #coverageClock(): TimeBase {
    return this.#rule.hasOnlyExchangeCoverage ? "exchange" : this.#rule.clock;
  }

  /** How far the clock of the coverage is ahead of the rows', by the last message. */
  get #skewNs(): bigint {
    return nsOn(this.#coverageClock, this.times) - nsOn(this.#rule.clock, this.times);
  }

  /** A row rests on the time since the row before, for its flow, and on that since the last message, for its book. */
  #isCovered(): boolean {
    const { clock } = this.#rule;
    const startMs = Math.min(this.#sinceMs, msOn(clock, this.times), this.ms);
    if (startMs > this.#coveredAfterMs && this.ms < this.#coveredBeforeMs) return true;
    const [coverage, base, skewNs] = [this.#coverage, this.#coverageClock, this.#skewNs];
    const [ns, messageNs] = [joinNs(this.ms, this.nanosInMs), nsOn(clock, this.times)];
    const startNs = earlier(ns, earlier(joinNs(this.#sinceMs, this.#sinceNanosInMs), messageNs));
    // Evidence ends when the last message was sent, which is a little before it arrived.
    const provedNs = coverage.lastEvidence("book")?.receive ?? 0n;
    const isLastArrival = base === "receive" && ns === messageNs && ns > provedNs &&
      ns - provedNs < JITTER_NS;
    const endNs = isLastArrival ? provedNs : ns + skewNs;
    // The difference of a feed's clocks varies, which must not move a row's start to before the first message.
    const firstNs = base === clock ? 0n : coverage.firstEvidence("book")?.[base] ?? 0n;
    const untilNs = coverage.coveredUntil("book", base, earlier(endNs, later(firstNs, startNs + skewNs)));
    if (untilNs === undefined) return false;
    if (base === clock) [this.#coveredAfterMs, this.#coveredBeforeMs] = [msOf(startNs), msOf(untilNs)];
    return endNs <= untilNs;
  }
}
