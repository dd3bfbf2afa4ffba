import { EVERY_TOKEN, type FeedRowOptions, FeedRows } from "../binary/books/feed_rows.ts";
import { priceScaleOf } from "../binary/market_segment.ts";
import type { Depth } from "../book/depth.ts";
import { Coverage } from "../core/coverage.ts";
import { UsageError } from "../core/errors.ts";
import type { Gap } from "../core/events.ts";
import type { RowCursor } from "../core/row.ts";
import { Instant } from "../core/time.ts";
import { forEachFeedBook, readFeedBooks, tokenName } from "./feed_books.ts";
import { feedSourceOf, namesFeed } from "./feed_choices.ts";
import type { InputKind } from "./input_kind.ts";
import { storeTemporarily } from "./temporary_store.ts";
import { RangeRows } from "./range_rows.ts";
import type { FeedSource, SourceOptions } from "./source.ts";
import {
  beforeEachBatch,
  type BookQuery,
  type BookVisitor,
  type IndexedSymbol,
  type SourceReader,
} from "./source_reader.ts";

/** Reads an NSE feed. Its books are built straight from the bytes, which is much faster than from rows. */
class FeedSourceReader implements SourceReader {
  readonly name: string;
  readonly defaultTimeBase = "exchange";
  readonly progressUnit = "bytes";
  readonly gapSymbol = EVERY_TOKEN;
  readonly hasOnlyExchangeCoverage = true;
  readonly #source: FeedSource;
  #lastRead: FeedRows | undefined;

  constructor(source: FeedSource) {
    this.name = typeof source.feed === "string" ? source.feed : "a feed";
    this.#source = source;
  }

  speaksFor(gap: Gap): boolean {
    return this.#lastRead?.hasStreamOf(gap) ?? false;
  }

  rows(options: SourceOptions): RowCursor {
    return this.#rows(options, {});
  }

  trades(options: SourceOptions): { rows: RowCursor; coverage: Coverage } {
    const coverage = new Coverage({ venue: "", symbol: "" }, { streams: ["trades"], claims: [], gaps: [] });
    const onGap = (gap: Gap): void => (coverage.addGap(gap), options.onGap?.(gap));
    const rows = this.#rows({ ...options, onGap }, {
      tradesOnly: true,
      onClaim: (claim) => coverage.addClaim(claim),
    });
    return { coverage, rows };
  }

  books(depth: number, query: BookQuery): Promise<Iterable<[string, Depth]>> {
    return readFeedBooks(this.#source, depth, query, this.#instantOf(query.toNs, query));
  }

  forEachBook(query: BookQuery, visit: BookVisitor): Promise<void> {
    return forEachFeedBook(this.#source, query, visit, this.#instantOf(query.toNs, query));
  }

  indexed(options: SourceOptions): Promise<IndexedSymbol> {
    const { tokens } = this.#source;
    if (tokens?.length !== 1) {
      throw new UsageError(
        "A picture shows one instrument; choose it with --token. `orderflow parse FEED --summary` lists the busiest.",
      );
    }
    return storeTemporarily(
      this,
      options,
      `Token ${tokens[0]} has no events in the feed, so there is nothing to draw.`,
    );
  }

  #instantOf(ns: bigint | undefined, { timeBase }: SourceOptions): Instant | undefined {
    return ns === undefined ? undefined : new Instant(ns, timeBase ?? this.defaultTimeBase);
  }

  #rows(options: SourceOptions, more: Pick<Partial<FeedRowOptions>, "tradesOnly" | "onClaim">): RowCursor {
    const source = this.#source;
    const { onGap, onWarning, onProgress, signal } = options;
    const all = this.#lastRead = new FeedRows(source.feed, {
      ...source,
      tradesOnly: false,
      ...more,
      onGap,
      onWarning,
      onProgress,
      priceScale: priceScaleOf(source.segment),
      nameOf: (token) => tokenName(source, token),
    });
    const [from, to] = [options.fromNs, options.toNs].map((ns) => this.#instantOf(ns, options));
    const rows = from || to ? new RangeRows(all, from, to, new Map()) : all;
    return signal ? beforeEachBatch(rows, () => signal.throwIfAborted()) : rows;
  }
}

export const FEED: InputKind = {
  sourcesNamed: (word, choices) => namesFeed(word) ? Promise.all([feedSourceOf(word, choices)]) : undefined,
  readerOf: (source) => "feed" in source ? new FeedSourceReader(source) : undefined,
};
