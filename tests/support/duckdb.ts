import { DuckDBInstance } from "@duckdb/node-api";

/** DuckDB's answer as text, with decimals trimmed as ours are. `withNames` puts the columns' names first. */
export async function duck(sql: string, withNames = false): Promise<string[][]> {
  const instance = await DuckDBInstance.create(":memory:", {
    autoinstall_known_extensions: "false",
    threads: "1",
  });
  const connection = await instance.connect();
  try {
    const answer = await connection.runAndReadAll(sql);
    const rows = answer.getRows().map((row) =>
      row.map((value) => String(value).replace(/^(-?\d+)\.0+$|^(-?\d+\.\d*?)0+$/, "$1$2"))
    );
    return withNames ? [answer.columnNames(), ...rows] : rows;
  } finally {
    connection.closeSync();
    instance.closeSync();
  }
}
