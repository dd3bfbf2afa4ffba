import { type Exact, exact, parseDecimal } from "../core/decimal.ts";
import { readRange, systemDisk as disk } from "../host/disk.ts";
import {
  type AsyncBuffer,
  type ColumnChunk,
  type FileMetaData,
  parquetMetadataAsync,
  parquetRead,
  type RowGroup,
  type SchemaElement,
} from "hyparquet";
import { ByteWriter as ThriftWriter } from "hyparquet-writer/src/bytewriter.js";
import { writeMetadata } from "hyparquet-writer/src/metadata.js";
import { snappyCompress } from "hyparquet-writer/src/snappy.js";
import { serializeTCompactProtocol } from "hyparquet-writer/src/thrift.js";
import { ByteWriter, concatBytes } from "../core/byte_writer.ts";
import { builtin } from "../host/runtime.ts";
import type { Table } from "../output/table.ts";
import { ColumnBuffer, PRECISION } from "./parquet_column.ts";
import type { Append } from "./exporter.ts";
import { firstFrameOf } from "../host/zstd.ts";

// Parquet files a row group at a time, with values that are exact both ways.

export type Column = SchemaElement;

const ROWS_IN_GROUP = 1 << 17;
const NOTE_KEY = "orderflow";
const MAGIC = new TextEncoder().encode("PAR1");
// The numbers that Parquet's page headers use.
const [DATA_PAGE, DICTIONARY_PAGE] = [0, 2];
const [PLAIN, RLE, RLE_DICTIONARY] = [0, 3, 8];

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

function zstdCompress(bytes: Uint8Array): Uint8Array {
  const zlib = builtin("node:zlib");
  const params = { [zlib.constants.ZSTD_c_compressionLevel]: 1 };
  return firstFrameOf(zlib.zstdCompressSync(bytes, { params, chunkSize: Math.max(1024, bytes.length >> 1) }));
}

/** A table whose columns have types. A decimal column also takes its values as text. */
export class ParquetFile implements Table {
  readonly #append: Append;
  readonly #columns: readonly ColumnBuffer[];
  readonly #codec: "SNAPPY" | "ZSTD";
  readonly #groups: RowGroup[] = [];
  readonly #page = new ByteWriter(256);
  #next = 0;
  #rows = 0;
  #size = 0;

  /** Every reader has Snappy. zstd is much faster here. */
  constructor(append: Append, columns: readonly Column[], style: "commonest" | "fastest") {
    this.#append = append;
    this.#columns = columns.map((each) => new ColumnBuffer(each, style === "commonest"));
    this.#codec = style === "fastest" ? "ZSTD" : "SNAPPY";
    this.#write(MAGIC);
  }

  integer(value: Exact): void {
    this.#columns[this.#next++].integer(value);
  }

  decimal(units: Exact, scale: number): void {
    this.#columns[this.#next++].decimal(units, scale);
  }

  decimals(units: readonly Exact[], scales: readonly number[]): void {
    units.forEach((each, i) => this.decimal(each, scales[i]));
  }

  time(ms: number, nanosInMs: number): void {
    this.#columns[this.#next++].time(ms, nanosInMs);
  }

  text(value: string): void {
    const column = this.#columns[this.#next++];
    if (column.element.scale === undefined) return column.text(value);
    const { units, scale } = parseDecimal(value);
    column.decimal(exact(units), scale);
  }

  boolean(value: boolean): void {
    this.#columns[this.#next++].boolean(value);
  }

  empty(): void {
    this.#columns[this.#next++].empty();
  }

  endRow(): void {
    this.#next = 0;
    if (++this.#rows === ROWS_IN_GROUP) this.flush();
  }

  /** Ends the row group. */
  flush(): void {
    if (this.#rows === 0) return;
    const columns = this.#columns.map((each) => this.#writeChunk(each));
    const total_byte_size = columns.reduce(
      (sum, { meta_data }) => sum + meta_data!.total_uncompressed_size,
      0n,
    );
    this.#groups.push({ columns, total_byte_size, num_rows: BigInt(this.#rows) });
    this.#rows = 0;
  }

  /** `note` goes into the file's metadata. */
  finish(note?: string): void {
    this.flush();
    const footer = new ThriftWriter();
    writeMetadata(footer, {
      version: 2,
      created_by: "orderflow",
      schema: [
        { name: "root", num_children: this.#columns.length },
        ...this.#columns.map(({ element }) => element),
      ],
      num_rows: this.#groups.reduce((sum, group) => sum + group.num_rows, 0n),
      row_groups: this.#groups,
      key_value_metadata: note === undefined ? undefined : [{ key: NOTE_KEY, value: note }],
      metadata_length: 0,
    });
    this.#write(concatBytes([footer.getBytes(), MAGIC]));
  }

  #write(bytes: Uint8Array): void {
    this.#append(bytes);
    this.#size += bytes.length;
  }

  #writeChunk(buffer: ColumnBuffer): ColumnChunk {
    const { dictionary, data, statistics } = buffer.takePages(this.#page);
    const start = BigInt(this.#size);
    let plainBytes = 0;
    if (dictionary) {
      plainBytes += this.#writePage(dictionary.bytes, DICTIONARY_PAGE, {
        field_7: { field_1: dictionary.count, field_2: PLAIN },
      });
    }
    const data_page_offset = BigInt(this.#size);
    plainBytes += this.#writePage(data, DATA_PAGE, {
      field_5: {
        field_1: this.#rows,
        field_2: dictionary ? RLE_DICTIONARY : PLAIN,
        field_3: RLE,
        field_4: RLE,
      },
    });
    return {
      file_offset: start,
      meta_data: {
        type: buffer.element.type!,
        encodings: dictionary ? ["PLAIN", "RLE", "RLE_DICTIONARY"] : ["PLAIN", "RLE"],
        path_in_schema: [buffer.element.name],
        codec: this.#codec,
        num_values: BigInt(this.#rows),
        total_uncompressed_size: BigInt(plainBytes),
        total_compressed_size: BigInt(this.#size) - start,
        data_page_offset,
        dictionary_page_offset: dictionary && start,
        statistics,
      },
    };
  }

  /** Returns its size before compression. The header's fields go by their numbers in Parquet's Thrift definition. */
  #writePage(bytes: Uint8Array, type: number, fields: Record<string, Record<string, number>>): number {
    const packed = this.#codec === "ZSTD" ? zstdCompress(bytes) : snappyCompress(bytes);
    const header = new ThriftWriter();
    serializeTCompactProtocol(header, {
      field_1: type,
      field_2: bytes.length,
      field_3: packed.length,
      ...fields,
    });
    this.#write(concatBytes([header.getBytes(), packed]));
    return header.offset + bytes.length;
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

/** Gives times as bigints of nanoseconds, and decimals as their 16 bytes. */
export function readParquetGroups(
  path: string,
  visit: (count: number, rowAt: (index: number) => unknown[]) => void,
): Promise<void> {
  return withParquet(path, async (file, found) => {
    // The reader would make floats and dates of these types.
    const schema = found.schema.map((each) =>
      each.converted_type === "DECIMAL" || each.logical_type?.type === "TIMESTAMP"
        ? { ...each, converted_type: undefined, logical_type: undefined }
        : each
    );
    for (const group of found.row_groups) {
      const metadata = { ...found, schema, row_groups: [group], num_rows: group.num_rows };
      const columns: ArrayLike<unknown>[][] = found.schema.slice(1).map(() => []);
      const onChunk = (
        { columnName, columnData }: { columnName: string; columnData: ArrayLike<unknown> },
      ): void => void columns[found.schema.findIndex(({ name }) => name === columnName) - 1].push(columnData);
      const compressors = {
        ZSTD: (bytes: Uint8Array): Uint8Array => builtin("node:zlib").zstdDecompressSync(bytes),
      };
      await parquetRead({ file, metadata, compressors, onChunk });
      const cells = columns.map((pages) =>
        pages.length === 1 ? pages[0] : pages.flatMap((page) => Array.from(page))
      );
      visit(Number(group.num_rows), (i) => cells.map((values) => values[i]));
    }
  });
}
