import { DataTable } from "./data_table.ts";
import type { Format, Sink, Table } from "./table.ts";
import { TextTable } from "./text_table.ts";

export function createTable(
  format: Format,
  columns: readonly string[],
  sink: Sink,
  flushBytes = 1 << 16,
): Table {
  return format === "text" ? new TextTable(columns, sink) : new DataTable(format, columns, sink, flushBytes);
}
