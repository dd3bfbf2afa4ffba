import { type Decimal, normalize, parseDecimal } from "../../core/decimal.ts";
import { OrderflowError } from "../../core/errors.ts";
import { ASK, BID, UNKNOWN } from "../../core/row.ts";
import type { Entry, SymbolOutput } from "../shared/symbol_output.ts";
import { Levels } from "../../book/levels.ts";
import type { LagWatch } from "../shared/lag_watch.ts";
import type { Shortfalls } from "./shortfalls.ts";
import {
  DEPTH_LEVEL,
  type MarketData,
  type Metadata,
  type Quote,
  type ServerMessage,
  type WireDecimal,
} from "./schema.ts";

export const CQG_VENUE = "CQG";
export const PROOFS = { book: "liveness", trades: "liveness" } as const;
const INTERRUPTED = 1;
const TRADE = 0;
const BEST_SIDES: Record<number, number> = { 1: BID, 2: ASK };
const DEPTH_SIDES: Record<number, number> = { 3: BID, 4: ASK };
/** Sales conditions: hit, take, buyer was the aggressor, seller was. */
const AGGRESSORS: Record<number, number> = { 1: BID, 2: ASK, 4: ASK, 5: BID };
const LOSES_TRADES = 3;
/** Levels are kinds of feed, and not in order: 5 and 6 give only settlements, and 7 gives all that 4 does. */
const DEPTH_LEVELS = [DEPTH_LEVEL, 7];
const BEST_LEVEL = 3;
const TRADE_LEVELS = [1, 2, BEST_LEVEL, ...DEPTH_LEVELS];
/** Trades with and without volumes that alternate within this time make one gap. It grows with each gap, so that a day has few. */
const SOUND_AGAIN_MS = 5000;

const decimalOf = ({ significand = 0, exponent = 0 }: WireDecimal): Decimal =>
  normalize(BigInt(significand), -exponent);

/** The decimal that a scale stands for. A binary fraction such as 1/128 has an exact one, however long. */
export function priceFactor(scale: number | undefined): Decimal {
  if (scale === undefined || !(scale > 0) || scale === Infinity) {
    throw new OrderflowError(`the price scale ${scale} is not above 0`);
  }
  return parseDecimal(Number.isInteger(scale * 2 ** 30) && scale < 1 ? scale.toFixed(30) : String(scale));
}

/** The venue's time of the last live quote in a message. A snapshot's quotes have the times of their last change. */
export function venueMsOf({ quotes = [], isSnapshot }: MarketData, baseMs: number): number | undefined {
  const offsetMs = quotes.findLast((quote) => quote.quoteUtcTime !== undefined)?.quoteUtcTime;
  return isSnapshot || offsetMs === undefined ? undefined : timeMsOf(offsetMs, baseMs);
}

const timeMsOf = (offsetMs: number, baseMs: number): number => Math.min(1e13, Math.max(0, baseMs + offsetMs));

/** The server's own time, in a message that tells it. */
export function serverMsOf({ pong, logonResult }: ServerMessage, baseMs: number): number | undefined {
  const offsetMs = pong?.pongUtcTime ?? logonResult?.serverTime;
  return offsetMs === undefined ? undefined : baseMs + offsetMs;
}

/** Leaves of any other quote only its time, which holds for the quotes after it. */
export function tradesOnly(data: MarketData): MarketData {
  const quotes = data.quotes?.map((quote) =>
    quote.type === TRADE ? quote : { quoteUtcTime: quote.quoteUtcTime }
  );
  return { ...data, quotes };
}

/** A name is about to get a new handler. If it now stands for another contract, this opens the gap and returns its detail. */
export function noteRoll(
  { output, handler, contractSymbol }: {
    output: SymbolOutput;
    handler?: ContractHandler;
    contractSymbol?: string;
  },
  metadata: Metadata,
): string | undefined {
  if (!handler && (contractSymbol ?? metadata.contractSymbol) === metadata.contractSymbol) return undefined;
  const detail = `from ${contractSymbol} to ${metadata.contractSymbol}`;
  output.openGap({ stream: "both", cause: "contract-roll", detail });
  return detail;
}

/** Turns one contract's market data into messages and evidence. It has no socket. */
export class ContractHandler {
  readonly contractId: number;
  /** How long after the exchange CQG passes this contract's data on, for a user without real-time rights. */
  readonly delayMs: number;
  readonly #output: SymbolOutput;
  readonly #shortfalls: Shortfalls;
  readonly #socket: LagWatch;
  readonly #volumeFactor: Decimal;
  #priceFactor: Decimal;
  #depthLimit: number | undefined;
  /** The level of data that CQG granted. */
  #level = DEPTH_LEVEL;
  /** Whether the book is made of the best bid and ask, for want of depth. */
  #usesBest = false;
  #hasSeenDepth = false;
  #hasSnapshot = false;
  #isInterrupted = false;
  /** The whole depth, when the output gets only a part of it. */
  readonly #whole = new Levels();
  #best: (Entry | undefined)[] = [];
  /** The levels whose last quote had no volume, by side and price. */
  readonly #unknownLevels = new Set<string>();
  #tradeWithoutVolumeAtMs = -Infinity;
  #soundAgainMs = SOUND_AGAIN_MS;

  constructor(
    output: SymbolOutput,
    metadata: Metadata,
    depthLimit: number | undefined,
    shortfalls: Shortfalls,
    socket: LagWatch,
  ) {
    this.contractId = metadata.contractId ?? 0;
    this.delayMs = metadata.marketDataDelay ?? 0;
    this.#output = output;
    this.#shortfalls = shortfalls;
    this.#socket = socket;
    this.#priceFactor = priceFactor(metadata.correctPriceScale);
    this.#volumeFactor = decimalOf(metadata.volumeScale ?? { significand: 1 });
    this.#depthLimit = depthLimit;
    output.delayMs = this.delayMs;
  }

  get hasSnapshot(): boolean {
    return this.#hasSnapshot;
  }

  /** When CQG passed a message on, by the exchange's clock. */
  sentMsOf(data: MarketData, baseMs: number): number | undefined {
    const venueMs = venueMsOf(data, baseMs);
    return venueMs && venueMs + this.delayMs;
  }

  /** Takes a status that is no failure. CQG restores an interrupted subscription by itself. */
  onStatus(statusCode: number, level: number | undefined, nextSeq: () => number): void {
    this.#isInterrupted = statusCode === INTERRUPTED;
    if (this.#isInterrupted) this.#output.openGap({ stream: "both", cause: "interrupted" });
    else if (statusCode === 0) this.grant(level ?? this.#level, nextSeq);
  }

  /** Shows this many levels of a side from now on. */
  setDepth(levels: number, nextSeq: () => number): void {
    const output = this.#output;
    if (levels === this.#depthLimit) return;
    const wasWhole = this.#depthLimit === undefined;
    this.#depthLimit = levels;
    // Any other book is made anew by its next snapshot.
    if (this.#usesBest || !this.#hasSnapshot) return;
    if (wasWhole) {
      const { priceScale, sizeScale } = output.book;
      this.#whole.applyMessage({
        ...output.message("snapshot", 0, output.book.snapshot(), 0),
        priceScale,
        sizeScale,
      });
    }
    this.#applyLevels([], false, nextSeq(), undefined);
  }

  /** Takes the level that CQG granted. Less than depth is a gap for as long as it lasts. */
  grant(level: number, nextSeq: () => number): void {
    const output = this.#output;
    const hadDepth = DEPTH_LEVELS.includes(this.#level);
    this.#level = level;
    const hasTrades = TRADE_LEVELS.includes(level);
    if (!DEPTH_LEVELS.includes(level) && (output.streams.includes("book") || !hasTrades)) {
      const effect = level === BEST_LEVEL
        ? "its book has the best bid and ask only"
        : `it has no book${hasTrades ? "" : " and no trades"}`;
      const detail = `CQG granted level ${level} for ${output.id.symbol}, not ${DEPTH_LEVEL}: ${effect}`;
      this.#shortfalls.begin("no-depth", hasTrades ? "book" : "both", detail);
      this.#usesBest = true;
      // The depth that was known is no longer kept up to date.
      if (hadDepth && output.book.count > 0) this.#applyLevels([], true, nextSeq(), undefined);
    }
    if (!hasTrades) return;
    // The trades flow again from here. The book is not whole before its next snapshot.
    if (output.hasGap("no-depth", "both")) {
      const detail = "no snapshot has come since the grant was restored";
      output.openGap({
        stream: "book",
        cause: "no-depth",
        since: this.#socket.lastSent,
        outlastsSnapshot: true,
        detail,
      });
    }
    this.#shortfalls.end("no-depth", "both");
    if (!output.evidence.trades.first) output.prove("trades", output.timeline.at(), this.#socket);
  }

  /** `nextSeq` numbers the messages, as CQG does not. Returns how many quotes could not be used. */
  apply(data: MarketData, baseMs: number, nextSeq: () => number): number {
    const output = this.#output;
    const { quotes = [], isSnapshot = false } = data;
    if (!this.#isInterrupted && quotes.length > 0) output.closeGaps("interrupted");
    if (isSnapshot && data.correctPriceScale !== undefined) {
      this.#priceFactor = priceFactor(data.correctPriceScale);
    }
    if (!isSnapshot && quotes.length === 0) return 0;
    this.#noteCollapsing(data.collapsingLevel ?? 0);
    output.widen({ priceScale: this.#priceFactor.scale });
    const startsAnew = this.#chooseQuotes(data) || isSnapshot;
    if (startsAnew) this.#unknownLevels.clear();
    const sides = this.#usesBest ? BEST_SIDES : DEPTH_SIDES;
    const hasBook = output.streams.includes("book") &&
      (DEPTH_LEVELS.includes(this.#level) || this.#level === BEST_LEVEL);
    const levels: Entry[] = [];
    let timeMs: number | undefined;
    let levelsMs: number | undefined;
    let unusable = 0;
    for (const quote of quotes) {
      // A time holds for the quotes after it too, whatever their type.
      if (quote.quoteUtcTime !== undefined) timeMs = timeMsOf(quote.quoteUtcTime, baseMs);
      // A snapshot's trade is only the last one known.
      const isTrade = quote.type === TRADE && !isSnapshot;
      const side = isTrade ? AGGRESSORS[quote.salesCondition ?? 0] ?? UNKNOWN : sides[quote.type ?? -1];
      if (side === undefined || !(isTrade || hasBook)) continue;
      const entry = this.#entryOf(side, quote);
      if (!entry) unusable++;
      if (isTrade) this.#applyTrade(entry, nextSeq, timeMs);
      else if (entry) {
        this.#unknownLevels.delete(`${side} ${quote.scaledPrice}`);
        levels.push(entry);
        levelsMs = timeMs;
      } else if (!this.#usesBest) {
        this.#unknownLevels.add(`${side} ${quote.scaledPrice}`);
        this.#shortfalls.begin(
          "no-volume",
          "book",
          `CQG sends levels of ${output.id.symbol} without a volume or a price`,
        );
      }
    }
    if (this.#unknownLevels.size === 0 && (startsAnew || levels.length > 0)) {
      this.#shortfalls.end("no-volume", "book");
    }
    if (startsAnew && !this.#usesBest) this.#shortfalls.end("no-depth", "book");
    // A snapshot's quotes carry the times at which they last changed, if any; it is as of now.
    if (startsAnew || levels.length > 0) {
      this.#applyLevels(levels, startsAnew, nextSeq(), isSnapshot ? undefined : levelsMs);
    }
    const sent = this.#socket.lastSent;
    output.prove("trades", sent, this.#socket);
    if (startsAnew || output.evidence.book.first) output.prove("book", sent, this.#socket);
    return unusable;
  }

  /**
   * Best quotes may briefly disagree with the depth, so they count only where there is none.
   * Returns whether that has changed with this message.
   */
  #chooseQuotes({ quotes = [], isSnapshot }: MarketData): boolean {
    if (!DEPTH_LEVELS.includes(this.#level) || !this.#output.streams.includes("book")) return false;
    const has = (sides: Record<number, number>): boolean => quotes.some(({ type = -1 }) => type in sides);
    this.#hasSeenDepth = has(DEPTH_SIDES) || (this.#hasSeenDepth && !isSnapshot);
    const isEmpty = (quote: Quote): boolean => this.#entryOf(BID, quote)?.size.units === 0n;
    const hasBest = quotes.some((quote) => (quote.type ?? -1) in BEST_SIDES && !isEmpty(quote));
    const usedBest = this.#usesBest;
    this.#usesBest = !this.#hasSeenDepth && (hasBest || (usedBest && !isSnapshot));
    if (this.#usesBest && !this.#output.hasGap("no-depth", "book")) {
      const detail =
        `CQG sends no depth for ${this.#output.id.symbol}: its book has the best bid and ask only`;
      this.#shortfalls.begin("no-depth", "book", detail);
    }
    return usedBest !== this.#usesBest;
  }

  #entryOf(side: number, { volume, scaledVolume, scaledPrice }: Quote): Entry | undefined {
    const size = volume ? decimalOf(volume) : this.#oldVolume(scaledVolume);
    if (size === undefined || size.units < 0n || scaledPrice === undefined) return undefined;
    const { units, scale } = this.#priceFactor;
    return { side, price: { units: BigInt(scaledPrice) * units, scale }, size };
  }

  #applyTrade(entry: Entry | undefined, nextSeq: () => number, timeMs: number | undefined): void {
    const output = this.#output;
    const nowMs = output.timeline.clock.elapsed();
    if (!entry) {
      this.#tradeWithoutVolumeAtMs = nowMs;
      this.#shortfalls.begin(
        "no-volume",
        "trades",
        `CQG sends trades of ${output.id.symbol} without a volume or a price`,
      );
    } else if (entry.size.units > 0n) {
      // A volume of zero clears a quote; it is no trade.
      if (output.hasGap("no-volume", "trades") && nowMs - this.#tradeWithoutVolumeAtMs > this.#soundAgainMs) {
        this.#shortfalls.end("no-volume", "trades", timeMs);
        this.#soundAgainMs *= 4;
      }
      output.publish(output.compose("trade", nextSeq(), [entry], this.#stamp(timeMs)));
    }
  }

  /** A quote's time, or where it has none, the venue's time of its message as far as that is known. */
  #stamp(timeMs: number | undefined): bigint | undefined {
    const { timeline } = this.#output;
    const { venueMs = timeline.hasVenueTime ? timeline.venueNowMs() : undefined } = this.#socket.lastSent;
    const ms = timeMs ?? (venueMs === undefined ? undefined : Math.floor(venueMs) - this.delayMs);
    return ms === undefined ? undefined : BigInt(Math.max(0, ms)) * 1_000_000n;
  }

  #oldVolume(scaled: number | undefined): Decimal | undefined {
    return scaled === undefined
      ? undefined
      : normalize(BigInt(scaled) * this.#volumeFactor.units, this.#volumeFactor.scale);
  }

  #applyLevels(levels: Entry[], isSnapshot: boolean, seq: number, timeMs: number | undefined): void {
    const output = this.#output;
    const hasDepth = !this.#usesBest;
    this.#hasSnapshot ||= isSnapshot;
    if (!hasDepth) {
      if (isSnapshot) this.#best = [];
      for (const level of levels) this.#best[level.side] = level.size.units === 0n ? undefined : level;
    }
    const entries = hasDepth ? levels : this.#best.filter((level) => level !== undefined);
    const message = output.compose(isSnapshot ? "snapshot" : "diff", seq, entries, this.#stamp(timeMs));
    if (hasDepth && this.#depthLimit !== undefined) {
      this.#whole.applyMessage(message);
      message.changes = this.#whole.snapshot().filter(({ rank }) => rank < this.#depthLimit!);
    } else if (hasDepth) return output.publish(message);
    if (isSnapshot) output.publish(message);
    else output.publishWholeBook(message);
  }

  #noteCollapsing(level: number): void {
    const output = this.#output;
    if (level === 0) return output.closeGaps("collapsed");
    const stream = level >= LOSES_TRADES ? "both" : "book";
    output.openGap({
      stream,
      cause: "collapsed",
      outlastsSnapshot: true,
      detail: `collapsing level ${level}`,
    });
  }
}
