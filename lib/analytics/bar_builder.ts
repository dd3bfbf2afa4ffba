import type { Coverage } from "../core/coverage.ts";
import {
  add,
  type Decimal,
  divideRounded,
  type Exact,
  exact,
  multiply,
  shift,
  subtract,
} from "../core/decimal.ts";
import type { SymbolId } from "../core/events.ts";
import type { Row, Scale } from "../core/row.ts";
import { earlier, later, type Span } from "../core/spans.ts";
import { copyTimes, joinNs, nsOn, type Times, timesOf } from "../core/time.ts";
import { Flow, FlowByPrice, type PriceVolumes, type Volumes } from "./flow.ts";
import type { Calendar } from "../core/calendar.ts";
import type { Intervals } from "../core/intervals.ts";

/** One bar. Prices are in units of `priceScale`, and volumes of `sizeScale`. */
export interface Bar extends SymbolId, Volumes {
  /** The start of its interval, or the time of its first trade, in Unix nanoseconds. */
  readonly timeNs: bigint;
  /** The first price. */
  readonly open: bigint;
  /** The highest. */
  readonly high: bigint;
  /** The lowest. */
  readonly low: bigint;
  /** The last. */
  readonly close: bigint;
  /** The sum of the deltas so far, this bar's included. It starts again with each session. */
  readonly cumulativeDelta: bigint;
  /** The mean price by volume: exact sums, divided and rounded once, 8 decimals past the price's own. */
  readonly vwap: Decimal;
  /** Decimals in the prices. */
  readonly priceScale: number;
  /** Decimals in the volumes. */
  readonly sizeScale: number;
  /** Whether trades may be missing from it, because some of its time is not covered. */
  readonly hasGap: boolean;
  /** The volumes at each price, highest first; only if they were asked for. */
  readonly footprint?: readonly PriceVolumes[];
}

export interface BarRule {
  readonly intervals?: Intervals;
  readonly calendar: Calendar;
  readonly trades?: number;
  readonly volume?: Decimal;
  readonly footprint: boolean;
  readonly byExchange: boolean;
  /** True for a feed, whose coverage is not known by receive time. */
  readonly hasOnlyExchangeCoverage: boolean;
}

const VWAP_DIGITS = 8;
/** A time bar stays open this long past its end, for trades that come out of order. */
const LATENESS_MS = 60_000;

class OpenBar {
  readonly ms: number = 0;
  readonly nanosInMs: number = 0;
  /** Where its interval ends, or else its session. */
  endMs = Infinity;
  readonly flow = new Flow();
  readonly byPrice: FlowByPrice | undefined;
  open: Exact;
  high: Exact;
  low: Exact;
  close: Exact;
  notional: Exact = 0;
  /** The times of its first and its last trade. */
  readonly first: Times = timesOf(0n, 0n);
  readonly last: Times = timesOf(0n, 0n);

  constructor(ms: number, nanosInMs: number, price: Exact, hasFootprint: boolean) {
    this.ms = ms;
    this.nanosInMs = nanosInMs;
    this.open =
      this.high =
      this.low =
      this.close =
        price;
    this.byPrice = hasFootprint ? new FlowByPrice() : undefined;
  }

  add(price: Exact, side: number, size: Exact): void {
    if (price > this.high) this.high = price;
    if (price < this.low) this.low = price;
    this.close = price;
    this.notional = add(this.notional, multiply(price, size));
    this.flow.add(side, size);
    this.byPrice?.add(price, side, size);
  }

  shift(priceDigits: number, sizeDigits: number): void {
    for (const key of ["open", "high", "low", "close"] as const) this[key] = shift(this[key], priceDigits);
    this.notional = shift(this.notional, priceDigits + sizeDigits);
    this.flow.shift(sizeDigits);
    this.byPrice?.shift(priceDigits, sizeDigits);
  }
}

/** Builds one symbol's bars from its trades. */
export class BarBuilder implements Scale {
  priceScale = 0;
  sizeScale = 0;
  /** Trades that came after their bar was finished, and went into a later one. */
  lateTrades = 0;
  readonly #id: SymbolId;
  readonly #rule: BarRule;
  readonly #coverage: Coverage;
  readonly #emit: (bar: Bar) => void;
  /** Oldest first. */
  readonly #open: OpenBar[] = [];
  #finishedMs = -Infinity;
  #cumulativeDelta: Exact = 0;
  /** The times of the last trade of the bar that was finished last. */
  #previous: Times | undefined;
  /** The day of that bar's session. */
  #sessionDay = NaN;

  constructor(id: SymbolId, rule: BarRule, coverage: Coverage, emit: (bar: Bar) => void) {
    this.#id = id;
    this.#rule = rule;
    this.#coverage = coverage;
    this.#emit = emit;
  }

  add(row: Row): void {
    if (row.priceScale > this.priceScale || row.sizeScale > this.sizeScale) this.#widen(row);
    const { byExchange, intervals } = this.#rule;
    const price = shift(row.price, this.priceScale - row.priceScale);
    const ms = byExchange ? row.exchangeMs : row.recvMs;
    let bar = this.#open[this.#open.length - 1];
    if (intervals !== undefined) {
      if (bar === undefined || ms < bar.ms || ms >= bar.endMs) bar = this.#otherTimeBar(ms, price, intervals);
    } else if (bar === undefined || ms >= bar.endMs) {
      bar = this.#nextCountedBar(ms, byExchange ? row.exchangeNanosInMs : row.recvNanosInMs, price);
    }
    if (bar.flow.trades === 0) copyTimes(row, bar.first);
    copyTimes(row, bar.last);
    bar.add(price, row.side, shift(row.size, this.sizeScale - row.sizeScale));
    if (intervals === undefined && this.#isFull(bar)) this.finish();
  }

  /** Emits the bars that are still open. */
  finish(): void {
    while (this.#open.length > 0) this.#finishOldest();
  }

  /** Whether every trade of the time that a bar stands for is there. */
  #isCovered(bar: OpenBar, beginsSession: boolean): boolean {
    const { ms, endMs, first, last } = bar;
    const { byExchange, hasOnlyExchangeCoverage, intervals, calendar } = this.#rule;
    const clock = byExchange || hasOnlyExchangeCoverage ? "exchange" : "receive";
    const skewAt = (times: Times): bigint =>
      nsOn(clock, times) - nsOn(byExchange ? "exchange" : "receive", times);
    const hasAll = (span: Span): boolean => this.#coverage.hasEveryTrade(clock, span);
    if (intervals !== undefined) {
      return calendar.sessionsWithin([joinNs(ms, 0), joinNs(endMs, 0) - 1n])
        .every(([from, to]) => hasAll([from + skewAt(first), to + 1n + skewAt(last)]));
    }
    // Trades lost since the last bar's end would have been in this one, and so would those up to its session's end.
    const since = !this.#previous
      ? nsOn(clock, first)
      : beginsSession
      ? joinNs(calendar.sessionOf(this.#sessionDay)[0], 0) + skewAt(first)
      : nsOn(clock, this.#previous) + 1n;
    const until = calendar.hasSession && !this.#isFull(bar)
      ? joinNs(endMs, 0) + skewAt(last)
      : nsOn(clock, last);
    return hasAll([
      earlier(earlier(since, nsOn(clock, first)), nsOn(clock, last)),
      later(nsOn(clock, first), until),
    ]);
  }

  /** A bar by count or by volume ends with its session at the latest. */
  #nextCountedBar(ms: number, nanosInMs: number, price: Exact): OpenBar {
    const { calendar, footprint } = this.#rule;
    this.finish();
    const bar = new OpenBar(ms, nanosInMs, price, footprint);
    if (calendar.hasSession) [, bar.endMs] = calendar.sessionOf(calendar.dayAt(ms));
    this.#open.push(bar);
    return bar;
  }

  #isFull({ flow }: OpenBar): boolean {
    const { trades = Infinity, volume } = this.#rule;
    return flow.trades >= trades ||
      (volume !== undefined &&
        shift(flow.volume, volume.scale) >= shift(exact(volume.units), this.sizeScale));
  }

  /** Finds or opens the bar of a trade that is not in the newest one. */
  #otherTimeBar(ms: number, price: Exact, intervals: Intervals): OpenBar {
    const open = this.#open;
    let [startMs, endMs] = intervals.around(ms);
    if (startMs <= this.#finishedMs) {
      ({ ms: startMs, endMs } = open[0]);
      this.lateTrades++;
    }
    const index = open.findLastIndex((each) => each.ms <= startMs);
    const before: OpenBar | undefined = open[index];
    if (before?.ms === startMs) return before;
    const bar = new OpenBar(startMs, 0, price, this.#rule.footprint);
    bar.endMs = endMs;
    open.splice(index + 1, 0, bar);
    while (open[0].endMs + LATENESS_MS < startMs) this.#finishOldest();
    return bar;
  }

  #widen(row: Row): void {
    const priceDigits = Math.max(0, row.priceScale - this.priceScale);
    const sizeDigits = Math.max(0, row.sizeScale - this.sizeScale);
    for (const bar of this.#open) bar.shift(priceDigits, sizeDigits);
    this.#cumulativeDelta = shift(this.#cumulativeDelta, sizeDigits);
    this.priceScale += priceDigits;
    this.sizeScale += sizeDigits;
  }

  #finishOldest(): void {
    const bar = this.#open.shift()!;
    const { flow } = bar;
    const { priceScale, sizeScale } = this;
    const mean = flow.volume > 0
      ? divideRounded(shift(bar.notional, VWAP_DIGITS), flow.volume)
      : shift(bar.close, VWAP_DIGITS);
    const { calendar } = this.#rule;
    const beginsSession = calendar.hasSession && calendar.dayAt(bar.ms) !== this.#sessionDay;
    if (beginsSession) [this.#sessionDay, this.#cumulativeDelta] = [calendar.dayAt(bar.ms), 0];
    this.#finishedMs = bar.ms;
    this.#cumulativeDelta = add(this.#cumulativeDelta, subtract(flow.bought, flow.sold));
    this.#emit({
      venue: this.#id.venue,
      symbol: this.#id.symbol,
      timeNs: joinNs(bar.ms, bar.nanosInMs),
      open: BigInt(bar.open),
      high: BigInt(bar.high),
      low: BigInt(bar.low),
      close: BigInt(bar.close),
      ...flow.volumes(),
      cumulativeDelta: BigInt(this.#cumulativeDelta),
      vwap: { units: BigInt(mean), scale: priceScale + VWAP_DIGITS },
      priceScale,
      sizeScale,
      hasGap: !this.#isCovered(bar, beginsSession),
      footprint: bar.byPrice?.levels(),
    });
    this.#previous = bar.last;
  }
}
