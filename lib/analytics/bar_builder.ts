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
import { copyTimes, joinNs, type Times, timesOf } from "../core/time.ts";
import { Flow, FlowByPrice, type PriceVolumes, type Volumes } from "./flow.ts";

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
  /** The sum of the deltas so far, this bar's included. */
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
  readonly intervalMs?: number;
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

  constructor(id: SymbolId, rule: BarRule, coverage: Coverage, emit: (bar: Bar) => void) {
    this.#id = id;
    this.#rule = rule;
    this.#coverage = coverage;
    this.#emit = emit;
  }

  add(row: Row): void {
    if (row.priceScale > this.priceScale || row.sizeScale > this.sizeScale) this.#widen(row);
    const { byExchange, intervalMs } = this.#rule;
    const price = shift(row.price, this.priceScale - row.priceScale);
    const ms = byExchange ? row.exchangeMs : row.recvMs;
    let bar = this.#open[this.#open.length - 1];
    if (intervalMs !== undefined) {
      if (bar === undefined || ms < bar.ms || ms >= bar.ms + intervalMs) {
        bar = this.#otherTimeBar(ms, price, intervalMs);
      }
    } else if (bar === undefined) {
      this.#open.push(
        bar = new OpenBar(
          ms,
          byExchange ? row.exchangeNanosInMs : row.recvNanosInMs,
          price,
          this.#rule.footprint,
        ),
      );
    }
    if (bar.flow.trades === 0) copyTimes(row, bar.first);
    copyTimes(row, bar.last);
    bar.add(price, row.side, shift(row.size, this.sizeScale - row.sizeScale));
    if (intervalMs === undefined && this.#isFull(bar)) this.finish();
  }

  /** Emits the bars that are still open. */
  finish(): void {
    while (this.#open.length > 0) this.#finishOldest();
  }

  /** Whether every trade of the time that a bar stands for is there. */
  #isCovered({ ms, first, last }: OpenBar): boolean {
    const { byExchange, hasOnlyExchangeCoverage, intervalMs } = this.#rule;
    const asksByExchange = byExchange || hasOnlyExchangeCoverage;
    const timeOf = (times: Times, isExchange = asksByExchange): bigint =>
      isExchange
        ? joinNs(times.exchangeMs, times.exchangeNanosInMs)
        : joinNs(times.recvMs, times.recvNanosInMs);
    let span: Span;
    if (intervalMs === undefined) {
      // Trades lost since the last bar's end would have been in this one.
      const from = this.#previous ? earlier(timeOf(first), timeOf(this.#previous) + 1n) : timeOf(first);
      span = [earlier(from, timeOf(last)), later(timeOf(first), timeOf(last))];
    } else {
      const skewAt = (times: Times): bigint => timeOf(times) - timeOf(times, byExchange);
      span = [joinNs(ms, 0) + skewAt(first), joinNs(ms + intervalMs, 0) + skewAt(last)];
    }
    return this.#coverage.hasEveryTrade(asksByExchange ? "exchange" : "receive", span);
  }

  #isFull({ flow }: OpenBar): boolean {
    const { trades = Infinity, volume } = this.#rule;
    return flow.trades >= trades ||
      (volume !== undefined &&
        shift(flow.volume, volume.scale) >= shift(exact(volume.units), this.sizeScale));
  }

  /** Finds or opens the bar of a trade that is not in the newest one. */
  #otherTimeBar(ms: number, price: Exact, intervalMs: number): OpenBar {
    const open = this.#open;
    let startMs = Math.floor(ms / intervalMs) * intervalMs;
    if (startMs <= this.#finishedMs) {
      startMs = open[0].ms;
      this.lateTrades++;
    }
    const index = open.findLastIndex((each) => each.ms <= startMs);
    const before: OpenBar | undefined = open[index];
    if (before?.ms === startMs) return before;
    const bar = new OpenBar(startMs, 0, price, this.#rule.footprint);
    open.splice(index + 1, 0, bar);
    while (open[0].ms + intervalMs + LATENESS_MS < startMs) this.#finishOldest();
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
      hasGap: !this.#isCovered(bar),
      footprint: bar.byPrice?.levels(),
    });
    this.#previous = bar.last;
  }
}
