/**
 * Exports a store or a feed as Parquet, or as Tardis CSV.
 *
 * @module
 */
export { type ExportOptions, type ExportResult, exportSource } from "./export_source.ts";
