/**
 * Adds to a store what no recorder wrote there: other people's files, lost trades, and other recorders' stores.
 *
 * @module
 */
export type { JoinResult } from "../persist/internal.ts";
export type { ImportNote } from "../source/files/file_staging.ts";
export type { FileNaming } from "../source/files/naming.ts";
export type { ImportedSymbol } from "../source/files/store_files.ts";
export { fillGaps, type FillOptions, type FillResult } from "./fill.ts";
export { importFiles, type ImportOptions, type ImportResult } from "./import_files.ts";
export { type MergeOptions, mergeStores } from "./merge/merge.ts";
