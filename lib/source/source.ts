import type { Contracts } from "../binary/contracts.ts";
import type { FeedInput, FeedOptions } from "../binary/input/feed_options.ts";
import { type FeedRowOptions, FeedRows } from "../binary/books/feed_rows.ts";
import { priceScaleOf, type Segment } from "../binary/market_segment.ts";
import { type Claim, Coverage } from "../core/coverage.ts";
import type { Gap, MarketEvent, SymbolId } from "../core/events.ts";
import { eventsOf, type RowCursor } from "../core/row.ts";
import { Instant, type TimeBase } from "../core/time.ts";
import { systemDisk } from "../host/disk.ts";
import { bookAt } from "../persist/read/book_at.ts";
import { describeSymbol } from "../persist/read/describe.ts";
import { SymbolFolder } from "../persist/format/folder.ts";
import { readCoverage } from "../persist/read/read_coverage.ts";
import { ReplayCursor } from "../persist/read/replay_cursor.ts";
import { withView } from "../persist/read/symbol_view.ts";
import { RangeRows } from "./range_rows.ts";

/** One symbol in a store. */
export interface StoreSource extends SymbolId {
  /** The store's folder. */
  readonly root: string;
}

/** An NSE feed. Its events have the venue `NSE`, and a token or a contract's name as their symbol. */
export interface FeedSource extends Pick<FeedOptions, "tokens" | "strict" | "skipDamage"> {
  /** The feed. */
  readonly feed: FeedInput;
  /** Names the tokens. */
  readonly contracts?: Contracts;
  /** Sets the price divisor; the default is that of every segment but `cd`. */
  readonly segment?: Segment;
}

/** Where events come from. */
export type Source = StoreSource | FeedSource;

/** Which part of a source to read, and who hears about it. */
export interface SourceOptions {
  /** The earliest time, in Unix nanoseconds. */
  readonly fromNs?: bigint;
  /** The latest time, in Unix nanoseconds. */
  readonly toNs?: bigint;
  /** Which time counts. By default it is the receive time in a store, and the exchange's in a feed. */
  readonly timeBase?: TimeBase;
  /** Hears of each gap. A feed's gaps are in exchange time, and have the symbol `*`. */
  readonly onGap?: (gap: Gap) => void;
  /** Hears of cut-off input and the like. The default is `console.warn`. */
  readonly onWarning?: (message: string) => void;
  /** Hears how far the work is: in bytes of a feed, or events of a store. */
  readonly onProgress?: (done: number, total: number | undefined) => void;
  /** Ends the work with the signal's reason. */
  readonly signal?: AbortSignal;
}

export const isFeed = (source: Source): source is FeedSource => "feed" in source;

export const timeBaseOf = (source: Source, { timeBase }: SourceOptions): TimeBase =>
  timeBase ?? (isFeed(source) ? "exchange" : "receive");

export const folderOf = (source: StoreSource): SymbolFolder =>
  new SymbolFolder(systemDisk, source.root, source);

function tokenName({ contracts }: Pick<FeedSource, "contracts">, token: number): string {
  return contracts?.get(token)?.name ?? String(token);
}

/** What a reader needs: only trades, or the book as well, which a range then starts with whole. */
export type Need = "trades" | "everything";

/** A feed's coverage comes to light only as it is read. */
type RowOptions = SourceOptions & Pick<FeedRowOptions, "onClaim">;

function feedRows(source: FeedSource, options: RowOptions, need: Need): RowCursor {
  const { onGap, onClaim, onWarning, onProgress } = options;
  const rows = new FeedRows(source.feed, {
    ...source,
    onGap,
    onClaim,
    onWarning,
    onProgress,
    priceScale: priceScaleOf(source.segment),
    nameOf: (token) => tokenName(source, token),
    tradesOnly: need === "trades",
  });
  const [from, to] = [options.fromNs, options.toNs].map((ns) =>
    ns === undefined ? undefined : new Instant(ns, timeBaseOf(source, options))
  );
  return from || to ? new RangeRows(rows, from, to, new Map()) : rows;
}

function storeRows(source: StoreSource, options: SourceOptions, need: Need): RowCursor {
  const { fromNs, toNs, timeBase, onGap, onWarning = console.warn } = options;
  const folder = folderOf(source);
  const rows = new ReplayCursor([folder], {
    fromNs,
    toNs,
    timeBase,
    onGap,
    onWarning,
    streams: need === "trades" ? ["trades"] : undefined,
  });
  if (!fromNs || need === "trades") return rows;
  const book = withView(folder, (view) => bookAt(view, fromNs - 1n, timeBase).book);
  return new RangeRows(
    rows,
    new Instant(fromNs, timeBase ?? "receive"),
    undefined,
    new Map([[folder.id, book]]),
  );
}

/** The one stream of rows behind bars, exports and pictures. */
export function openRows(source: Source, options: RowOptions, need: Need): RowCursor {
  const { signal, onProgress } = options;
  const rows = isFeed(source) ? feedRows(source, options, need) : storeRows(source, options, need);
  const isCounted = onProgress && !isFeed(source);
  const info = isCounted && options.fromNs === undefined && options.toNs === undefined
    ? describeSymbol(folderOf(source))
    : undefined;
  if (!signal && !isCounted) return rows;
  let done = 0;
  return {
    fill() {
      signal?.throwIfAborted();
      if (isCounted) onProgress(done, info && info.trades + (need === "trades" ? 0 : info.bookEvents));
      return rows.fill();
    },
    next: () => (done++, rows.next()),
    close: () => rows.close(),
  };
}

/** A source's trades, and their coverage as far as they have been read. A feed's coverage is in exchange time. */
export function openTrades(source: Source, options: SourceOptions): { rows: RowCursor; coverage: Coverage } {
  if (!isFeed(source)) {
    return { coverage: readCoverage(folderOf(source)), rows: openRows(source, options, "trades") };
  }
  const coverage = new Coverage({ venue: "", symbol: "" }, { streams: ["trades"], claims: [], gaps: [] });
  const onGap = (gap: Gap): void => (coverage.addGap(gap), options.onGap?.(gap));
  const onClaim = (claim: Claim): void => coverage.addClaim(claim);
  return { coverage, rows: openRows(source, { ...options, onGap, onClaim }, "trades") };
}

/**
 * The book and trade events of a stored symbol or of a feed, in constant memory. With `fromNs`,
 * they begin with a snapshot of the book at that time.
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
export function readSource(source: Source, options: SourceOptions = {}): AsyncIterableIterator<MarketEvent> {
  return eventsOf(openRows(source, options, "everything"));
}
