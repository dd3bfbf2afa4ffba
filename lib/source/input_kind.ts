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
  readonly groups?: readonly string[];
  readonly reorder?: number;
  readonly onWarning?: (message: string) => void;
}

/** One kind of input. */
export interface InputKind {
  /** Whether a word on a command line is of this kind. */
  takes(word: string): boolean;
  /** The sources that all such words name together. */
  sourcesNamed(words: readonly string[], choices: SourceChoices): Promise<Source[]>;
  /** Undefined for a source of another kind. */
  readerOf(source: Source): SourceReader | undefined;
}
