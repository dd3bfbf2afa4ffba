import { Calendar } from "../core/calendar.ts";
import { eventsOf } from "../core/convert.ts";
import { quote, UsageError } from "../core/errors.ts";
import type { MarketEvent } from "../core/events.ts";
import type { RowCursor } from "../core/row.ts";
import type { TimeBase } from "../core/time.ts";
import { MergedRows } from "./merged_rows.ts";
import { readerOf } from "./readers.ts";
import { RestatingSessions } from "./session_rows.ts";
import type { Source, SourceOptions } from "./source.ts";
import { discarding, lazily, type SourceReader, type StoredCopy } from "./source_reader.ts";
import { withFixedRange } from "./time_range.ts";

/** Sources that are ready to be read together. Disposing of them removes their temporary stores. */
export interface OpenSources<Options> extends Disposable {
  readonly sources: readonly Source[];
  readonly readers: readonly SourceReader[];
  /** Without `date` and `lastMs`, whose range is in `fromNs` and `toNs`. */
  readonly options: Options;
  readonly calendar: Calendar;
}

/**
 * Puts the symbols of a temporary store in the place of each source that is read by way of one, and works
 * out the range. Trades alone can be read without that store, unless the range depends on where the data ends.
 */
export async function openSources<Options extends SourceOptions>(
  given: Source | readonly Source[],
  options: Options,
  wanted: "everything" | "trades" = "everything",
): Promise<OpenSources<Options>> {
  // Programs in plain JavaScript have no compiler to catch a misspelt clock.
  if (![undefined, "receive", "exchange"].includes(options.timeBase)) {
    throw new UsageError(`timeBase cannot be ${quote(String(options.timeBase))}; use receive or exchange.`);
  }
  const calendar = new Calendar(options);
  const needsCopies = wanted === "everything" || options.lastMs !== undefined;
  const copies: StoredCopy[] = [];
  const discard = (): void => copies.forEach((copy) => copy.discard());
  try {
    const sources: Source[] = [];
    for (const source of [given].flat()) {
      const copy = needsCopies ? await readerOf(source).stored?.(options) : undefined;
      if (copy) copies.push(copy);
      sources.push(...copy?.sources ?? [source]);
    }
    const readers = sources.map(readerOf);
    const extents = () => Array.fromAsync(readers, (reader) => reader.extent(options));
    return {
      sources,
      readers,
      calendar,
      options: await withFixedRange(options, extents),
      [Symbol.dispose]: discard,
    };
  } catch (error) {
    discard();
    throw error;
  }
}

/** The clock by which sources are merged. A feed may have no receive times. */
export function commonClockOf(readers: readonly SourceReader[], { timeBase }: SourceOptions): TimeBase {
  return timeBase ??
    (readers.some((reader) => reader.defaultTimeBase === "exchange") ? "exchange" : "receive");
}

async function openRows(given: Source | readonly Source[], options: SourceOptions): Promise<RowCursor> {
  const timeBase = commonClockOf([given].flat().map(readerOf), options);
  const open = await openSources(given, { ...options, timeBase });
  try {
    const cursors = open.readers.map((reader) => reader.rows(open.options));
    const merged = cursors.length === 1 ? cursors[0] : new MergedRows(cursors, timeBase);
    const rows = open.calendar.hasSession ? new RestatingSessions(merged, open.calendar, timeBase) : merged;
    return discarding(rows, open[Symbol.dispose]);
  } catch (error) {
    open[Symbol.dispose]();
    throw error;
  }
}

/**
 * The book and trade events of a stored symbol, a feed or a foreign file, in constant memory. Several sources
 * are merged by time. With `fromNs`, and in each session, the events begin with a snapshot of the book.
 *
 * @example A feed's trades, with their inferred aggressors
 * ```ts
 * import assert from "node:assert/strict";
 * import { sampleFeed } from "../binary/sample_feed.ts";
 *
 * for await (const event of readSource({ feed: sampleFeed(500), tokens: [26000] })) {
 *   if (event.kind === "trade") assert.notEqual(event.aggressor, "Unknown");
 * }
 * ```
 */
export function readSource(
  source: Source | readonly Source[],
  options: SourceOptions = {},
): AsyncIterableIterator<MarketEvent> {
  return eventsOf(lazily(() => openRows(source, options)));
}
