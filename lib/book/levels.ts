import { type Exact, shift } from "../core/decimal.ts";
import { type Change, change, type Message, widenMessage } from "../core/message.ts";
import { ASK, BID, type Row, type Scale } from "../core/row.ts";
import type { Depth, Level } from "./depth.ts";
import { Ladder } from "./ladder.ts";

/** Both sides of a book by price, at a scale that widens to fit whatever it is given. */
export class Levels implements Scale {
  readonly sides: readonly [Ladder, Ladder] = [new Ladder(true), new Ladder(false)];
  priceScale = 0;
  sizeScale = 0;

  get count(): number {
    return this.sides[BID].depth + this.sides[ASK].depth;
  }

  /** Whether the best bid has reached the best ask. Ask only between whole messages. */
  get isCrossed(): boolean {
    const [bids, asks] = this.sides;
    return bids.depth > 0 && asks.depth > 0 && bids.priceAt(0) >= asks.priceAt(0);
  }

  widen({ priceScale, sizeScale }: Scale): void {
    if (priceScale <= this.priceScale && sizeScale <= this.sizeScale) return;
    const priceDigits = Math.max(0, priceScale - this.priceScale);
    const sizeDigits = Math.max(0, sizeScale - this.sizeScale);
    for (const side of this.sides) side.shift(priceDigits, sizeDigits);
    this.priceScale += priceDigits;
    this.sizeScale += sizeDigits;
  }

  /** Applies one book row, and returns its level's rank. */
  applyRow(row: Row): number {
    this.widen(row);
    const price = shift(row.price, this.priceScale - row.priceScale);
    const size = row.isDelete ? 0 : shift(row.size, this.sizeScale - row.sizeScale);
    return this.sides[row.side].set(price, size, row.level);
  }

  /**
   * Applies a book message and completes it: each change gets its rank, and a snapshot gets a
   * removal for each level that it lacks, so that a reader needs no notion of snapshots.
   */
  applyMessage(message: Message): void {
    this.widen(message);
    widenMessage(message, this);
    if (message.kind === "snapshot") {
      const stated = message.changes.filter((level) => level.size !== 0);
      message.changes = [...this.absentFrom(stated), ...stated];
    }
    for (const level of message.changes) {
      level.rank = this.sides[level.side].set(level.price, level.size, level.rank);
    }
  }

  /** A removal for each level that `snapshot` does not have. */
  absentFrom(snapshot: readonly Change[]): Change[] {
    const stated = [new Set<Exact>(), new Set<Exact>()];
    for (const level of snapshot) stated[level.side].add(level.price);
    return this.snapshot()
      .filter((level) => !stated[level.side].has(level.price))
      .map((level) => change(level.side, level.price, 0));
  }

  /** Every level: bids, then asks, best first. */
  snapshot(): Change[] {
    const levels: Change[] = [];
    this.sides.forEach((ladder, side) => {
      for (let rank = 0; rank < ladder.depth; rank++) {
        levels.push({ side, price: ladder.priceAt(rank), size: ladder.sizeAt(rank), rank });
      }
    });
    return levels;
  }

  depth(limit = Infinity): Depth {
    const [bids, asks] = this.sides.map((ladder): Level[] =>
      Array.from({ length: Math.min(limit, ladder.depth) }, (_, rank) => ({
        price: BigInt(ladder.priceAt(rank)),
        size: BigInt(ladder.sizeAt(rank)),
      }))
    );
    return { bids, asks, priceScale: this.priceScale, sizeScale: this.sizeScale };
  }
}

/** Whether two books have the same levels. It brings both to one scale. */
export function isSameBook(a: Levels, b: Levels): boolean {
  a.widen(b);
  b.widen(a);
  const theirs = b.snapshot();
  return a.count === b.count &&
    a.snapshot().every(({ side, price, size }, i) =>
      side === theirs[i].side && price === theirs[i].price && size === theirs[i].size
    );
}
