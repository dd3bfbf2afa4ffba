import { eventsOf } from "../core/convert.ts";
import { UsageError } from "../core/errors.ts";
import type { MarketEvent } from "../core/events.ts";
import { FEED } from "./feed_source.ts";
import { FILE } from "./file_source.ts";
import type { InputKind, SourceChoices } from "./input_kind.ts";
import type { Source, SourceOptions } from "./source.ts";
import type { SourceReader, StoredCopy } from "./source_reader.ts";
import { STORE } from "./store_source.ts";

/** The list of inputs. The store comes last, as it takes any word. */
const KINDS: readonly InputKind[] = [FILE, FEED, STORE];

export function readerOf(source: Source): SourceReader {
  for (const kind of KINDS) {
    const reader = kind.readerOf(source);
    if (reader) return reader;
  }
  throw new UsageError("A source is { root, venue, symbol }, { feed } or { file }.");
}

export async function sourcesNamed(words: readonly string[], choices: SourceChoices): Promise<Source[]> {
  const sources: Source[][] = [];
  const kinds = new Map<string, InputKind>();
  for (const word of words) {
    for (const kind of KINDS) if (!kinds.has(word) && await kind.takes(word)) kinds.set(word, kind);
  }
  for (const [kind, own] of Map.groupBy(words, (word) => kinds.get(word)!)) {
    sources.push(await kind.sourcesNamed(own, choices));
  }
  return sources.flat();
}

/** Runs `work` with each source that is read by way of a temporary store replaced by that store's symbols. */
export async function withStoredCopies<T>(
  sources: readonly Source[],
  options: SourceOptions,
  work: (sources: Source[]) => Promise<T>,
): Promise<T> {
  const copies: (StoredCopy | undefined)[] = [];
  try {
    for (const source of sources) copies.push(await readerOf(source).stored?.(options));
    return await work(sources.flatMap((source, i): readonly Source[] => copies[i]?.sources ?? [source]));
  } finally {
    for (const copy of copies) copy?.discard();
  }
}

/**
 * The book and trade events of a stored symbol, a feed or a foreign file, in constant memory. With `fromNs`,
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
