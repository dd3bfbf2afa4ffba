import type { Gap, SymbolId } from "../core/events.ts";
import type { Row } from "../core/row.ts";
import type { Span } from "../core/spans.ts";
import { DAY_MS, DAY_NS, msOn, nanosInMsOn, type TimeBase, type Times } from "../core/time.ts";

export const ROW_TABLES = ["trades", "book"] as const;
export type RowTable = typeof ROW_TABLES[number];
/** The tables that show the book's best levels in each row, with their depths. */
export const TOP_DEPTHS = { quotes: 1, book_snapshot_5: 5, book_snapshot_25: 25 } as const;
export type TopTable = keyof typeof TOP_DEPTHS;
export type DataTable = RowTable | TopTable;
export type TableName = DataTable | "gaps";

export const isTopTable = (table: TableName): table is TopTable => table in TOP_DEPTHS;
/** The table whose rows a table is made from. */
export const baseOf = (table: TableName): RowTable | "gaps" => isTopTable(table) ? "book" : table;

/** What one file holds: a table of one symbol on one day. */
export interface Sheet {
  readonly id: SymbolId;
  readonly table: TableName;
  /** UTC days from 1970. */
  readonly day: number;
}

/** What a file says about itself, so that a later export can add to it. The first release wrote none. */
export interface Facts {
  /** The clock by which its rows belong to its day. */
  readonly clock: TimeBase;
  /** Its venue, if its name has an exchange that is not the venue's own. */
  readonly venue?: string;
  /** The runs of rows that restate the book and are no events, each as its first row's index and its length. */
  readonly restated?: readonly (readonly [start: number, count: number])[];
  /** Its first row is an update to an empty book, which is marked as a snapshot only because it is first. */
  readonly promoted?: boolean;
  /**
   * Present if it holds the whole day: the source's fingerprint for that day, and which of trades, book and gaps
   * the source has on it, whether they were asked for or not.
   */
  readonly whole?: { readonly source: string; readonly tables: readonly TableName[] };
}

export interface FileHead {
  readonly facts?: Facts;
  /** The scale of its decimal columns, in a format where that is fixed. */
  readonly decimals?: number;
}

/** Rows that can be gone through more than once. The row is valid only during the call. */
export interface Rows {
  forEach(visit: (row: Row) => void): void | Promise<void>;
}

/** Takes a file's bytes in order. */
export type Append = (bytes: Uint8Array) => void;

/** Whether a file holds one symbol's day, or the day of all of a venue's symbols. */
export type Partition = "symbol" | "date";

/** What a file of the partition `date` holds. */
export interface Bundle {
  readonly venue: string;
  readonly table: RowTable;
  readonly day: number;
}

export interface BundleHead {
  /** By symbol. */
  readonly facts: ReadonlyMap<string, Facts>;
  readonly decimals: number;
}

/** How a format keeps many symbols in one file, one after another. */
export interface BundleFormat {
  pathOf(bundle: Bundle): string;
  bundlesOf(out: string, venue: string): Bundle[];
  /** The partition that a folder has already. */
  partitionOf(out: string): Partition | undefined;
  write(
    append: Append,
    bundle: Bundle,
    decimals: number,
    sheets: readonly { symbol: string; facts: Facts; rows: Rows }[],
  ): Promise<void>;
  readHead(path: string): Promise<BundleHead>;
  read(path: string, bundle: Bundle, visitorOf: (symbol: string) => (row: Row) => void): Promise<void>;
}

/** One format. It reads its own files back, so that an export can add to what an earlier one wrote. */
export interface ExportFormat {
  /** The smallest step of its times. */
  readonly resolutionNs: bigint;
  /** Where a sheet goes, within the export's folder. */
  pathOf(sheet: Sheet): string;
  /** The files that hold a sheet now, if they can be other than the one at its path. */
  partsOf?(path: string): string[];
  /** For a format whose files have one scale: the least that it uses, and the sheets that must share it. */
  readonly fixedScale?: { readonly least: number; sheetsOf(out: string, id: SymbolId): Sheet[] };
  readonly bundles?: BundleFormat;
  /** For a format whose tables can be chosen: each under the name that users type. */
  readonly types?: ReadonlyMap<string, DataTable>;
  /** For a format that names an exchange: the same with this name for every venue. */
  withExchange?(name: string): ExportFormat;
  /** What a symbol's files have as `Facts.venue`. */
  venueToNote?(id: SymbolId): string | undefined;
  writeRows(append: Append, sheet: Sheet, head: FileHead, rows: Rows): Promise<void>;
  writeGaps(append: Append, sheet: Sheet, head: FileHead, gaps: readonly Gap[]): void;
  readHead(path: string): Promise<FileHead>;
  /** Gives prices and sizes at the smallest scale that holds them. */
  readRows(path: string, sheet: Sheet, visit: (row: Row) => void): Promise<void>;
  readGaps(path: string, sheet: Sheet): Promise<Gap[]>;
}

export const dayOfNs = (ns: bigint): number => Number(ns / DAY_NS);
export const startOfDay = (day: number): bigint => BigInt(day) * DAY_NS;
/** A day's first and last nanosecond. */
export const spanOfDay = (day: number): Span => [startOfDay(day), startOfDay(day + 1) - 1n];

/** A row's time in nanoseconds from the start of a day, which a number holds exactly. */
export function timeInDay(row: Times, day: number, clock: TimeBase): number {
  const ms = msOn(clock, row) - day * DAY_MS;
  // Rows that lack this clock's time are filed under day 0, and Tardis files give them the other clock's.
  if (day === 0 && ms >= DAY_MS) return 0;
  return ms * 1e6 + nanosInMsOn(clock, row);
}

export const TRADE_SIDES = ["sell", "buy", "unknown"];
export const BOOK_SIDES = ["bid", "ask"];
