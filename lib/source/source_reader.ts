import type { Depth } from "../book/depth.ts";
import type { Coverage } from "../core/coverage.ts";
import type { Gap, StreamName, SymbolId } from "../core/events.ts";
import type { Cursor, Row, RowCursor } from "../core/row.ts";
import type { Span } from "../core/spans.ts";
import type { TimeBase } from "../core/time.ts";
import type { SymbolFolder } from "../persist/internal.ts";
import type { SourceOptions, StoreSource } from "./source.ts";
import type { BookStep } from "./book_steps.ts";

/** Which books to read: those at `toNs`, or at the end. */
export interface BookQuery extends Omit<SourceOptions, "fromNs" | "signal"> {
  readonly onWarning: (message: string) => void;
}

/** Which messages to read a book after. Some from before `fromNs` come too, so that the book at that time is known. */
export interface StepQuery extends SourceOptions {
  readonly onWarning: (message: string) => void;
  /** Asks for a step after each trade too, which in a store changes no level. */
  readonly withTrades?: boolean;
  /** Asks for a feed's times as they are on the wire. */
  readonly hasRawTimes?: boolean;
}

/** Trades of one symbol or several, and their coverage as far as they have been read. */
export interface Trades {
  readonly rows: RowCursor;
  readonly coverage: Coverage;
}

/** One symbol in a store, which may be a temporary one. */
export interface IndexedSymbol {
  readonly folder: SymbolFolder;
  discard(): void;
}

/** All the symbols of a source, in a temporary store. */
export interface StoredCopy {
  readonly sources: readonly StoreSource[];
  discard(): void;
}

/** What a source of one symbol can tell without being read. */
export interface Outline {
  readonly id: SymbolId;
  /** From the first event of each stream to the last. */
  readonly spans: Readonly<Record<StreamName, Span | undefined>>;
  /** About the count of its events. It changes with each that is added. */
  readonly size: number;
  readonly gaps: readonly Gap[];
  /** Whether ids prove some of a gap's time whole, in a store that has had lines imported, filled or merged. */
  hasHealed(gap: Gap): boolean;
}

/** What each kind of input offers, so that no command or analysis need ask which kind it has. */
export interface SourceReader {
  /** Tells this source from others, in messages too. */
  readonly name: string;
  /** The clock that counts unless another is asked for. */
  readonly defaultTimeBase: TimeBase;
  /** What `onProgress` counts. */
  readonly progressUnit: "bytes" | "events";
  /** The symbol that its gaps have. */
  readonly gapSymbol: SymbolId;
  /** Whether its gaps are known only by the exchange's clock. */
  readonly hasOnlyExchangeCoverage: boolean;
  /** Whether a gap of that symbol is about this source. Ask when its rows have been read. */
  speaksFor(gap: Gap): boolean;
  /** Only a source that can seek has an outline. */
  outline?(clock: TimeBase): Outline | undefined;
  /** Its book and trade events. With `fromNs`, they begin with a snapshot of the book at that time. */
  rows(options: SourceOptions, order?: "as-sent" | "within-symbols"): RowCursor;
  /** From its first event to its last; undefined if it has none. A source that cannot seek is read for this. */
  extent(options: SourceOptions): Promise<Span | undefined>;
  /** Its trades, in parts that each have a coverage of their own. Read and close each before the next. */
  trades(options: SourceOptions): Iterable<Trades> | AsyncIterable<Trades>;
  /** The book of each symbol, with `depth` levels a side. */
  books(depth: number, query: BookQuery): Promise<Iterable<[symbol: string, depth: Depth]>>;
  bookSteps(query: StepQuery): Cursor<BookStep>;
  /** The source with an index, which a picture needs in order to zoom. */
  indexed(options: SourceOptions): Promise<IndexedSymbol>;
  /** Only a source whose symbols are unknown until it is read has this. */
  stored?(options: SourceOptions): Promise<StoredCopy>;
}

/** Calls `action` before each batch of rows, with the count of those read so far. */
export function beforeEachBatch(rows: RowCursor, action: (done: number) => void): RowCursor {
  let done = 0;
  return {
    fill() {
      action(done);
      return rows.fill();
    },
    next: () => (done++, rows.next()),
    close: () => rows.close(),
  };
}

/** A cursor that is opened by its first `fill`. */
export function lazily<T>(open: () => Promise<Cursor<T>>): Cursor<T> {
  let rows: Cursor<T> | undefined;
  return {
    fill: async () => (rows ??= await open()).fill(),
    next: () => rows?.next(),
    close: () => rows?.close(),
  };
}

/** The same cursor, which calls `discard` when it has been closed. */
export function discarding<T>(rows: Cursor<T>, discard: () => void): Cursor<T> {
  return {
    fill: () => rows.fill(),
    next: () => rows.next(),
    async close() {
      try {
        await rows.close();
      } finally {
        discard();
      }
    },
  };
}

/** Leaves out the rows that are not wanted. */
export function rowsWhere(rows: RowCursor, isWanted: (row: Row) => boolean): RowCursor {
  return {
    fill: () => rows.fill(),
    next(): Row | undefined {
      for (let row; (row = rows.next());) if (isWanted(row)) return row;
    },
    close: () => rows.close(),
  };
}
