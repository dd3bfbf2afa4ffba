import type { FeedInput } from "../binary/input/feed_options.ts";
import { messageColumns, type MessageOptions, writeMessages } from "./message_rows.ts";
import { writeParquetFile } from "./parquet_output.ts";

/** Which messages to write, and where. */
export interface MessageExportOptions extends MessageOptions {
  /** The file. It is replaced in one step, when all is written. */
  readonly out: string;
}

const TEXT_COLUMNS = ["type", "side", "name", "expiry"];
const STRIKE_DECIMALS = 9;

/** Writes a feed's messages as one Parquet file with the columns of `orderflow parse`, and returns their count. */
export async function exportMessages(feed: FeedInput, options: MessageExportOptions): Promise<number> {
  const { column, decimalColumn, textColumn } = await import("./parquet_file.ts");
  const columns = messageColumns(options).map((name) =>
    TEXT_COLUMNS.includes(name)
      ? textColumn(name)
      : name === "strike"
      ? decimalColumn(name, STRIKE_DECIMALS)
      : column(name, { type: "INT64" })
  );
  return await writeParquetFile(options.out, columns, (table) => writeMessages(feed, options, table));
}
