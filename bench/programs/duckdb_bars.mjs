// The peer of bars: DuckDB's query over the same lines, given their types. It prints the first ten columns of `bars --raw`.
import process from "node:process";
import { DuckDBInstance } from "@duckdb/node-api";

const connection = await (await DuckDBInstance.create(":memory:")).connect();
const reader = await connection.runAndReadAll(`
  SELECT ts_exchange_ns // 60000000000 * 60000000000 AS time, arg_min(price, seq), max(price), min(price), arg_max(price, seq),
    sum(size), sum(if(aggressor = 'Ask', size, 0)) AS buy, sum(if(aggressor = 'Bid', size, 0)) AS sell, buy - sell,
    sum(buy - sell) OVER (ORDER BY time), sum(price * size) / sum(size), count(*)
  FROM read_ndjson('${process.argv[2]}/SIM/DEMO/trades.jsonl',
    columns = { seq: 'BIGINT', price: 'BIGINT', size: 'BIGINT', aggressor: 'VARCHAR', ts_exchange_ns: 'BIGINT' })
  GROUP BY time ORDER BY time`);
for (const row of reader.getRows()) console.log(row.slice(0, 10).join());
