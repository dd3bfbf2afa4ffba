import { Levels } from "../book/levels.ts";
import { type Exact, formatDecimal } from "../core/decimal.ts";
import type { SymbolId } from "../core/events.ts";
import type { Change } from "../core/message.ts";
import { ASK, BID, Row, type Scale } from "../core/row.ts";
import { copyTimes } from "../core/time.ts";
import type { RowList } from "../host/row_list.ts";
import type { Rows } from "./exporter.ts";

// The rows of the tables that show the top of the book. Each holds all its levels, so it means the same
// wherever a day was cut. They are one text, with four cells for each rank: the ask's price and size, then the
// bid's, and empty where there is no such level. The text travels in `tradeId`, the one text of a row that
// spools keep and comparisons see.

const RANK_CELLS = 4;

export const levelsOf = (row: Row): string => row.tradeId!;
export const setLevels = (row: Row, levels: string): void => void (row.tradeId = levels);
const isEmpty = (levels: string): boolean => !/\d/.test(levels);

/** The book before a day's first book row. */
export interface Opening {
  readonly levels: readonly Change[];
  readonly scale: Scale;
}

/** Follows a book, and writes a row whenever a whole message has changed its best levels. */
export class TopWriter {
  readonly #out: RowList;
  readonly #depth: number;
  readonly #row: Row;
  readonly #book = new Levels();
  readonly #values: Exact[];
  /** The values that `#cells` show, and their scale. Most stay from one row to the next. */
  readonly #shown: Exact[];
  readonly #cells: string[];
  #shownScale: Scale = { priceScale: 0, sizeScale: 0 };
  #levels: string;

  constructor(out: RowList, id: SymbolId, depth: number, { levels, scale }: Opening) {
    this.#out = out;
    this.#depth = depth;
    this.#row = new Row(id);
    this.#values = new Array<Exact>(RANK_CELLS * depth).fill(0);
    this.#shown = [...this.#values];
    this.#cells = this.#values.map(() => "");
    this.#book.widen(scale);
    for (const { side, price, size, rank } of levels) this.#book.sides[side].set(price, size, rank);
    this.#levels = this.#currentLevels();
  }

  /** `stamp` has the times for a first row that restates the opening. A day that starts with a snapshot needs none. */
  async write(rows: Rows, stamp: Row | undefined): Promise<void> {
    if (stamp) this.#restate(stamp);
    let isTouched = false;
    await rows.forEach((row) => {
      if (this.#book.applyRow(row) < this.#depth) isTouched = true;
      if (row.more) return;
      const levels = isTouched ? this.#currentLevels() : this.#levels;
      isTouched = false;
      if (levels !== this.#levels) {
        this.#levels = levels;
        this.#add(row, row.opening);
      } else if (this.#out.count === 0) this.#restate(row);
    });
  }

  #restate(stamp: Row): void {
    if (!isEmpty(this.#levels)) this.#add(stamp, true);
  }

  #add(times: Row, isRestated: boolean): void {
    copyTimes(times, this.#row);
    setLevels(this.#row, this.#levels);
    this.#row.opening = isRestated;
    this.#out.add(this.#row);
  }

  #currentLevels(): string {
    const [values, shown, cells] = [this.#values, this.#shown, this.#cells];
    const { sides, priceScale, sizeScale } = this.#book;
    if (priceScale !== this.#shownScale.priceScale || sizeScale !== this.#shownScale.sizeScale) {
      this.#shownScale = { priceScale, sizeScale };
      shown.fill(NaN);
    }
    sides[ASK].copyTop(this.#depth, values, 0, RANK_CELLS);
    sides[BID].copyTop(this.#depth, values, 2, RANK_CELLS);
    for (let at = 0; at < values.length; at += 2) {
      const price = values[at];
      const size = values[at + 1];
      if (price === shown[at] && size === shown[at + 1]) continue;
      shown[at] = price;
      shown[at + 1] = size;
      cells[at] = size === 0 ? "" : formatDecimal(price, priceScale);
      cells[at + 1] = size === 0 ? "" : formatDecimal(size, sizeScale);
    }
    return cells.join();
  }
}

/** Writes stretches of several lists of such rows as one. A row that only restates the one before it is left out. */
export class TopJoiner {
  readonly #out: RowList;
  #written: string | undefined;

  constructor(out: RowList) {
    this.#out = out;
  }

  async add(rows: Rows, isWanted: (row: Row) => boolean): Promise<void> {
    await rows.forEach((row) => {
      if (!isWanted(row) || (row.opening && levelsOf(row) === this.#written)) return;
      this.#written = levelsOf(row);
      this.#out.add(row);
    });
  }
}
