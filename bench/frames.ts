import assert from "node:assert/strict";
import {
  ORDERFLOW,
  peakOf,
  prepared,
  PROJECT,
  race,
  removed,
  reportMemory,
  run,
  textOf,
  WORK,
} from "./harness.ts";
import { native } from "./inputs.ts";

const DUCKDB = ["node", `${PROJECT}bench/programs/duckdb_parquet.mjs`];

const feedOfManyTokens = (millions: number): Promise<string> =>
  prepared(
    `feed-${millions}m-20000.bin`,
    async (path) => run([await native("make_feed"), path, `${millions}000000`, "20000"]),
  );
const parsing = (
  feed: string,
): string[] => [...ORDERFLOW, "parse", feed, "--format", "parquet", "--out", `${WORK}/ours.parquet`];
const exporting = (feed: string): string[] => [
  ...ORDERFLOW,
  ...["export", feed, "--format", "parquet", "--partition", "date", "--out", removed(`${WORK}/by-date`)],
];

/** A day's feed into a data frame. */
export async function frameSpeed(): Promise<void> {
  const feed = await feedOfManyTokens(5);
  const csv = await prepared("feed-5m-20000.csv", async (path) => {
    using file = await Deno.create(path);
    await run([...ORDERFLOW, "parse", feed, "--format", "csv"], (bytes) => {
      for (let at = 0; at < bytes.length;) at += file.writeSync(bytes.subarray(at));
    });
  });
  const peer = [...DUCKDB, csv, `${WORK}/theirs.parquet`];
  for (const command of [peer, parsing(feed)]) await run(command);
  assert.equal(
    await textOf([...DUCKDB, `${WORK}/ours.parquet`]),
    await textOf([...DUCKDB, `${WORK}/theirs.parquet`]),
  );
  await race("parse --format parquet, against DuckDB from CSV", peer, { "": parsing(feed) }, 2, 3);
  await race(
    "export --partition date, against that parse",
    parsing(feed),
    { "": () => run(exporting(feed)) },
    3,
    3,
  );
}

export async function frameMemory(): Promise<void> {
  for (const millions of [5, 50]) {
    const feed = await feedOfManyTokens(millions);
    reportMemory(`parse --format parquet, ${millions} million`, await peakOf(parsing(feed)), 512);
    reportMemory(`export --partition date, ${millions} million`, await peakOf(exporting(feed)), 512);
  }
}
