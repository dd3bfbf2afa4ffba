import assert from "node:assert/strict";
import { seededRandom } from "../lib/core/random.ts";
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

const MIDNIGHT = Date.UTC(2024, 2, 1);

function fileOf(
  name: string,
  head: string,
  rows: number,
  rowAt: (i: number, below: (limit: number) => number) => string,
): Promise<string> {
  return prepared(name, async (path) => {
    using file = await Deno.open(path, { write: true, create: true });
    const random = seededRandom(1);
    const below = (limit: number): number => Math.floor(random() * limit);
    const writer = file.writable.getWriter();
    for (let i = 0, text = head; i < rows; text = "") {
      for (const end = Math.min(rows, i + 50_000); i < end; i++) text += `${rowAt(i, below)}\n`;
      await writer.write(new TextEncoder().encode(text));
    }
  });
}

/** Spot's aggTrades, 17 ms apart. `idAt` puts them in another order. */
function archiveOf(name: string, rows: number, idAt = (i: number): number => i): Promise<string> {
  return fileOf(`${name}-aggTrades-2024-03.csv`, "", rows, (i, below) => {
    const id = idAt(i);
    return `${3e9 + id},${61_000 + below(300)}.${10 + below(90)}000000,0.${10_000 + below(90_000)}000,${
      4e9 + id
    },${4e9 + id},${MIDNIGHT + id * 17},${below(2) ? "True" : "False"},True`;
  });
}

/** Messages of eight levels, after a snapshot of a thousand. */
function tardisBookOf(rows: number): Promise<string> {
  const head = "exchange,symbol,timestamp,local_timestamp,is_snapshot,side,price,amount\n";
  return fileOf(`book-${rows}.csv`, head, rows, (i, below) => {
    const [isSnapshot, isAsk] = [i < 1000, i % 2 === 1];
    const us = (MIDNIGHT + (isSnapshot ? 0 : i >> 3) * 10) * 1000;
    const price = 610_000 + (isAsk ? 1 : -1) * (1 + (isSnapshot ? i >> 1 : below(500)));
    const amount = !isSnapshot && below(4) === 0 ? 0 : (1 + below(9999)) / 1000;
    return `binance-futures,BTCUSDT,${us},${us + 2345},${isSnapshot},${isAsk ? "ask" : "bid"},${
      price / 10
    },${amount}`;
  });
}

const importOf = (
  path: string,
  root: string,
  ...more: string[]
): string[] => [...ORDERFLOW, "import", path, "--root", root, ...more];

export async function importSpeed(): Promise<void> {
  const archive = await archiveOf("SORTED", 5e6);
  const peer = ["node", `${PROJECT}bench/programs/duckdb_archive_bars.mjs`, archive];
  const bars = [...ORDERFLOW, "bars", archive, "--interval", "1m", "--format", "csv"];
  const numbers = (text: string): string[] =>
    text.trim().split("\n").map((line) => line.split(",").slice(1, 8).map(Number).join());
  assert.deepEqual(numbers(await textOf(bars)).slice(1), numbers(await textOf(peer)));
  await race("bars of an archive CSV of 5 million trades, against DuckDB", peer, { "": bars }, 2);

  const [book, root] = [await tardisBookOf(5e6), `${WORK}/imported`];
  const reading = ["node", `${PROJECT}bench/programs/read_csv.mjs`, book];
  await race(
    "import of a Tardis book of 5 million rows, against csv-parse",
    reading,
    { "": () => run(importOf(book, removed(root))) },
    1,
    3,
  );
  assert.match(await textOf([...ORDERFLOW, "verify", "--root", root, "--format", "csv"]), /,ok,5000000,/);
  removed(root);
}

export async function importMemory(): Promise<void> {
  for (const rows of [1e6, 1e7]) {
    const size = `${rows / 1e6} million`;
    const [a, b, out] = ["a", "b", "out"].map((name) => removed(`${WORK}/merge-${name}`));
    // Two runs of ids that alternate, as in some of the archive's monthly files.
    const unsorted = await archiveOf(`UNSORTED${rows}`, rows, (i) => (i >> 1) + (i % 2) * rows / 2);
    const book = await tardisBookOf(rows);
    reportMemory(
      `import of ${size} unsorted trades`,
      await peakOf(importOf(unsorted, a, "--as", "BINANCE_USDM/BTCUSDT")),
    );
    reportMemory(`import of ${size} book rows`, await peakOf(importOf(book, a)));
    await run(["cp", "-r", a, b]);
    reportMemory(`merge of two stores of both`, await peakOf([...ORDERFLOW, "merge", a, b, "--out", out]));
    [a, b, out].forEach(removed);
  }
}
