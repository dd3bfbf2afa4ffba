import assert from "node:assert/strict";
import { ORDERFLOW, race, textOf } from "./harness.ts";
import { feedOf, storeOf } from "./inputs.ts";
import { replayOf } from "./store.ts";

const rowsOf = async (command: string[]): Promise<string[][]> =>
  (await textOf(command)).trim().split("\n").slice(1).map((line) => line.split(","));

async function storedQuoteSpeed(): Promise<void> {
  const root = await storeOf(20, "sealed");
  const of = (name: string, ...words: string[]): string[] => [
    ...ORDERFLOW,
    name,
    "SIM/DEMO",
    "--format",
    "csv",
    "--root",
    root,
    ...words,
  ];
  const grid = of("quotes", "--every", "1s", "--depth", "5");
  const [rows, recent] = [await rowsOf(grid), await rowsOf([...grid, "--last", "10m"])];
  assert.deepEqual(recent.slice(1), rows.slice(-599));
  const [time, ...cells] = rows[rows.length >> 1];
  const book = await rowsOf(of("book", "--at", time, "--depth", "5"));
  assert.deepEqual(
    cells.slice(8),
    [0, 1, 2, 3, 4].flatMap((rank) => [...book[rank].slice(2), ...book[5 + rank].slice(2)]),
  );
  await race("quotes --every 1s --depth 5, against a replay", replayOf(root), { "": grid }, 1, 3);
  const last = ["--last", "10m"];
  await race(
    "--last 10m, against a full replay",
    replayOf(root),
    { replay: [...replayOf(root), ...last], quotes: [...grid, ...last], bars: of("bars", ...last) },
    0.05,
    3,
  );
}

async function feedQuoteSpeed(): Promise<void> {
  const feed = await feedOf(20);
  const of = (...words: string[]): string[] => [...ORDERFLOW, ...words, feed, "--token", "26000"];
  const [last] = (await rowsOf(of("quotes", "--format", "csv", "--last", "1s"))).slice(-1);
  assert.deepEqual(
    last.slice(9),
    (await rowsOf(of("book", "--format", "csv", "--depth", "1"))).flatMap((level) => level.slice(2)),
  );
  await race(
    "quotes FEED --token N, against book --snapshots",
    of("book", "--snapshots"),
    { csv: of("quotes", "--format", "csv"), text: of("quotes") },
    1.5,
    5,
  );
}

export async function quoteSpeed(): Promise<void> {
  await feedQuoteSpeed();
  await storedQuoteSpeed();
}
