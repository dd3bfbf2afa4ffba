import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import type { MarketEvent } from "../../mod.ts";
import { NaiveBook } from "../support/events.ts";
import { filesIn } from "../support/lake.ts";

export const DEPTHS = { quotes: 1, book_snapshot_5: 5, book_snapshot_25: 25 };
export const TOP_TYPES = Object.keys(DEPTHS);
export const ALL_TYPES = ["trades", "incremental_book_L2", ...TOP_TYPES];

export const linesOf = (...path: string[]) =>
  gunzipSync(readFileSync(join(...path))).toString().trimEnd().split("\n");

/** Each file's lines, by its name. */
export const contentsOf = (out: string) =>
  Object.fromEntries(filesIn(out).map((name) => [name, linesOf(out, name)]));

/** A type's rows in all files, from their times on. */
export const rowsOfType = (out: string, type: string) =>
  filesIn(out).filter((name) => name.includes(`_${type}_`)).flatMap((name) => linesOf(out, name).slice(1))
    .map((line) => line.split(",").slice(2).join());

function cellsOf(book: NaiveBook, type: string): string {
  const [bids, asks] = book.both().map((side) =>
    Array.from({ length: DEPTHS[type] }, (_, rank) => side[rank] ?? ["", ""])
  );
  return (type === "quotes" ? [asks[0].toReversed(), bids[0]] : asks.map((ask, i) => [ask, bids[i]])).join();
}

/** The simple twin of a type's rows: each day's opening levels, then those after each message that changes them. */
export function naiveTops(events: MarketEvent[], type: string, timeOf = (e: MarketEvent) => e.tsRecvNs) {
  const book = new NaiveBook();
  const empty = cellsOf(book, type);
  const rows: string[] = [];
  const add = (e: MarketEvent, cells: string) =>
    rows.push([e.tsExchangeNs / 1000n, e.tsRecvNs / 1000n, cells].join());
  for (const day of Map.groupBy(events, (event) => timeOf(event) / 86_400_000_000_000n).values()) {
    const first = day.reduce((a, b) => timeOf(b) < timeOf(a) ? b : a);
    let last = cellsOf(book, type);
    let isBegun = !(first.kind === "book" && first.snapshot);
    if (isBegun && last !== empty) add(first, last);
    for (const event of day) {
      book.apply(event);
      if (event.kind !== "book" || event.more) continue;
      const cells = cellsOf(book, type);
      if (cells !== last || (!isBegun && cells !== empty)) add(event, cells);
      [last, isBegun] = [cells, true];
    }
  }
  return rows;
}
