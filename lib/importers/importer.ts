import type { Evidence } from "../core/coverage.ts";
import type { Gap, StreamName, SymbolId } from "../core/events.ts";
import type { Message } from "../core/message.ts";
import type { Row } from "../core/row.ts";
import type { Times } from "../core/time.ts";
import type { PeekableSource } from "../host/byte_source.ts";

/** A file as its format sees it: unpacked, whatever it came in. */
export interface InputFile {
  /** As the user gave it, for messages. */
  readonly path: string;
  /** Its own name, without folders and without `.gz`, `.zst` or `.zip`. In a zip, the entry's name. */
  readonly name: string;
  /** Its first 8 KiB, or all of it. */
  readonly start: Uint8Array;
  /** Its content from the start. The caller closes it. Where a compressed file is cut off, a read throws `CutOff`. */
  open(): Promise<PeekableSource>;
}

/**
 * What a file's trade ids promise. `consecutive` and `rising` ones are numbers by which the trades are
 * sorted, and only the former prove a loss where one is missing. `unique` ones show a repeat. `none` show nothing.
 */
export type TradeIds = "consecutive" | "rising" | "unique" | "none";

/** What a file says about one of its symbols. */
export interface SymbolFacts {
  /** Absent where the file names no market. */
  readonly venue?: string;
  readonly symbol?: string;
  /** The venues that it may be of, for the message that asks the user to choose. */
  readonly likelyVenues?: readonly string[];
  readonly tradeIds: TradeIds;
  /** Set if the trades come in their right order and each once, whatever their ids. */
  readonly isOrdered?: boolean;
  /** The levels of each side, if the file has only the top of the book. */
  readonly bookLevels?: number;
  /** The first and the last UTC day, counted from 1970, if the file is meant to hold whole days. */
  readonly days?: readonly [first: number, last: number];
}

/** Takes what a file has of one symbol. A stream counts as covered from its first event to its last, less its gaps. */
export interface SymbolIntake {
  /** The row may be reused. One of size 0 is no trade, and only shows that its id is not missing. */
  trade(row: Row): void;
  /** Messages come whole and in order, the first a snapshot. The intake may change and keep the message. */
  book(message: Message): void;
  /** A gap that has not ended is closed at the symbol's last event. */
  gap(gap: Omit<Gap, keyof SymbolId>): void;
  /** Says that the file speaks for a stream at this time too, though it has no event of it there. */
  reach(stream: StreamName, times: Times, evidence?: Evidence): void;
}

/** Takes what a file has. */
export interface Intake {
  /** Call once for each symbol of a file. It throws if neither the file nor the user names its market. */
  symbol(facts: SymbolFacts): SymbolIntake;
  /** For the summary, such as `count("skipped", "rows before the first snapshot")`. The words name a plural. */
  count(kind: "skipped" | "noted", what: string, count?: number): void;
  warn(message: string): void;
  /** Whether the stream is needed. A reader may spare itself the work of one that is not. */
  wants(stream: StreamName): boolean;
  /** The provider and market that the user has named for a file that does not, if any. */
  readonly hint?: { readonly provider: string; readonly market?: string };
  /** The stored book of a symbol at an exchange time, as a snapshot with its venue id, if that time is covered. */
  storedBook?(facts: SymbolFacts, exchangeNs: bigint): Message | undefined;
  /** Call between chunks. It lets timers run, and throws once the user has interrupted. */
  pause(): Promise<void>;
}

/** One foreign format. */
export interface Importer {
  /** Such as `Binance's archive`. */
  readonly title: string;
  /** Goes by content. It also takes this format's files of another kind, which `read` then refuses by name. */
  recognizes(file: InputFile): boolean;
  /** Files for which this is the same are one recording, and are read together. */
  bundleOf?(file: InputFile): string;
  /** Bad input throws an `OrderflowError` with the file, the place and the cure. `others` are the rest of a bundle. */
  read(file: InputFile, intake: Intake, others?: readonly InputFile[]): Promise<void>;
}
