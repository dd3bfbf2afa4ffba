import { eventsOf } from "../core/convert.ts";
import { UsageError } from "../core/errors.ts";
import type { MarketEvent } from "../core/events.ts";
import { groupBy } from "../core/group.ts";
import { FEED } from "./feed_source.ts";
import type { InputKind, SourceChoices } from "./input_kind.ts";
import type { Source, SourceOptions } from "./source.ts";
import type { SourceReader } from "./source_reader.ts";
import { STORE } from "./store_source.ts";

/** The list of inputs. The store comes last, as it takes any word. */
const KINDS: readonly InputKind[] = [FEED, STORE];

export function readerOf(source: Source): SourceReader {
  for (const kind of KINDS) {
    const reader = kind.readerOf(source);
    if (reader) return reader;
  }
  throw new UsageError("A source is { root, venue, symbol } or { feed }.");
}

export async function sourcesNamed(words: readonly string[], choices: SourceChoices): Promise<Source[]> {
  const sources: Source[][] = [];
  for (const [kind, own] of groupBy(words, (word) => KINDS.find((each) => each.takes(word))!)) {
    sources.push(await kind.sourcesNamed(own, choices));
  }
  return sources.flat();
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
