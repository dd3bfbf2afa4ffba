import type { Depth, Level } from "../book/depth.ts";
import { yieldToEventLoop } from "../core/clock.ts";
import type { Decimal } from "../core/decimal.ts";
import { UsageError } from "../core/errors.ts";
import type { SymbolId } from "../core/events.ts";
import { Intervals, parseInterval } from "../core/intervals.ts";
import { LIMITS } from "../core/limits.ts";
import type { Cursor } from "../core/row.ts";
import { Instant, joinNs, nsOn, U64_END } from "../core/time.ts";
import { commonClockOf, type OpenSources, openSources } from "../source/open_sources.ts";
import { readerOf } from "../source/readers.ts";
import type { Source, SourceOptions } from "../source/source.ts";
import { ASK_PRICE, BID_PRICE, LEVEL_CELLS, type QuoteRow } from "./quote_builder.ts";
import { QuoteCursor } from "./quote_cursor.ts";
import { IMBALANCE_SCALE, imbalanceOf, midOf, spreadOf } from "./quote_measures.ts";

/** The top of a book at one time. */
export interface Quote extends SymbolId, Depth {
  /** The time on the grid, or that of the message, in Unix nanoseconds. */
  readonly timeNs: bigint;
  /** The exchange time of the last message in the book. */
  readonly tsExchangeNs: bigint;
  /** Its receive time. */
  readonly tsRecvNs: bigint;
  /** Whether some of the time since the quote before, or since the last message, is not covered. */
  readonly hasGap: boolean;
  /** Exact; absent while a side is empty or the book is crossed. */
  readonly mid?: Decimal;
  /** In units of `priceScale`; absent when `mid` is. */
  readonly spread?: bigint;
  /** (Bid size - ask size) / their sum, over the depth, rounded to 8 decimals; absent for an empty book. */
  readonly imbalance?: Decimal;
  /** The order-flow imbalance at the best level since the quote before, in units of `sizeScale`. */
  readonly ofi: bigint;
}

/** Which quotes to make. */
export interface QuoteOptions extends SourceOptions {
  /** The levels of each side; 1 by default. */
  readonly depth?: number;
  /** The step of a grid, such as `100ms` or `1s`. Without it, there is a quote for each message that changes the levels. */
  readonly every?: string;
}

export function depthOf({ depth = 1 }: QuoteOptions): number {
  if (Number.isInteger(depth) && depth >= 1 && depth <= LIMITS.quoteLevels) return depth;
  throw new UsageError(`The depth of quotes is a whole number from 1 to ${LIMITS.quoteLevels}.`);
}

export function openForQuotes(
  source: Source | readonly Source[],
  options: QuoteOptions,
): Promise<OpenSources<QuoteOptions>> {
  return openSources(source, { ...options, timeBase: commonClockOf([source].flat().map(readerOf), options) });
}

/** A cursor for each source, which is opened when it is asked for. */
export function* quoteCursorsOf(
  { readers, options, calendar }: OpenSources<QuoteOptions>,
): Generator<Cursor<QuoteRow>> {
  const { every, fromNs = 0n, toNs = U64_END, onWarning = console.warn } = options;
  const clock = options.timeBase!;
  const rule = {
    depth: depthOf(options),
    grid: every === undefined ? undefined : new Intervals(parseInterval(every), calendar),
    from: new Instant(fromNs, clock),
    fromNs,
    toNs,
    clock,
    calendar,
  };
  for (const reader of readers) {
    const { hasOnlyExchangeCoverage } = reader;
    yield new QuoteCursor(
      reader.bookSteps({ ...options, onWarning }),
      { ...rule, hasOnlyExchangeCoverage },
      options.signal,
    );
  }
}

function sideOf({ levels }: QuoteRow, first: number): Level[] {
  const side: Level[] = [];
  for (let at = first; at < levels.length && levels[at + 1] !== 0; at += LEVEL_CELLS) {
    side.push({ price: BigInt(levels[at]), size: BigInt(levels[at + 1]) });
  }
  return side;
}

function quoteOf(row: QuoteRow): Quote {
  const { id, times, priceScale, sizeScale } = row;
  const [spread, imbalance] = [spreadOf(row), imbalanceOf(row)];
  return {
    venue: id.venue,
    symbol: id.symbol,
    timeNs: joinNs(row.ms, row.nanosInMs),
    tsExchangeNs: nsOn("exchange", times),
    tsRecvNs: nsOn("receive", times),
    hasGap: row.hasGap,
    mid: spread === undefined ? undefined : { units: BigInt(midOf(row)), scale: priceScale + 1 },
    spread: spread === undefined ? undefined : BigInt(spread),
    imbalance: imbalance === undefined ? undefined : { units: BigInt(imbalance), scale: IMBALANCE_SCALE },
    ofi: BigInt(row.ofi),
    bids: sideOf(row, BID_PRICE),
    asks: sideOf(row, ASK_PRICE),
    priceScale,
    sizeScale,
  };
}

/**
 * The top of the book after each whole message that changes it, or on a grid. Sources come one after
 * another, and each symbol's quotes in order.
 *
 * @example The spread at each second
 * ```ts
 * import assert from "node:assert/strict";
 * import { sampleFeed } from "../binary/sample_feed.ts";
 *
 * for await (const quote of quotes({ feed: sampleFeed(2000), tokens: [26000] }, { every: "1s" })) {
 *   if (quote.spread) assert.equal(quote.spread, quote.asks[0].price - quote.bids[0].price);
 * }
 * ```
 */
export async function* quotes(
  source: Source | readonly Source[],
  options: QuoteOptions = {},
): AsyncGenerator<Quote> {
  using open = await openForQuotes(source, options);
  for (const cursor of quoteCursorsOf(open)) {
    try {
      while (await cursor.fill()) {
        for (let row; (row = cursor.next());) yield quoteOf(row);
        await yieldToEventLoop();
      }
    } finally {
      await cursor.close();
    }
  }
}
