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
  /** Replaces the rows of an earlier export where they differ, within the source's own time and the range. */
  readonly force?: boolean;
  /** Does not read the days of a stored symbol that the folder has whole. */
  readonly skipExisting?: boolean;
}

/** What an export wrote. */
export interface ExportResult {
  /** The paths of the files that hold its rows, changed or not. */
  readonly files: readonly string[];
  /** The count of events, with the rows of each day's snapshot. */
  readonly events: number;
  /** The count of gaps. */
  readonly gaps: number;
  /** The count of files that were added, changed or removed. */
  readonly changedFiles: number;
  /** The count of days that `skipExisting` passed over, for all sources together. */
  readonly skippedDays: number;
}
