import { type Exact, exact } from "../../core/decimal.ts";
import { type Gap, type StreamName, STREAMS, type SymbolId } from "../../core/events.ts";
import { ASK, BID, Row, UNKNOWN } from "../../core/row.ts";
import { later } from "../../core/spans.ts";
import { copyTimes, joinNs, type Times } from "../../core/time.ts";
import type { SymbolIntake } from "../importer.ts";
import type { LevelChanges } from "./level_changes.ts";
import { keepTimes } from "./record.ts";

type OpenGap = Omit<Gap, keyof SymbolId> & { readonly fromExchangeNs: bigint };

/** Hands one symbol's trades, book and gaps to the intake, with prices at the smallest scale so far. */
export class SymbolOutput {
  readonly name: string;
  readonly #intake: SymbolIntake;
  readonly #row: Row;
  /** The last moment at which the file spoke for each stream. */
  readonly #reached: Record<StreamName, Times | undefined> = { book: undefined, trades: undefined };
  readonly #gaps: Record<StreamName, OpenGap | undefined> = { book: undefined, trades: undefined };
  #priceScale = 0;
  /** How many of DBN's units of 1e-9 make one unit of the scale. */
  #divisor = 1e9;

  constructor(id: SymbolId, intake: SymbolIntake) {
    this.name = id.symbol;
    this.#intake = intake;
    this.#row = new Row(id);
    this.#row.isTrade = true;
  }

  /** `side` is the aggressor's own. DBN's sequence is left out, as it repeats and would pass for a trade id. */
  trade(times: Times, side: number, price: Exact, size: number): void {
    const row = this.#row;
    this.#widenFor(price);
    copyTimes(times, row);
    // A row names the side that was taken, so a buy is ASK.
    row.side = side === BID ? ASK : side === ASK ? BID : UNKNOWN;
    row.price = this.#scaled(price);
    row.priceScale = this.#priceScale;
    row.size = size;
    row.sizeScale = 0;
    this.#intake.trade(row);
  }

  /** Says that the file would have had a trade at this time, had there been one. */
  reachTrades(times: Times): void {
    if (!this.#reached.trades) this.#intake.reach("trades", keepTimes(times));
    this.#reached.trades = keepTimes(times, this.#reached.trades);
  }

  /** Ends an event of the book. One that changed no level gives no message. */
  book(times: Times, levels: LevelChanges, asSnapshot: boolean): void {
    this.#reached.book = keepTimes(times, this.#reached.book);
    let changes = levels.takeChanges();
    if (asSnapshot) changes = levels.snapshot();
    else if (changes.length === 0) return;
    for (const level of changes) this.#widenFor(level.price);
    for (const level of changes) level.price = this.#scaled(level.price);
    this.#intake.book({
      kind: asSnapshot ? "snapshot" : "diff",
      venueSeq: undefined,
      changes,
      priceScale: this.#priceScale,
      sizeScale: 0,
      exchangeMs: times.exchangeMs,
      exchangeNanosInMs: times.exchangeNanosInMs,
      recvMs: times.recvMs,
      recvNanosInMs: times.recvNanosInMs,
    });
  }

  /** Starts a gap at the stream's last good moment, or `now` if it had none. False if one is open. */
  openGap(stream: StreamName, cause: string, now: Times): boolean {
    if (this.#gaps[stream]) return false;
    const from = this.#reached[stream] ?? now;
    this.#gaps[stream] = {
      stream,
      cause,
      fromNs: joinNs(from.recvMs, from.recvNanosInMs),
      fromExchangeNs: joinNs(from.exchangeMs, from.exchangeNanosInMs),
    };
    return true;
  }

  /** Starts a gap in each stream that has begun. */
  interrupt(cause: string): void {
    for (const stream of STREAMS) {
      const reached = this.#reached[stream];
      if (reached) this.openGap(stream, cause, reached);
    }
  }

  /** Ends the stream's gap, and says whether it had one. */
  closeGap(stream: StreamName, now: Times): boolean {
    const gap = this.#gaps[stream];
    if (!gap) return false;
    this.#gaps[stream] = undefined;
    this.#intake.gap({
      ...gap,
      toNs: later(gap.fromNs, joinNs(now.recvMs, now.recvNanosInMs)),
      toExchangeNs: later(gap.fromExchangeNs, joinNs(now.exchangeMs, now.exchangeNanosInMs)),
    });
    return true;
  }

  /**
   * In a file of whole days, an open gap lasts until `endOfDays`. Otherwise the next day's file
   * would join this one, and the rest of the day would count as covered.
   */
  finish(endOfDays: Times | undefined): void {
    for (const stream of STREAMS) {
      const [reached, gap] = [this.#reached[stream], this.#gaps[stream]];
      if (reached) this.#intake.reach(stream, reached);
      if (endOfDays) this.closeGap(stream, endOfDays);
      else if (gap) this.#intake.gap(gap);
    }
  }

  #widenFor(price: Exact): void {
    const fraction = typeof price === "number" ? price : Number(price % 1_000_000_000n);
    // The quotient of a safe integer is whole only if the division is exact, and this is faster than `%`.
    while (!Number.isInteger(fraction / this.#divisor)) {
      this.#divisor /= 10;
      this.#priceScale++;
    }
  }

  #scaled(price: Exact): Exact {
    return typeof price === "number" ? price / this.#divisor : exact(price / BigInt(this.#divisor));
  }
}
