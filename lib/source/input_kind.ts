import type { SymbolFinder } from "./find_symbols.ts";
import type { Source } from "./source.ts";
import type { SourceReader } from "./source_reader.ts";

/** What a user has chosen beside the word that names a source. */
export interface SourceChoices {
  readonly store: SymbolFinder;
  /** A feed's instruments, as numbers or names. */
  readonly tokens?: readonly string[];
  readonly contractsPath?: string;
  readonly segment?: string;
  readonly strict?: boolean;
  readonly skipDamage?: boolean;
}

/** One kind of input. Each method returns undefined for what is of another kind. */
export interface InputKind {
  /** The sources that a word on a command line names. */
  sourcesNamed(word: string, choices: SourceChoices): Promise<Source[]> | undefined;
  readerOf(source: Source): SourceReader | undefined;
}
