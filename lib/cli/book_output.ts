import type { Depth } from "../book/depth.ts";
import type { Levels } from "../book/levels.ts";
import { add, type Exact, exact, halve } from "../core/decimal.ts";
import { ASK, BID, RAW_SCALE, type Scale } from "../core/row.ts";
import { createTable } from "../output/create_table.ts";
import type { Format, Table } from "../output/table.ts";
import type { Times } from "../core/time.ts";
import { isTerminal } from "../host/process.ts";
import { drawLadder } from "./ladder.ts";
import { print } from "./terminal.ts";
import { nameOf, type SymbolId } from "../core/events.ts";

/** Prints books: as ladders on a terminal, and otherwise as one table. */
export class BookPrinter {
  readonly #table: Table | undefined;
  readonly #isRaw: boolean;
  readonly #hasVenue: boolean;
  #separator = "";

  constructor(format: Format, isRaw: boolean, hasVenue: boolean) {
    const columns = ["symbol", "side", "price", "size", ...hasVenue ? ["venue"] : []];
    this.#table = format === "text" && isTerminal("stdout") ? undefined : createTable(format, columns, print);
    this.#isRaw = isRaw;
    this.#hasVenue = hasVenue;
  }

  add(id: SymbolId, given: Depth): void {
    const table = this.#table;
    const depth = this.#isRaw ? { ...given, ...RAW_SCALE } : given;
    if (!table) {
      print(this.#separator + drawLadder(this.#hasVenue ? nameOf(id) : id.symbol, depth));
      return void (this.#separator = "\n");
    }
    for (const [side, levels] of [["Bid", depth.bids], ["Ask", depth.asks]] as const) {
      for (const { price, size } of levels) {
        table.text(id.symbol);
        table.text(side);
        table.decimal(exact(price), depth.priceScale);
        table.decimal(exact(size), depth.sizeScale);
        if (this.#hasVenue) table.text(id.venue);
        table.endRow();
      }
    }
  }

  flush(): void {
    this.#table?.flush();
  }
}

const SNAPSHOT_LEVELS = 5;

/** OrderPulse's 23 columns. Rows of several sources also say whose they are. */
export function snapshotTable(hasNames: boolean): Table {
  const levels = Array.from(
    { length: SNAPSHOT_LEVELS },
    (_, i) => [`bid_price_${i}`, `bid_qty_${i}`, `ask_price_${i}`, `ask_qty_${i}`],
  );
  return createTable("csv", [
    "local_ts",
    "exch_ts",
    "mid_price",
    ...levels.flat(),
    ...hasNames ? ["symbol", "venue"] : [],
  ], print);
}

const cells = new Array<Exact>(1 + 4 * SNAPSHOT_LEVELS).fill(0);
let scales = cells.map(() => 0);

/** All of a row but for the names and its end. */
export function writeSnapshot(table: Table, times: Times, { sides }: Levels, scale: Scale): void {
  const bids = sides[BID];
  const asks = sides[ASK];
  if (scales[1] !== scale.priceScale || scales[2] !== scale.sizeScale) {
    scales = cells.map((_, i) => i > 0 && i % 2 === 0 ? scale.sizeScale : scale.priceScale);
  }
  cells[0] = bids.depth > 0 && asks.depth > 0 ? halve(add(bids.priceAt(0), asks.priceAt(0))) : 0;
  bids.copyTop(SNAPSHOT_LEVELS, cells, 1, 4);
  asks.copyTop(SNAPSHOT_LEVELS, cells, 3, 4);
  table.time(times.recvMs, times.recvNanosInMs);
  table.time(times.exchangeMs, times.exchangeNanosInMs);
  table.decimals(cells, scales);
}
