import { eventsOf } from "../core/convert.ts";
import type { MarketEvent } from "../core/events.ts";
import { FeedSourceReader } from "./feed_source.ts";
import type { Source, SourceOptions } from "./source.ts";
import type { SourceReader } from "./source_reader.ts";
import { StoreSourceReader } from "./store_source.ts";

/** The list of inputs: each kind has one line here. */
export function readerOf(source: Source): SourceReader {
  if ("feed" in source) return new FeedSourceReader(source);
  return new StoreSourceReader(source);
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
  return eventsOf(readerOf(source).rows(options));
}
