import { EVERY_TOKEN, type FeedRowOptions, FeedRows } from "../binary/books/feed_rows.ts";
import { nameOfInput } from "../binary/input/parts.ts";
import type { Depth } from "../book/depth.ts";
import { Coverage } from "../core/coverage.ts";
import { UsageError } from "../core/errors.ts";
import type { Gap } from "../core/events.ts";
import type { Cursor, RowCursor } from "../core/row.ts";
import { Instant } from "../core/time.ts";
import { priceScaleOfFeed, readFeedBooks, tokenName } from "./feed_books.ts";
import { feedSourceOf, namesFeed } from "./feed_choices.ts";
import type { InputKind } from "./input_kind.ts";
import { RowsFrom } from "./rows_from.ts";
import { storeTemporarily } from "./temporary_store.ts";
import type { FeedSource, SourceOptions } from "./source.ts";
import {
  beforeEachBatch,
  type BookQuery,
  type IndexedSymbol,
  type SourceReader,
  type StepQuery,
  type Trades,
} from "./source_reader.ts";
import { timeExtentOf } from "../binary/decode/time_extent.ts";
import type { Span } from "../core/spans.ts";
import type { BookStep } from "./book_steps.ts";
import { FeedSteps } from "./feed_steps.ts";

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
    this.name = nameOfInput(source.feed);
    this.#source = source;
  }

  speaksFor(gap: Gap): boolean {
    return this.#lastRead?.hasStreamOf(gap) ?? false;
  }

  rows(options: SourceOptions, order?: "as-sent" | "within-symbols"): RowCursor {
    return this.#rows(options, { isByToken: order === "within-symbols" });
  }

  extent({ timeBase = this.defaultTimeBase, onProgress, signal }: SourceOptions): Promise<Span | undefined> {
    return timeExtentOf(this.#source.feed, { ...this.#source, onProgress, signal }, timeBase);
  }

  trades(options: SourceOptions): Trades[] {
    const coverage = new Coverage({ venue: "", symbol: "" }, { streams: ["trades"], claims: [], gaps: [] });
    const onGap = (gap: Gap): void => (coverage.addGap(gap), options.onGap?.(gap));
    const rows = this.#rows(
      { ...options, onGap },
      { tradesOnly: true, onClaim: (claim) => coverage.addClaim(claim) },
    );
    return [{ coverage, rows }];
  }

  books(depth: number, query: BookQuery): Promise<Iterable<[string, Depth]>> {
    return readFeedBooks(this.#source, depth, query, this.#instantOf(query.toNs, query));
  }

  bookSteps(query: StepQuery): Cursor<BookStep> {
    return new FeedSteps(this.#source, query, this.#instantOf(query.toNs, query));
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

  #rows(
    options: SourceOptions,
    more: Pick<Partial<FeedRowOptions>, "tradesOnly" | "onClaim" | "isByToken">,
  ): RowCursor {
    const source = this.#source;
    const { fromNs, toNs, onWarning, onProgress, signal } = options;
    const onGap = (gap: Gap): void => {
      if (gap.toNs! >= (fromNs ?? 0n) && gap.fromNs <= (toNs ?? gap.fromNs)) options.onGap?.(gap);
    };
    const all = this.#lastRead = new FeedRows(source.feed, {
      ...source,
      tradesOnly: false,
      ...more,
      until: this.#instantOf(toNs, options),
      onGap,
      onWarning,
      onProgress,
      priceScale: priceScaleOfFeed(source),
      nameOf: (token) => tokenName(source, token),
    });
    const from = this.#instantOf(fromNs, options);
    const rows = from ? new RowsFrom(all, from, new Map()) : all;
    return signal ? beforeEachBatch(rows, () => signal.throwIfAborted()) : rows;
  }
}

export const FEED: InputKind = {
  takes: namesFeed,
  sourcesNamed: (words, choices) => Promise.all([feedSourceOf(words, choices)]),
  readerOf: (source) => "feed" in source ? new FeedSourceReader(source) : undefined,
};
