import { subtract } from "../core/decimal.ts";
import type { Change } from "../core/message.ts";
import { Row, type Scale } from "../core/row.ts";
import { copyTimes } from "../core/time.ts";
import type { RowList } from "../host/row_list.ts";
import type { Facts, Rows } from "./exporter.ts";

/** The rows of one file, in order. Those that only restate the book have `opening` set. */
export class SheetRows implements Rows {
  readonly #lists: readonly RowList[];

  constructor(...lists: RowList[]) {
    this.#lists = lists;
  }

  get count(): number {
    return this.#lists.reduce((sum, list) => sum + list.count, 0);
  }

  get decimals(): number {
    return Math.max(...this.#lists.map((list) => list.decimals));
  }

  /** What a reader needs to tell these rows from the file again. */
  get facts(): Pick<Facts, "restated" | "promoted"> {
    const restated: [number, number][] = [];
    let offset = 0;
    for (const list of this.#lists) {
      for (const [start, count] of list.restated) restated.push([offset + start, count]);
      offset += list.count;
    }
    return { restated, promoted: !this.#lists.find((list) => list.count > 0)?.startsWithSnapshot };
  }

  /** A loader skips a book's rows until the first snapshot. The first level of an empty book is one. */
  async forEach(visit: (row: Row) => void): Promise<void> {
    let isFirst = true;
    for (const list of this.#lists) {
      await list.forEach((row) => {
        if (isFirst) row.snapshot = !row.isTrade;
        isFirst = false;
        visit(row);
      });
    }
  }
}

/** Takes back what `SheetRows` did to the rows of a file, as they are read in order. */
export function withFacts(facts: Partial<Facts> | undefined, visit: (row: Row) => void): (row: Row) => void {
  const runs = facts?.restated ?? [];
  let [index, run] = [0, 0];
  return (row) => {
    if (run < runs.length && index >= runs[run][0] + runs[run][1]) run++;
    row.opening = run < runs.length && index >= runs[run][0];
    if (index++ === 0 && facts?.promoted) row.snapshot = false;
    visit(row);
  };
}

/** The number and the times of the rows that restate a book just before `row`. */
export function stampBefore(row: Row): Row {
  const stamp = new Row(row.id);
  stamp.seq = row.opening || row.seq === 0 ? row.seq : subtract(row.seq, 1);
  copyTimes(row, stamp);
  return stamp;
}

/** Adds the rows that state `levels`, which are at `scale`. */
export function restate(list: RowList, stamp: Row, levels: readonly Change[], scale: Scale): void {
  const { priceScale, sizeScale } = scale;
  const row = Object.assign(new Row(stamp.id), stamp, {
    priceScale,
    sizeScale,
    snapshot: true,
    opening: true,
  });
  for (const level of levels) {
    row.side = level.side;
    row.price = level.price;
    row.size = level.size;
    row.level = level.rank;
    row.isDelete = level.size === 0;
    list.add(row);
  }
}
