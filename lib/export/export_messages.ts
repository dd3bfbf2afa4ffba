import type { FeedInput } from "../binary/input/feed_options.ts";
import { OrderflowError } from "../core/errors.ts";
import { readRange, systemDisk as disk, withFile } from "../host/disk.ts";
import { attempt } from "../persist/internal.ts";
import { messageColumns, type MessageOptions, writeMessages } from "./message_rows.ts";
import { appendingTo } from "./staging.ts";

/** Which messages to write, and where. */
export interface MessageExportOptions extends MessageOptions {
  /** The file. It is replaced in one step, when all is written. */
  readonly out: string;
}

const TEXT_COLUMNS = ["type", "side", "name", "expiry"];
const STRIKE_DECIMALS = 9;
const MAGIC = "PAR1";

/** A slip in the order of the words must not cost a day's capture. */
function refuseOtherFile(out: string): void {
  const facts = disk.stat(out);
  const start = (): string =>
    new TextDecoder().decode(withFile(disk, out, "read", (file) => readRange(file, 0, MAGIC.length)));
  if (!facts || (facts.isFile && (facts.size === 0 || start() === MAGIC))) return;
  throw new OrderflowError(`"${out}" exists and is no Parquet file; name another file with --out.`);
}

/** Writes a feed's messages as one Parquet file with the columns of `orderflow parse`, and returns their count. */
export async function exportMessages(feed: FeedInput, options: MessageExportOptions): Promise<number> {
  const { column, decimalColumn, ParquetFile, textColumn } = await import("./parquet_file.ts");
  const { out } = options;
  const columns = messageColumns(options).map((name) =>
    TEXT_COLUMNS.includes(name)
      ? textColumn(name)
      : name === "strike"
      ? decimalColumn(name, STRIKE_DECIMALS)
      : column(name, { type: "INT64" })
  );
  const partial = `${out}.${crypto.randomUUID().slice(0, 8)}.partial`;
  const file = attempt("write", out, () => {
    refuseOtherFile(out);
    if (out.lastIndexOf("/") > 0) disk.makeDirectory(out.slice(0, out.lastIndexOf("/")));
    return disk.open(partial, "write");
  });
  try {
    const table = new ParquetFile(appendingTo(file, out), columns, "fastest");
    const count = await writeMessages(feed, options, table);
    table.finish();
    attempt("write", out, () => (file.sync(), disk.rename(partial, out)));
    return count;
  } finally {
    file.close();
    disk.remove(partial);
  }
}
