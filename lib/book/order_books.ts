import { OrderflowError } from "../core/errors.ts";
import { Levels } from "./levels.ts";
import { OrderTable, PRICE, QUANTITY, SLOT, STAMP, TOKEN } from "./order_table.ts";

/** Hears of each level that an order changes. */
export type LevelListener = (side: number, price: number, rank: number, book: Levels) => void;

/**
 * Order-by-order books of many tokens. Orders are never matched here: the exchange's trades clear
 * a crossed book. Price levels cost more than the orders do, so they are built when first asked
 * for and kept up to date only from then on.
 */
export class OrderBooks {
  readonly table = new OrderTable();
  /** Changes and cancellations of orders that were never seen, as after a late start. */
  unknownOrders = 0;
  onLevel: LevelListener | undefined = undefined;
  #books: Map<number, Levels> | undefined = undefined;
  #arrivals = 0;

  /** Adds an order, or replaces the one with its id. Returns whether there was one. */
  put(idLow: number, idHigh: number, token: number, side: number, price: number, quantity: number): boolean {
    if (quantity === 0) return this.reduce(idLow, idHigh, token, ALL);
    const table = this.table;
    let at = table.find(idLow, idHigh, token);
    const before = table.slots[at + QUANTITY];
    if (before === 0) at = table.claim(at, idLow, idHigh, token);
    const slots = table.slots;
    if (this.#books !== undefined) {
      const staysPut = before !== 0 && slots[at + PRICE] === price && (slots[at + STAMP] & 1) === side;
      if (before !== 0 && !staysPut) {
        this.#changeLevel(token, slots[at + STAMP] & 1, slots[at + PRICE], -before);
      }
      this.#changeLevel(token, side, price, staysPut ? quantity - before : quantity);
    }
    slots[at + PRICE] = price;
    slots[at + QUANTITY] = quantity;
    slots[at + STAMP] = (this.#arrivals = (this.#arrivals + 2) & 0x3fffffff) | side;
    return before !== 0;
  }

  /** Takes up to `quantity` off an order, and drops it at zero. Returns whether it was known. */
  reduce(idLow: number, idHigh: number, token: number, quantity: number): boolean {
    const slots = this.table.slots;
    const at = this.table.find(idLow, idHigh, token);
    const before = slots[at + QUANTITY];
    if (before === 0) return false;
    if (this.#books !== undefined) {
      this.#changeLevel(token, slots[at + STAMP] & 1, slots[at + PRICE], -Math.min(before, quantity));
    }
    if (quantity < before) slots[at + QUANTITY] = before - quantity;
    else this.table.free(at);
    return true;
  }

  /** How many orders were added or changed since this one was; undefined if it is not resting. */
  ageOf(idLow: number, idHigh: number, token: number): number | undefined {
    const slots = this.table.slots;
    const at = this.table.find(idLow, idHigh, token);
    if (slots[at + QUANTITY] === 0) return undefined;
    return ((this.#arrivals - (slots[at + STAMP] & ~1)) & 0x3fffffff) >> 1;
  }

  /** Each token's price levels, in raw integers. */
  books(): ReadonlyMap<number, Levels> {
    if (this.#books !== undefined) return this.#books;
    const books = this.#books = new Map<number, Levels>();
    for (const [token, sides] of this.flatLevels()) {
      const book = new Levels();
      sides.forEach((flat, side) => {
        for (let i = flat.length - 2; i >= 0; i -= 2) book.sides[side].set(flat[i], flat[i + 1]);
      });
      books.set(token, book);
    }
    return books;
  }

  /** The levels of this moment, by token and side: price and size in turn, best first. */
  flatLevels(): Map<number, [bids: Float64Array, asks: Float64Array]> {
    const sizes = new Map<number, Map<number, number>[]>();
    const slots = this.table.slots;
    for (let at = 0; at < slots.length; at += SLOT) {
      if (slots[at + QUANTITY] === 0) continue;
      let sides = sizes.get(slots[at + TOKEN]);
      if (sides === undefined) sizes.set(slots[at + TOKEN], sides = [new Map(), new Map()]);
      const levels = sides[slots[at + STAMP] & 1];
      levels.set(slots[at + PRICE], (levels.get(slots[at + PRICE]) ?? 0) + slots[at + QUANTITY]);
    }
    return new Map(
      Array.from(sizes, ([token, [bids, asks]]) => [token, [flatten(bids, true), flatten(asks, false)]]),
    );
  }

  #changeLevel(token: number, side: number, price: number, delta: number): void {
    if (delta === 0) return;
    let book = this.#books!.get(token);
    if (book === undefined) this.#books!.set(token, book = new Levels());
    const rank = book.sides[side].add(price, delta);
    this.onLevel?.(side, price, rank, book);
  }
}

/** A quantity that removes any order. */
export const ALL = 0x7fffffff;

function flatten(levels: Map<number, number>, isBid: boolean): Float64Array {
  const prices = Int32Array.from(levels.keys()).sort();
  if (isBid) prices.reverse();
  const flat = new Float64Array(prices.length * 2);
  for (let i = 0; i < prices.length; i++) {
    flat[2 * i] = prices[i];
    flat[2 * i + 1] = levels.get(prices[i])!;
    if (flat[2 * i + 1] > Number.MAX_SAFE_INTEGER) {
      throw new OrderflowError(`The level at ${prices[i]} holds more than 2^53 units; the feed is damaged.`);
    }
  }
  return flat;
}
