import { OrderflowError, quote } from "../core/errors.ts";
import { emptyStore, SymbolFinder } from "../source/find_symbols.ts";
import type { SourceChoices } from "../source/input_kind.ts";
import { readerOf, sourcesNamed } from "../source/readers.ts";
import type { Source } from "../source/source.ts";
import type { Arguments } from "./command.ts";
import { rootOf } from "./flags.ts";

/** The flags that tell what the words of a command line name. */
export function choicesOf(args: Arguments): SourceChoices {
  return {
    store: new SymbolFinder(rootOf(args)),
    tokens: args.has("token") ? args.list("token") : undefined,
    contractsPath: args.text("contracts"),
    segment: args.text("segment"),
    strict: args.has("strict"),
    skipDamage: args.has("skip-damage"),
  };
}

/** The one SOURCE of a command. */
export async function sourceOf(args: Arguments): Promise<Source> {
  const word = args.only("a source: VENUE/SYMBOL, or a feed file");
  const sources = await sourcesNamed(word, choicesOf(args));
  if (sources.length === 1) return sources[0];
  const names = sources.slice(0, 5).map((source) => readerOf(source).name);
  throw new OrderflowError(`${quote(word)} may mean ${names.join(" or ")}; name one as VENUE/SYMBOL.`);
}

/** Every source that a command's words name, each once. Without a word, that is the whole store. */
export async function sourcesOf(args: Arguments): Promise<Source[]> {
  const choices = choicesOf(args);
  const { store } = choices;
  const words = args.positionals.length > 0
    ? args.positionals
    : [...new Set(store.all.map(({ venue }) => `${venue}/`))];
  if (words.length === 0) throw new OrderflowError(emptyStore(store.root));
  const sources = new Map<string, Source>();
  for (const word of words) {
    for (const source of await sourcesNamed(word, choices)) sources.set(readerOf(source).name, source);
  }
  return [...sources.values()];
}
