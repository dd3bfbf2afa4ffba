import type { SimulatedClock } from "./clock.ts";
import type { Dice } from "./dice.ts";

/** What the venue's clock reads when the simulation begins: 10:00 in Taipei, far from a change of session. */
export const EPOCH_MS = Date.UTC(2026, 0, 5, 2);
/** Fugle shows five levels of a side, so no book has more. */
const LEVELS = 5;
const MID = 1000;

/** Side 0 is the bid. A size of 0 removes the level. */
export type Level = readonly [side: number, price: number, size: number];

/** A state of the book. All times in the record are true ones, in milliseconds since the simulation began. */
export interface Book {
  readonly index: number;
  readonly atMs: number;
  /** Best first. */
  readonly levels: readonly Level[];
  readonly changes: readonly Level[];
}

export interface Trade {
  readonly index: number;
  readonly atMs: number;
  readonly price: number;
  /** No two trades have the same, so it identifies a stored trade without the help of any id. */
  readonly size: number;
  readonly isBuy: boolean;
}

/** A book's levels by a key that sorts them by side, and best first. */
export class LevelMap {
  readonly #levels = new Map<number, Level>();

  constructor(levels: readonly Level[] = []) {
    for (const level of levels) this.set(level);
  }

  set(level: Level) {
    const key = level[0] ? level[1] : -level[1];
    if (level[2] === 0) this.#levels.delete(key);
    else this.#levels.set(key, level);
  }

  get sorted() {
    return [...this.#levels].sort(([a], [b]) => a - b).map(([, level]) => level);
  }
}

export const textOf = (levels: readonly Level[]) => levels.join(" ");

/** The venue's truth: its clock, and its book and trades at every instant. No two of its books are alike. */
export class Market {
  readonly books: Book[] = [];
  readonly trades: Trade[] = [];
  readonly #byText = new Map<string, Book>();
  readonly #stated = new Set<string>();
  #lastSize = 0;

  constructor(private clock: SimulatedClock, private dice: Dice) {
    const levels = [0, 1].flatMap((side) => [1, 3, LEVELS].map((depth) => this.#level(side, depth)));
    this.#add(levels, levels);
    this.trade();
  }

  /** The venue's clock, in whole milliseconds. */
  get nowMs() {
    return Math.floor(this.clock.time);
  }

  get book() {
    return this.books.at(-1)!;
  }

  find(levels: readonly Level[]) {
    return this.#byText.get(textOf(levels));
  }

  /** Changes up to `most` levels. The deepest of each side stay, so the book is never empty. */
  change(most: number): Book {
    const { dice } = this;
    for (;;) {
      const changes = Array.from(
        { length: 1 + dice.below(most) },
        () => this.#level(dice.below(2), dice.between(1, LEVELS), dice.chance(0.3)),
      );
      const levels = new LevelMap([...this.book.levels, ...changes]).sorted;
      if (!this.find(levels)) return this.#add(levels, changes);
    }
  }

  trade(): Trade {
    const [index, isBuy] = [this.trades.length, this.dice.chance(0.5)];
    this.trades.push({ index, atMs: this.nowMs, price: MID + (isBuy ? 1 : -1), size: index + 1, isBuy });
    return this.trades[index];
  }

  /** Notes that a snapshot has told a book with the present time, and returns that time. */
  stampSnapshot(book: Book) {
    this.#stated.add(`${book.index} ${this.nowMs}`);
    return this.nowMs;
  }

  /** Whether the venue itself gave a book this time, so that the recorder had nothing to estimate. */
  hasStated(book: Book, atMs: number) {
    return book.atMs === atMs || this.#stated.has(`${book.index} ${atMs}`);
  }

  #level(side: number, depth: number, isRemoved = false): Level {
    return [side, MID + (side ? depth : -depth), isRemoved ? 0 : ++this.#lastSize];
  }

  #add(levels: readonly Level[], changes: readonly Level[]) {
    const book = { index: this.books.length, atMs: this.nowMs, levels: new LevelMap(levels).sorted, changes };
    this.books.push(book);
    this.#byText.set(textOf(book.levels), book);
    return book;
  }
}

/** The index of the last item at or before a time, in a list that is sorted by time; -1 for none. */
export function lastIndexBy(list: readonly { readonly atMs: number }[], atMs: number) {
  let [low, high] = [0, list.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (list[middle].atMs <= atMs) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}
