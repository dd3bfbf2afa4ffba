import type { Contracts } from "../binary/contracts.ts";
import type { FeedInput, FeedOptions } from "../binary/input/feed_options.ts";
import type { Segment } from "../binary/market_segment.ts";
import type { Gap, SymbolId } from "../core/events.ts";
import type { TimeBase } from "../core/time.ts";

/** One symbol in a store. */
export interface StoreSource extends SymbolId {
  /** The store's folder. */
  readonly root: string;
  /** Reads past damage with a warning, and takes what is lost as a gap. By default damage is an error. */
  readonly skipDamage?: boolean;
}

/** An NSE feed. Its events have the venue `NSE`, and a token or a contract's name as their symbol. */
export interface FeedSource
  extends Pick<FeedOptions, "tokens" | "strict" | "skipDamage" | "groups" | "reorder"> {
  /** The feed. */
  readonly feed: FeedInput;
  /** Names the tokens. */
  readonly contracts?: Contracts;
  /** Sets the price divisor; by default `contracts` does, or else it is that of every segment but `cd`. */
  readonly segment?: Segment;
}

/** Files of any format that `importFiles` takes, apart from a feed. A market that they do not name is `UNKNOWN`. */
export interface FileSource {
  /** One path or several. */
  readonly file: string | readonly string[];
  /** Chooses among the symbols of a file that has several. */
  readonly symbols?: readonly string[];
}

/** Where events come from. */
export type Source = StoreSource | FeedSource | FileSource;

/** Which times to read, as traders say them. */
export interface RangeOptions {
  /** The earliest time, in Unix nanoseconds. */
  readonly fromNs?: bigint;
  /** The latest time, in Unix nanoseconds. */
  readonly toNs?: bigint;
  /** One whole day of `timeZone`, such as `2026-01-05`, in place of `fromNs` and `toNs`. */
  readonly date?: string;
  /** In place of `fromNs`: this long before the last event of all the sources, or before `toNs` if that is earlier. */
  readonly lastMs?: number;
  /** Keeps these hours of each day, such as `09:15-15:30`. It has its start but not its end, and may cross midnight. */
  readonly session?: string;
  /** Where days begin and what the session's hours mean: `Asia/Kolkata`, `+05:30` or `local`. UTC by default. */
  readonly timeZone?: string;
}

/** Which part of a source to read, and who hears about it. */
export interface SourceOptions extends RangeOptions {
  /** Which time counts. By default it is the receive time in a store, and the exchange's in a feed. */
  readonly timeBase?: TimeBase;
  /** Hears of each gap. A feed's gaps are in exchange time, and have the symbol `*`. */
  readonly onGap?: (gap: Gap) => void;
  /** Hears of cut-off input and the like. The default is `console.warn`. */
  readonly onWarning?: (message: string) => void;
  /** Hears how far the work is: in bytes of a feed, or events of a store. */
  readonly onProgress?: (done: number, total: number | undefined) => void;
  /** Ends the work with the signal's reason. */
  readonly signal?: AbortSignal;
}
