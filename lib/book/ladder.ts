import { add, type Exact, shift } from "../core/decimal.ts";

/** One side of a book: sizes by price, in order. */
export class Ladder {
  // Worst first, because the best levels change most and the end of an array is cheap to edit.
  #prices: Exact[] = [];
  #sizes: Exact[] = [];
  readonly #isBid: boolean;

  constructor(isBid: boolean) {
    this.#isBid = isBid;
  }

  get depth(): number {
    return this.#prices.length;
  }

  /** The price at a rank below `depth`; rank 0 is the best. */
  priceAt(rank: number): Exact {
    return this.#prices[this.#prices.length - 1 - rank];
  }

  sizeAt(rank: number): Exact {
    return this.#sizes[this.#sizes.length - 1 - rank];
  }

  /** Copies the price and size of the best `count` levels, `stride` apart; zeros stand for absent ones. */
  copyTop(count: number, into: Exact[], start: number, stride: number): void {
    const prices = this.#prices;
    const sizes = this.#sizes;
    for (let index = prices.length - 1, at = start; count > 0; count--, index--, at += stride) {
      into[at] = index < 0 ? 0 : prices[index];
      into[at + 1] = index < 0 ? 0 : sizes[index];
    }
  }

  /** The size at a price; 0 where there is no level. */
  sizeOf(price: Exact): Exact {
    const above = this.#firstBetter(price);
    return above > 0 && this.#prices[above - 1] === price ? this.#sizes[above - 1] : 0;
  }

  isBetter(price: Exact, than: Exact): boolean {
    return this.#isBid ? price > than : price < than;
  }

  /**
   * Sets a level's size, where 0 removes it, and returns its rank. A right `guess` of that rank
   * saves the search.
   */
  set(price: Exact, size: Exact, guess = 0): number {
    const prices = this.#prices;
    let above = prices.length - guess;
    const isRight = above > 0 && !this.isBetter(prices[above - 1], price) &&
      (guess === 0 || this.isBetter(prices[above], price));
    if (!isRight) above = this.#firstBetter(price);
    const rank = prices.length - above;
    if (above > 0 && prices[above - 1] === price) {
      if (size === 0) this.#remove(above - 1);
      else this.#sizes[above - 1] = size;
    } else if (size !== 0) this.#insert(above, price, size);
    return rank;
  }

  /** Adds to a level's size, and returns its rank. */
  add(price: Exact, delta: Exact): number {
    const above = this.#firstBetter(price);
    const exists = above > 0 && this.#prices[above - 1] === price;
    return this.set(price, exists ? add(this.#sizes[above - 1], delta) : delta, this.depth - above);
  }

  clear(): void {
    this.#prices = [];
    this.#sizes = [];
  }

  /** Gives every price and size more decimals. */
  shift(priceDigits: number, sizeDigits: number): void {
    this.#prices = this.#prices.map((price) => shift(price, priceDigits));
    this.#sizes = this.#sizes.map((size) => shift(size, sizeDigits));
  }

  #firstBetter(price: Exact): number {
    const prices = this.#prices;
    let low = 0;
    let high = prices.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.isBetter(prices[middle], price)) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  #insert(index: number, price: Exact, size: Exact): void {
    const prices = this.#prices;
    const sizes = this.#sizes;
    if (prices.length - index > NEAR_TOP) {
      prices.splice(index, 0, price);
      sizes.splice(index, 0, size);
      return;
    }
    prices.push(price);
    sizes.push(size);
    for (let i = prices.length - 1; i > index; i--) {
      prices[i] = prices[i - 1];
      sizes[i] = sizes[i - 1];
    }
    prices[index] = price;
    sizes[index] = size;
  }

  #remove(index: number): void {
    const prices = this.#prices;
    const sizes = this.#sizes;
    if (prices.length - index > NEAR_TOP) {
      prices.splice(index, 1);
      sizes.splice(index, 1);
      return;
    }
    for (let i = index + 1; i < prices.length; i++) {
      prices[i - 1] = prices[i];
      sizes[i - 1] = sizes[i];
    }
    prices.pop();
    sizes.pop();
  }
}

/** Up to this rank, moving levels one by one beats a call to `splice`. */
const NEAR_TOP = 24;
