import { TimeZone } from "../core/zone.ts";
import { DataTable } from "./data_table.ts";
import type { Format, Sink, Table } from "./table.ts";
import { TextTable } from "./text_table.ts";

export function createTable(
  format: Format,
  columns: readonly string[],
  sink: Sink,
  { flushBytes = 1 << 16, zone = TimeZone.UTC }: { flushBytes?: number; zone?: TimeZone } = {},
): Table {
  return format === "text"
    ? new TextTable(columns, sink, zone)
    : new DataTable(format, columns, sink, flushBytes);
}
