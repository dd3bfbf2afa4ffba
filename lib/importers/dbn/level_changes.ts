import { add, compare, type Exact } from "../../core/decimal.ts";
import { type Change, change } from "../../core/message.ts";
import { ASK, BID } from "../../core/row.ts";

/** A price on one side. Only `LevelChanges` writes to it. */
export interface Level {
  readonly side: number;
  readonly price: Exact;
  size: Exact;
  /** Its size at the end of the last event; undefined while the current event has not touched it. */
  sizeBefore: Exact | undefined;
}

/** Sizes by price, and what an event has made of them. It keeps no order, since the intake ranks levels. */
export class LevelChanges {
  readonly #sides = [new Map<Exact, Level>(), new Map<Exact, Level>()];
  #touched: Level[] = [];

  get touchedCount(): number {
    return this.#touched.length;
  }

  /** Adds to the size at a price. The level stays valid for as long as it has a size. */
  addAt(side: number, price: Exact, size: number): Level {
    let level = this.#sides[side].get(price);
    if (!level) this.#sides[side].set(price, level = { side, price, size: 0, sizeBefore: undefined });
    this.add(level, size);
    return level;
  }

  add(level: Level, size: Exact): void {
    if (level.sizeBefore === undefined) {
      level.sizeBefore = level.size;
      this.#touched.push(level);
    }
    level.size = add(level.size, size);
  }

  clear(side: number): void {
    for (const level of this.#sides[side].values()) this.add(level, -level.size);
  }

  /** Ends an event, and gives the levels that it left with another size. */
  takeChanges(): Change[] {
    const changes: Change[] = [];
    for (const level of this.#touched) {
      if (level.size !== level.sizeBefore) changes.push(change(level.side, level.price, level.size));
      if (level.size === 0) this.#sides[level.side].delete(level.price);
      level.sizeBefore = undefined;
    }
    this.#touched = [];
    return changes;
  }

  /** Every level: bids, then asks, best first. */
  snapshot(): Change[] {
    return [BID, ASK].flatMap((side) =>
      [...this.#sides[side].values()]
        .filter((level) => level.size !== 0)
        .sort((a, b) => side === BID ? compare(b.price, a.price) : compare(a.price, b.price))
        .map((level) => change(side, level.price, level.size))
    );
  }
}
