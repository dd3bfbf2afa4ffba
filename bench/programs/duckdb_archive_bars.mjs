// The peer of bars on a file of Binance's archive: DuckDB's query, given the columns' types, with exact decimals.
import process from "node:process";
import { DuckDBInstance } from "@duckdb/node-api";

const connection = await (await DuckDBInstance.create(":memory:")).connect();
const reader = await connection.runAndReadAll(`
  SELECT ms // 60000 AS time, arg_min(price, id), max(price), min(price), arg_max(price, id),
    sum(size), sum(if(sold, 0, size)), sum(if(sold, size, 0)), sum(price * size::DECIMAL(38, 8)) / sum(size), count(*)
  FROM read_csv('${process.argv[2]}', header = false, columns = { id: 'BIGINT', price: 'DECIMAL(18, 8)',
    size: 'DECIMAL(18, 8)', first: 'BIGINT', last: 'BIGINT', ms: 'BIGINT', sold: 'BOOLEAN', best: 'BOOLEAN' })
  GROUP BY time ORDER BY time`);
for (const row of reader.getRows()) console.log(row.join());
