import { barColumns, writeBars } from "../analytics/bar_table.ts";
import type { BarOptions } from "../analytics/bars.ts";
import { quoteColumns, writeQuotes } from "../analytics/quote_table.ts";
import { openForQuotes, type QuoteOptions } from "../analytics/quotes.ts";
import type { Table } from "../output/table.ts";
import type { Source, SourceOptions } from "../source/source.ts";
import { writeParquetFile } from "./parquet_output.ts";
import { FinerValue, PRECISION } from "./parquet_column.ts";

/** Where one Parquet file goes. */
export interface ParquetOptions {
  /** The file. It is replaced in one step, when all is written. */
  readonly out: string;
}

/** As in an export's files. */
const LEAST_DECIMALS = 9;
/** A mean price has this many decimals more than the prices. */
const MORE_FOR_VWAP = 8;

/**
 * Writes a table of bars or quotes with a type for each column. A column has one scale, so a value that is
 * finer than it starts the work again at a scale that holds it.
 */
export async function writeAnalyticsFile<Options extends SourceOptions & ParquetOptions>(
  names: readonly string[],
  options: Options,
  write: (table: Table, options: Options) => Promise<number>,
): Promise<number> {
  const { column, decimalColumn, textColumn } = await import("./parquet_file.ts");
  const { onWarning = console.warn } = options;
  const said = new Set<string>();
  const sayOnce = (message: string): void =>
    void (said.has(message) || (said.add(message), onWarning(message)));
  for (let decimals = LEAST_DECIMALS;;) {
    const columns = names.map((name) =>
      /^(symbol|venue)$/.test(name)
        ? textColumn(name)
        : /^(has_gap|poc|value_area)$/.test(name)
        ? column(name, { type: "BOOLEAN" })
        : /^(time|trades|ts_\w+)$/.test(name)
        ? column(name, { type: "INT64" })
        : decimalColumn(name, decimals + (name === "vwap" ? MORE_FOR_VWAP : 0))
    );
    try {
      return await writeParquetFile(
        options.out,
        columns,
        (table) => write(table, { ...options, onWarning: sayOnce }),
      );
    } catch (error) {
      if (!(error instanceof FinerValue)) throw error;
      decimals += error.missingDecimals;
      if (decimals + MORE_FOR_VWAP > PRECISION) throw error;
    }
  }
}

/** Writes bars as one Parquet file with the columns of `orderflow bars`, and returns the count of its rows. */
export function exportBars(
  source: Source | readonly Source[],
  options: BarOptions & ParquetOptions,
): Promise<number> {
  const style = { hasVenue: Array.isArray(source) };
  return writeAnalyticsFile(
    barColumns(options, style),
    options,
    (table, own) => writeBars(table, source, own, style),
  );
}

/** Writes quotes as one Parquet file with the columns of `orderflow quotes`, and returns the count of its rows. */
export function exportQuotes(
  source: Source | readonly Source[],
  options: QuoteOptions & ParquetOptions,
): Promise<number> {
  const style = { hasVenue: Array.isArray(source) };
  return writeAnalyticsFile(quoteColumns(options, style), options, async (table, own) => {
    using open = await openForQuotes(source, own);
    return await writeQuotes(table, open, style);
  });
}
