import { quote, UsageError } from "../core/errors.ts";
import { FEED } from "./feed_source.ts";
import { FILE } from "./file_source.ts";
import type { InputKind, SourceChoices } from "./input_kind.ts";
import type { Source } from "./source.ts";
import type { SourceReader } from "./source_reader.ts";
import { STORE } from "./store_source.ts";

/** The list of inputs. The store comes last, as it takes any word. */
const KINDS: readonly InputKind[] = [FILE, FEED, STORE];

export function readerOf(source: Source): SourceReader {
  if (typeof source === "string") {
    throw new UsageError(
      `${quote(source)} is a name, not a source; findSources(root, name) gives its sources.`,
    );
  }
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
