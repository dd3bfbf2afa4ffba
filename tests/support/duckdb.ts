import { DuckDBInstance } from "@duckdb/node-api";

/** DuckDB's answer as text, with decimals trimmed as ours are. */
export async function duck(sql: string): Promise<string[][]> {
  const instance = await DuckDBInstance.create(":memory:", { autoinstall_known_extensions: "false" });
  const connection = await instance.connect();
  try {
    return (await connection.runAndReadAll(sql)).getRows().map((row) =>
      row.map((value) => String(value).replace(/^(-?\d+)\.0+$|^(-?\d+\.\d*?)0+$/, "$1$2"))
    );
  } finally {
    connection.closeSync();
    instance.closeSync();
  }
}
