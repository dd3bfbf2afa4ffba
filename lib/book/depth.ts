/** The whole size at one price. */
export interface Level {
  /** In units of the book's `priceScale`. */
  readonly price: bigint;
  /** In units of the book's `sizeScale`. */
  readonly size: bigint;
}

/** A snapshot of a book. */
export interface Depth {
  /** Highest price first. */
  readonly bids: readonly Level[];
  /** Lowest price first. */
  readonly asks: readonly Level[];
  /** Decimals in each price. */
  readonly priceScale: number;
  /** Decimals in each size. */
  readonly sizeScale: number;
}

/** The best level of each side that has one. */
export interface TopOfBook {
  /** The highest bid. */
  readonly bid?: Level;
  /** The lowest ask. */
  readonly ask?: Level;
}

export function topOf({ bids, asks }: Depth): TopOfBook {
  return { bid: bids[0], ask: asks[0] };
}
