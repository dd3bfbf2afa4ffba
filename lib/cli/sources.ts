import { OrderflowError, UsageError } from "../core/errors.ts";
import { namesFeed } from "../source/feed_choices.ts";
import { emptyStore, SymbolFinder } from "../source/find_symbols.ts";
import type { SourceChoices } from "../source/input_kind.ts";
import { sourcesNamed } from "../source/readers.ts";
import type { Source } from "../source/source.ts";
import type { Arguments } from "./command.ts";
import { feedChoicesOf } from "./feed_choices.ts";
import { rootOf } from "./flags.ts";
import { looseName } from "../core/suggest.ts";
import { isPattern } from "../core/pattern.ts";

/** The flags that tell what the words of a command line name. */
export function choicesOf(args: Arguments): SourceChoices {
  return { store: new SymbolFinder(rootOf(args)), ...feedChoicesOf(args) };
}

const namesFile = (word: string): boolean => namesFeed(word) || /\.(zip|csv|dbn|jsonl)$/.test(word);

/** Every source that a command's words name, each once. Without a word, that is the whole store. */
export async function sourcesOf(args: Arguments): Promise<Source[]> {
  const choices = choicesOf(args);
  const { store } = choices;
  const words = args.positionals.length > 0
    ? args.positionals
    : [...new Set(store.all.map(({ venue }) => `${venue}/`))];
  if (words.length === 0) throw new OrderflowError(emptyStore(store.root));
  return await sourcesNamed(words, choices);
}

interface NamedSources {
  readonly sources: Source[];
  /** Whether rows must name their venue. */
  readonly isMany: boolean;
  /** Whether a word names a whole venue, which may have one symbol today and more tomorrow. */
  readonly hasVenueName: boolean;
}

/** The sources of a command that takes several. */
export async function namedSources(args: Arguments): Promise<NamedSources> {
  const words = args.positionals;
  if (words.length === 0) throw new UsageError("Name a source: VENUE/SYMBOL, a venue, a pattern, or files.");
  const sources = await sourcesNamed(words, choicesOf(args));
  // The columns of a pattern's rows must not depend on how many symbols it happens to match.
  const hasPattern = words.some((word) => isPattern(word) && !namesFile(word));
  const hasFiles = sources.some((source) => "file" in source && [source.file].flat().length > 1);
  const venues = new Set(sources.flatMap((source) => "root" in source ? [looseName(source.venue)] : []));
  const hasVenueName = words.some((word) => venues.has(looseName(word)));
  return { sources, isMany: sources.length > 1 || hasPattern || hasFiles, hasVenueName };
}
