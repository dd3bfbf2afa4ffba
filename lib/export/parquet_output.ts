import { OrderflowError } from "../core/errors.ts";
import { readRange, systemDisk as disk, withFile } from "../host/disk.ts";
import type { Table } from "../output/table.ts";
import { attempt } from "../persist/internal.ts";
import type { Column } from "./parquet_file.ts";
import { appendingTo } from "./staging.ts";

const MAGIC = "PAR1";

/** A slip in the order of the words must not cost a day's capture. */
function refuseOtherFile(out: string): void {
  const facts = disk.stat(out);
  const start = (): string =>
    new TextDecoder().decode(withFile(disk, out, "read", (file) => readRange(file, 0, MAGIC.length)));
  if (!facts || (facts.isFile && (facts.size === 0 || start() === MAGIC))) return;
  throw new OrderflowError(`"${out}" exists and is no Parquet file; name another file with --out.`);
}

/** Writes one Parquet file, which replaces `out` in one step when `write` has given all its rows. */
export async function writeParquetFile<T>(
  out: string,
  columns: readonly Column[],
  write: (table: Table) => Promise<T>,
): Promise<T> {
  const { ParquetFile } = await import("./parquet_file.ts");
  const partial = `${out}.${crypto.randomUUID().slice(0, 8)}.partial`;
  const file = attempt("write", out, () => {
    refuseOtherFile(out);
    if (out.lastIndexOf("/") > 0) disk.makeDirectory(out.slice(0, out.lastIndexOf("/")));
    return disk.open(partial, "write");
  });
  try {
    const table = new ParquetFile(appendingTo(file, out), columns, "fastest");
    const result = await write(table);
    table.finish();
    attempt("write", out, () => (file.sync(), disk.rename(partial, out)));
    return result;
  } finally {
    file.close();
    disk.remove(partial);
  }
}
