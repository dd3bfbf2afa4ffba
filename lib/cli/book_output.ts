import type { Depth } from "../book/depth.ts";
import type { Levels } from "../book/levels.ts";
import { add, divideDown, exact } from "../core/decimal.ts";
import { ASK, BID, type Scale } from "../core/row.ts";
import { createTable, type Format, type Table } from "../core/table.ts";
import type { Times } from "../core/time.ts";
import { isTerminal } from "../host/process.ts";
import { drawLadder } from "./ladder.ts";
import { print } from "./terminal.ts";

export const RAW_SCALE: Scale = { priceScale: 0, sizeScale: 0 };

/** Prints books: as ladders on a terminal, and otherwise as one table. */
export function printBooks(
  books: Iterable<[symbol: string, depth: Depth]>,
  format: Format,
  isRaw: boolean,
): void {
  const table = format === "text" && isTerminal("stdout")
    ? undefined
    : createTable(format, ["symbol", "side", "price", "size"], print);
  let separator = "";
  for (const [symbol, given] of books) {
    const depth = isRaw ? { ...given, ...RAW_SCALE } : given;
    if (!table) print(separator + drawLadder(symbol, depth));
    separator = "\n";
    for (const [side, levels] of table ? [["Bid", depth.bids], ["Ask", depth.asks]] as const : []) {
      for (const { price, size } of levels) {
        table!.text(symbol);
        table!.text(side);
        table!.decimal(exact(price), depth.priceScale);
        table!.decimal(exact(size), depth.sizeScale);
        table!.endRow();
      }
    }
  }
  table?.flush();
}

const SNAPSHOT_LEVELS = 5;

/** OrderPulse's 23 columns. */
export function snapshotTable(): Table {
  const levels = Array.from(
    { length: SNAPSHOT_LEVELS },
    (_, i) => [`bid_price_${i}`, `bid_qty_${i}`, `ask_price_${i}`, `ask_qty_${i}`],
  );
  return createTable("csv", ["local_ts", "exch_ts", "mid_price", ...levels.flat()], print);
}

export function writeSnapshot(
  table: Table,
  times: Times,
  { sides }: Levels,
  { priceScale, sizeScale }: Scale,
): void {
  const hasMid = sides[BID].depth > 0 && sides[ASK].depth > 0;
  table.time(times.recvMs, times.recvSub);
  table.time(times.exchangeMs, times.exchangeSub);
  table.decimal(hasMid ? divideDown(add(sides[BID].priceAt(0), sides[ASK].priceAt(0)), 2) : 0, priceScale);
  for (let rank = 0; rank < SNAPSHOT_LEVELS; rank++) {
    for (let side = BID; side <= ASK; side++) {
      const ladder = sides[side];
      table.decimal(rank < ladder.depth ? ladder.priceAt(rank) : 0, priceScale);
      table.decimal(rank < ladder.depth ? ladder.sizeAt(rank) : 0, sizeScale);
    }
  }
  table.endRow();
}
