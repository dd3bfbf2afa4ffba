/**
 * Exports a store or a feed as Parquet, or as Tardis CSV.
 *
 * @module
 */
export type { ExportOptions, ExportResult } from "./export_options.ts";
export { exportSource } from "./export_source.ts";
export { exportMessages, type MessageExportOptions } from "./export_messages.ts";
export type { MessageOptions } from "./message_rows.ts";
export { exportBars, exportQuotes, type ParquetOptions } from "./export_analytics.ts";
