import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { duck } from "./duckdb.ts";

export const FORMATS = ["parquet", "tardis"] as const;
export const TABLES = ["trades", "book", "gaps"] as const;
const TARDIS_TYPES = { trades: "trades", book: "incremental_book_L2", gaps: "gaps" };

/** The files of an export's folder, hidden ones too. */
export const filesIn = (out: string) =>
  (existsSync(out) ? readdirSync(out, { recursive: true, encoding: "utf8" }) : [])
    .filter((name) => /\.(parquet|gz|partial|lock)$/.test(name)).sort();

/** A table of an export as DuckDB reads it, file after file. Each row has its file's `day`, and times in microseconds or nanoseconds. */
export async function readTable(
  out: string,
  format: string,
  table: string,
): Promise<Record<string, string>[]> {
  const isParquet = format === "parquet";
  const paths = filesIn(out).filter((name) =>
    isParquet ? name.startsWith(`${table}/`) : name.includes(`_${TARDIS_TYPES[table]}_`)
  ).map((name) => `'${join(out, name)}'`);
  if (paths.length === 0) return [];
  const from = isParquet
    ? `read_parquet([${paths}], hive_partitioning = true, filename = true)`
    : `read_csv([${paths}], all_varchar = true, header = true, filename = true)`;
  const columns = isParquet ? `* EXCLUDE filename REPLACE (${timesOf(table)})` : "* EXCLUDE filename";
  const rows = await duck(
    `FROM (SELECT regexp_extract(filename, '\\d{4}-\\d\\d-\\d\\d') AS day, ${columns} FROM ${from})`,
    true,
  );
  const names = rows.shift()!;
  return rows.map((row) => Object.fromEntries(names.map((name, i) => [name, row[i]])));
}

const timesOf = (table: string) =>
  (table === "gaps" ? ["ts_from", "ts_to", "ts_exchange_from", "ts_exchange_to"] : ["ts_exchange", "ts_recv"])
    .map((name) => `epoch_ns(${name}) AS ${name}`);

/** Every row of an export as text. */
export async function readLake(out: string, format: string): Promise<string[]> {
  const rows: string[] = [];
  for (const table of TABLES) {
    for (const row of await readTable(out, format, table)) rows.push([table, ...Object.values(row)].join());
  }
  return rows;
}
