import type { TableStyle } from "../analytics/table_style.ts";
import { plural } from "../core/errors.ts";
import { createTable } from "../output/create_table.ts";
import type { Table } from "../output/table.ts";
import type { SourceOptions } from "../source/source.ts";
import type { Arguments } from "./command.ts";
import { destinationOf, zoneOf } from "./flags.ts";
import { print, report, untilStopped } from "./terminal.ts";

export function styleOf(args: Arguments, hasVenue: boolean): TableStyle {
  const textZone = destinationOf(args).format === "text" ? zoneOf(args) : undefined;
  return { textZone, isRaw: args.has("raw"), hasVenue };
}

/** Prints the rows that `write` gives, or writes them as Parquet, and returns their count. */
export async function outputTable<Options extends SourceOptions>(
  args: Arguments,
  columns: readonly string[],
  options: Options,
  write: (table: Table, options: Options) => Promise<number>,
): Promise<number> {
  const { format, out } = destinationOf(args);
  if (format !== "parquet") {
    const table = createTable(format, columns, print);
    const count = await write(table, options);
    table.flush();
    return count;
  }
  const { writeAnalyticsFile } = await import("../export/export_analytics.ts");
  const count = await untilStopped((signal) =>
    writeAnalyticsFile(columns, { ...options, out, signal }, write)
  );
  report("info", `Wrote ${plural(count, "row")} to "${out}".`);
  return count;
}
