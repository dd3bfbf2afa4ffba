import type { SourceOptions } from "../source/source.ts";
import type * as FORMATS from "./formats.ts";

/** What to write, and where. Days are UTC days of `timeBase`. */
export interface ExportOptions extends SourceOptions {
  /** docs/analytics.md has the columns of each. */
  readonly format: keyof typeof FORMATS;
  /** The folder, which is created if need be. */
  readonly out: string;
  /** For Parquet: a file for each symbol and day, which is the default, or one for each day with the symbol as a column. */
  readonly partition?: "symbol" | "date";
  /** For Tardis: the types to write beside the gaps. The default is `trades` and `incremental_book_L2`. */
  readonly types?:
    readonly ("trades" | "incremental_book_L2" | "quotes" | "book_snapshot_5" | "book_snapshot_25")[];
  /** For Tardis: the exchange in each row and in each file's name, in place of the venue's own. */
  readonly exchange?: string;
  /** Replaces the rows of an earlier export where they differ, within the source's own time and the range. */
  readonly force?: boolean;
  /** Does not read the days of a stored symbol that the folder has whole. */
  readonly skipExisting?: boolean;
}

/** What an export wrote. */
export interface ExportResult {
  /** The paths of the files that hold its rows, changed or not. */
  readonly files: readonly string[];
  /** The count of events, with the rows of each day's snapshot. A row of best levels counts as one. */
  readonly events: number;
  /** The count of gaps. */
  readonly gaps: number;
  /** The count of files that were added, changed or removed. */
  readonly changedFiles: number;
  /** The count of days that `skipExisting` passed over, for all sources together. */
  readonly skippedDays: number;
}
