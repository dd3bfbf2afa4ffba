import { quote, UsageError } from "../core/errors.ts";
import type { SymbolId } from "../core/events.ts";
import { oneOf } from "../core/suggest.ts";
import type { ExportOptions } from "./export_options.ts";
import { type DataTable, type ExportFormat, type Partition, ROW_TABLES } from "./exporter.ts";
import * as FORMATS from "./formats.ts";

export const FORMAT_NAMES = Object.keys(FORMATS) as ExportOptions["format"][];
const LONGEST_EXCHANGE = 64;

/** Which files an export writes. */
export interface Layout {
  readonly format: ExportFormat;
  readonly partition: Partition;
  /** The gaps are written too. */
  readonly tables: readonly DataTable[];
}

function tablesOf({ types }: ExportFormat, options: ExportOptions): readonly DataTable[] {
  if (options.types === undefined) return ROW_TABLES;
  if (!types) throw new UsageError(`--types is for --format tardis; ${options.format} has trades and book.`);
  const names = [...types.keys()];
  if (options.types.length === 0) throw new UsageError(`--types needs one or more of ${names.join(", ")}.`);
  return [...new Set(options.types.map((name) => types.get(oneOf("A type", name, names))!))];
}

function withExchange(format: ExportFormat, options: ExportOptions): ExportFormat {
  const { exchange } = options;
  if (exchange === undefined) return format;
  if (!format.withExchange) {
    throw new UsageError(`--exchange is for --format tardis; ${options.format} files go by their venue.`);
  }
  if (exchange.trim() === "" || exchange.length > LONGEST_EXCHANGE || /\p{Cc}/u.test(exchange)) {
    throw new UsageError(
      `--exchange cannot be ${quote(exchange)}; use 1 to ${LONGEST_EXCHANGE} printable characters.`,
    );
  }
  return format.withExchange(exchange);
}

/** Checks the options that choose the files, before anything is read. */
export async function layoutOf(options: ExportOptions): Promise<Layout> {
  const { format } = await FORMATS[oneOf("The format", options.format, FORMAT_NAMES)]();
  const partition = oneOf("The partition", options.partition ?? "symbol", ["symbol", "date"]);
  if (partition === "date" && !format.bundles) {
    throw new UsageError(`--partition date is for Parquet; ${options.format} has a file for each symbol.`);
  }
  return { format: withExchange(format, options), partition, tables: tablesOf(format, options) };
}

/** Under one exchange's name, two venues' same symbol would have the same files. */
export function refuseSharedFiles(ids: readonly SymbolId[], { exchange }: ExportOptions): void {
  if (exchange === undefined) return;
  for (const [symbol, same] of Map.groupBy(ids, (id) => id.symbol)) {
    const [first, second] = new Set(same.map((id) => id.venue));
    if (second === undefined) continue;
    throw new UsageError(
      `--exchange would put ${quote(`${first}/${symbol}`)} and ${quote(`${second}/${symbol}`)} in the same ` +
        `files; export each venue with an --exchange or an --out of its own.`,
    );
  }
}
