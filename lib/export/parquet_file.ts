import { readRange, systemDisk as disk } from "../host/disk.ts";
import { type AsyncBuffer, type FileMetaData, parquetMetadataAsync, parquetRead } from "hyparquet";
import { ByteWriter, ParquetWriter } from "hyparquet-writer";
import type { Append } from "./exporter.ts";

// Parquet files a row group at a time, with values that are exact both ways.

export type Column = ParquetWriter["schema"][number];

export const PRECISION = 38;
/** The writer makes an object of each decimal in a group, so its memory grows fast with this. */
const ROWS_IN_GROUP = 8000;
const NOTE_KEY = "orderflow";

export const column = (name: string, type: Omit<Column, "name">): Column => ({
  name,
  repetition_type: "OPTIONAL",
  ...type,
});
export const countColumn = (name: string): Column =>
  column(name, { type: "INT64", converted_type: "UINT_64" });
export const textColumn = (name: string): Column =>
  column(name, { type: "BYTE_ARRAY", converted_type: "UTF8" });
/** The times are UTC. Marked as such, DuckDB would cut them to microseconds. */
export const timeColumn = (name: string): Column =>
  column(name, { type: "INT64", logical_type: { type: "TIMESTAMP", isAdjustedToUTC: false, unit: "NANOS" } });
export const decimalColumn = (name: string, scale: number): Column =>
  column(name, {
    type: "FIXED_LEN_BYTE_ARRAY",
    type_length: 16,
    converted_type: "DECIMAL",
    precision: PRECISION,
    scale,
  });

/** Hands each finished row group to the file. */
class GroupWriter extends ByteWriter {
  readonly #append: Append;

  constructor(append: Append) {
    super();
    this.#append = append;
  }

  flush(): void {
    this.#append(this.getBytes());
    this.index = 0;
  }

  override finish(): void {
    this.flush();
  }
}

export class ParquetFile {
  readonly #columns: readonly Column[];
  readonly #writer: ParquetWriter;
  #values: unknown[][];

  /** `note` goes into the file's metadata. */
  constructor(append: Append, columns: readonly Column[], note: string) {
    this.#columns = columns;
    this.#values = columns.map(() => []);
    this.#writer = new ParquetWriter({
      writer: new GroupWriter(append),
      schema: [{ name: "root", num_children: columns.length }, ...columns],
      kvMetadata: [{ key: NOTE_KEY, value: note }],
    });
  }

  add(row: readonly unknown[]): void {
    for (let i = 0; i < this.#values.length; i++) this.#values[i].push(row[i] ?? null);
    if (this.#values[0].length >= ROWS_IN_GROUP) this.#writeGroup();
  }

  finish(): void {
    if (this.#values[0].length > 0) this.#writeGroup();
    this.#writer.finish();
  }

  #writeGroup(): void {
    const columnData = this.#columns.map(({ name, converted_type: type }, i) => ({
      name,
      data: this.#values[i],
      // Left to choose, the writer gives a small group no dictionary, which doubles the file.
      encoding: type === "DECIMAL" ? "RLE_DICTIONARY" as const : undefined,
      offsetIndex: false,
    }));
    this.#writer.write({ columnData, rowGroupSize: this.#values[0].length });
    this.#values = this.#columns.map(() => []);
  }
}

async function withParquet<T>(
  path: string,
  action: (file: AsyncBuffer, metadata: FileMetaData) => T | Promise<T>,
): Promise<T> {
  const open = disk.open(path, "read");
  try {
    const byteLength = open.size();
    const slice = (start: number, end = byteLength): ArrayBuffer =>
      readRange(open, start, end - start).buffer as ArrayBuffer;
    const file = { byteLength, slice };
    return await action(file, await parquetMetadataAsync(file, { initialFetchSize: 1 << 14 }));
  } finally {
    open.close();
  }
}

export function readParquetHead(path: string): Promise<{ note?: string; columns: Column[] }> {
  return withParquet(path, (_, metadata) => ({
    note: metadata.key_value_metadata?.find(({ key }) => key === NOTE_KEY)?.value,
    columns: metadata.schema.slice(1),
  }));
}

/** Gives times as bigints of nanoseconds, and decimals as their 16 bytes. Equal decimals of a group share those. */
export function readParquetGroups(path: string, visit: (rows: unknown[][]) => void): Promise<void> {
  return withParquet(path, async (file, found) => {
    // The reader would make floats and dates of these types.
    const schema = found.schema.map((each) =>
      each.converted_type === "DECIMAL" || each.logical_type?.type === "TIMESTAMP"
        ? { ...each, converted_type: undefined, logical_type: undefined }
        : each
    );
    for (const group of found.row_groups) {
      const metadata = { ...found, schema, row_groups: [group], num_rows: group.num_rows };
      await parquetRead({ file, metadata, onComplete: visit });
    }
  });
}
