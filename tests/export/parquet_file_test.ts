import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { parquetMetadata } from "hyparquet";
import { parquetWriteBuffer } from "hyparquet-writer";
import { ByteWriter } from "../../lib/core/byte_writer.ts";
import { ColumnBuffer } from "../../lib/export/parquet_column.ts";
import {
  column,
  countColumn,
  decimalColumn,
  ParquetFile,
  readParquetGroups,
  readParquetHead,
  textColumn,
  timeColumn,
} from "../../lib/export/parquet_file.ts";
import { dirTest } from "../support/basics.ts";
import { duck } from "../support/duckdb.ts";

const hex = (bytes?: Uint8Array) => bytes && Buffer.from(bytes).toString("hex");
const tight = (text: string) => text.replaceAll(" ", "");

/** A value is a list of arguments, one argument, or null. */
function pagesOf(element, method: string, values: unknown[], listsDecimals = true) {
  const buffer = new ColumnBuffer(element, listsDecimals);
  for (const value of values) value === null ? buffer.empty() : buffer[method](...[value].flat());
  return buffer.takePages(new ByteWriter(16));
}
const [INT32, INT64, BOOLEAN] = ["INT32", "INT64", "BOOLEAN"].map((type) => column("c", { type }));
const [TEXT, DECIMAL] = [textColumn("c"), decimalColumn("c", 2)];

test("a page has the length of its levels, the levels as a run or as bits, and the values", () => {
  const cases = [
    [INT32, "integer", [1, -2], "02000000 0401 01000000 feffffff"],
    [INT32, "integer", [null, 3, null], "02000000 0302 03000000"],
    [INT32, "integer", Array(63).fill(null), "02000000 7e00"],
    [INT32, "integer", Array(64).fill(null), "03000000 800100"],
    [INT32, "integer", Array(8128).fill(null), "03000000 807f00"],
    [
      INT64,
      "integer",
      [-2, 2 ** 32 + 5, 2n ** 62n],
      "02000000 0601 feffffffffffffff 0500000001000000 0000000000000040",
    ],
    [BOOLEAN, "boolean", [true, null, false, true, ...Array(5).fill(false), true], "03000000 05fd03 0501"],
    [TEXT, "text", ["b", "a", "a", null, "b"], "02000000 0317 0803 0001010000000000"],
  ] as const;
  for (const [element, method, values, expected] of cases) {
    assert.equal(hex(pagesOf(element, method, [...values]).data), tight(expected));
  }
  const { bytes, count } = pagesOf(TEXT, "text", ["é", "", "é"]).dictionary!;
  assert.deepEqual([hex(bytes), count], [tight("02000000 c3a9 00000000"), 2]);
});

test("a dictionary's indexes are as wide as its size needs", () => {
  for (const [size, bits] of [[256, 8], [257, 16], [65_536, 16], [65_537, 24]]) {
    const { data } = pagesOf(DECIMAL, "decimal", Array.from({ length: size }, (_, i) => [i, 2]));
    const page = Buffer.from(data);
    assert.equal(page[4 + page.readUInt32LE(0)], bits);
    const width = bits / 8;
    const padding = (8 - size % 8) % 8 * width;
    assert.equal(page.readUIntLE(page.length - padding - width, width), size - 1);
    assert.equal(hex(page.subarray(page.length - padding)), "00".repeat(padding));
  }
});

test("a time is its exact count of nanoseconds", () => {
  const times = [0, 4095, 4096, 1_767_571_204_095, 1_767_571_207_777, 9_000_000_000_001]
    .flatMap((ms) => [[ms, 0], [ms, 999_999]]);
  for (const [ms, nanos] of times) {
    const { data } = pagesOf(timeColumn("c"), "time", [[ms, nanos]]);
    assert.equal(Buffer.from(data).readBigInt64LE(6), BigInt(ms) * 1_000_000n + BigInt(nanos));
  }
});

test("a decimal is brought to its column's scale exactly, up to 38 digits", () => {
  const most = 10n ** 38n - 1n;
  const cases = [
    [15, 1, 150n],
    [-15, 2, -15n],
    [12_300, 4, 123n],
    [-(2 ** 40) - 1, 2, -(2n ** 40n) - 1n],
    [2 ** 53 - 1, 1, (2n ** 53n - 1n) * 10n],
    [1 - 2 ** 53, 0, (1n - 2n ** 53n) * 100n],
    [10n ** 30n, 5, 10n ** 27n],
    [most, 2, most],
    [-most, 2, -most],
  ] as const;
  for (const [units, scale, scaled] of cases) {
    const expected = BigInt.asUintN(128, scaled).toString(16).padStart(32, "0");
    assert.equal(hex(pagesOf(DECIMAL, "decimal", [[units, scale]]).dictionary!.bytes), expected);
    const plain = pagesOf(DECIMAL, "decimal", [[units, scale]], false);
    assert.deepEqual([plain.dictionary, hex(plain.data)], [undefined, `020000000201${expected}`]);
  }
  for (const units of [most + 1n, -most - 1n]) {
    assert.throws(() => pagesOf(DECIMAL, "decimal", [[units, 2]]), /more than Parquet's 38 digits/);
  }
});

test("statistics have the true bounds in the column's own order, or none", () => {
  const high = 2n ** 63n;
  const cases = [
    [INT64, "integer", [5, -1, null, 2 ** 32, 2 ** 32 + 2 ** 31, -2, 7], -2n, 2n ** 32n + 2n ** 31n],
    [INT64, "integer", [2 ** 32 + 5, 2 ** 32 + 9, 2 ** 32 + 1, 2 ** 32 + 6], 2n ** 32n + 1n, 2n ** 32n + 9n],
    [INT64, "integer", [2 ** 33, 2 ** 32 + 9, 2 ** 34], 2n ** 32n + 9n, 2n ** 34n],
    [countColumn("c"), "integer", [5, high + 1n, 3, high, 4], 3n, high + 1n],
    [INT64, "integer", [null, null]],
    [INT32, "integer", [1, null]],
    [TEXT, "text", ["m", "~", null, " a", "z"], " a", "~"],
    [TEXT, "text", ["a", "é"]],
    [DECIMAL, "decimal", [[9, 2], [10n ** 20n, 2], [-1, 0], [10, 2]], -100n, 10n ** 20n],
  ] as const;
  for (const [element, method, values, min_value, max_value] of cases) {
    const null_count = BigInt(values.filter((value) => value === null).length);
    assert.deepEqual(pagesOf(element, method, [...values]).statistics, { null_count, min_value, max_value });
  }
});

for (const [style, codec] of [["commonest", "SNAPPY"], ["fastest", "ZSTD"]] as const) {
  dirTest(`${codec}: DuckDB reads each type, and the footer describes the chunks truly`, async (dir) => {
    const chunks: Uint8Array[] = [];
    const columns = [countColumn("n"), timeColumn("t"), textColumn("s"), decimalColumn("p", 2)];
    columns.push(decimalColumn("q", 3), column("b", { type: "BOOLEAN" }));
    const file = new ParquetFile((bytes) => chunks.push(bytes.slice()), columns, style);
    file.integer(2n ** 64n - 1n), file.time(1000, 5), file.text("1.5"), file.decimals([15, -7], [1, 3]);
    file.boolean(true), file.endRow();
    file.flush();
    file.integer(2), file.empty(), file.text("1.5"), file.text("-0.25"), file.empty();
    file.boolean(false), file.endRow();
    file.flush();
    file.finish(style === "fastest" ? undefined : "a note");
    const [path, bytes] = [join(dir, "a.parquet"), new Uint8Array(Buffer.concat(chunks))];
    writeFileSync(path, bytes);
    assert.deepEqual(await duck(`SELECT n, epoch_ns(t), s, p, q, b, typeof(t), typeof(q) FROM '${path}'`), [
      ["18446744073709551615", "1000000005", "1.5", "1.5", "-0.007", "true", "TIMESTAMP_NS", "DECIMAL(38,3)"],
      ["2", "null", "1.5", "-0.25", "null", "false", "TIMESTAMP_NS", "DECIMAL(38,3)"],
    ]);
    const footer = parquetMetadata(bytes.buffer);
    assert.deepEqual([footer.num_rows, footer.row_groups.map((group) => group.num_rows)], [2n, [1n, 1n]]);
    assert.deepEqual(
      footer.key_value_metadata,
      style === "fastest" ? undefined : [{ key: "orderflow", value: "a note" }],
    );
    let offset = 4n;
    for (const group of footer.row_groups) {
      for (const { file_offset, meta_data } of group.columns) {
        assert.deepEqual(
          [file_offset, meta_data!.dictionary_page_offset ?? meta_data!.data_page_offset],
          [offset, offset],
        );
        offset += meta_data!.total_compressed_size;
      }
      const sizes = group.columns.map(({ meta_data }) => meta_data!.total_uncompressed_size);
      assert.equal(group.total_byte_size, sizes.reduce((a, b) => a + b));
    }
    assert.equal(Number(offset) + footer.metadata_length + 8, bytes.length);
    const [plain, listed] = ["PLAIN,RLE", "PLAIN,RLE,RLE_DICTIONARY"];
    const decimals = style === "fastest" ? plain : listed;
    const first = footer.row_groups[0].columns.map(({ meta_data }) => meta_data!);
    assert.deepEqual(
      first.map((each) => `${each.path_in_schema} ${each.codec} ${each.num_values} ${each.encodings}`),
      [plain, plain, listed, decimals, decimals, plain].map((text, i) => `${"ntspqb"[i]} ${codec} 1 ${text}`),
    );
    // A data page's header has 17 bytes here, and a dictionary page's 13.
    assert.deepEqual([first[0], first[2]].map((each) => Number(each.total_uncompressed_size)), [
      17 + 6 + 8,
      13 + 7 + 17 + 6 + 10,
    ]);
  });
}

dirTest("another writer's file reads whole, with columns of several pages and other notes", async (dir) => {
  const path = join(dir, "a.parquet");
  const data = Array.from({ length: 300 }, (_, i) => BigInt(i));
  const kvMetadata = [{ key: "other", value: "theirs" }, { key: "orderflow", value: "ours" }];
  const columnData = [{ name: "n", type: "INT64", data }];
  writeFileSync(
    path,
    new Uint8Array(parquetWriteBuffer({ columnData, kvMetadata, pageSize: 256, rowGroupSize: 200 })),
  );
  assert.equal((await readParquetHead(path)).note, "ours");
  const groups: unknown[] = [];
  await readParquetGroups(
    path,
    (count, rowAt) => groups.push(Array.from({ length: count }, (_, i) => rowAt(i)[0])),
  );
  assert.deepEqual(groups, [data.slice(0, 200), data.slice(200)]);
});
