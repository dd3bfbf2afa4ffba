import { UsageError } from "../core/errors.ts";
import type { SymbolFinder } from "./find_symbols.ts";
import type { Source } from "./source.ts";
import type { SourceReader } from "./source_reader.ts";

/** What a user has chosen beside the words that name files. */
export interface FeedChoices {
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

/** The same, with the store in which other words are looked up. */
export interface SourceChoices extends FeedChoices {
  readonly store: SymbolFinder;
}

/** One kind of input. */
export interface InputKind {
  /** Whether a word on a command line is of this kind. */
  takes(word: string): boolean | Promise<boolean>;
  /** The sources that all such words name together. */
  sourcesNamed(words: readonly string[], choices: SourceChoices): Promise<Source[]>;
  /** Undefined for a source of another kind. */
  readerOf(source: Source): SourceReader | undefined;
}

/** Refuses the choices that only a feed has. `why` ends the sentence. */
export function refuseFeedChoices(
  { tokens, contractsPath, segment, strict, groups, reorder }: FeedChoices,
  why: string,
): void {
  const given = {
    token: tokens,
    contracts: contractsPath,
    segment,
    strict,
    group: groups,
    reorder: reorder !== undefined,
  };
  const [flag] = Object.entries(given).find(([, value]) => value) ?? [];
  if (flag) throw new UsageError(`--${flag} is for feed files, and ${why}.`);
}
