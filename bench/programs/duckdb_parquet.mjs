// Turns the CSV of `orderflow parse` into Parquet with DuckDB, or prints a checksum of a Parquet file's rows.
import { DuckDBInstance } from "@duckdb/node-api";

const [input, output] = process.argv.slice(2);
const connection = await (await DuckDBInstance.create(":memory:")).connect();
const numbers = "token price quantity order_id buy_order_id sell_order_id ts_exchange_ns ts_recv_ns missed"
  .split(" ");
if (output) {
  const types = ["seq", "stream", ...numbers].map((name) => `'${name}': 'BIGINT'`);
  await connection.run(`COPY (FROM read_csv('${input}', types = {${types}})) TO '${output}'`);
} else {
  const answer = await connection.runAndReadAll(`SELECT count(*), sum(hash(row)) FROM '${input}' AS row`);
  console.log(answer.getRows().join());
}
