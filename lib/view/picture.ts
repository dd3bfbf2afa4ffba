/** One side's best levels, as exact decimal text. */
export type LadderSide = [price: string, size: string][];

/** One column of pixels' worth of time. The floats are for drawing. */
export interface Column {
  /** The resting size in each price row, lowest first; absent before the first book. */
  heat?: number[];
  bids?: LadderSide;
  asks?: LadderSide;
  bought: number;
  sold: number;
  /** Volume without a known aggressor. */
  other: number;
  /** The mean prices of those three. */
  prices: [number, number, number];
}

/** A span of a symbol, reduced to the size of a screen. It goes to the page as JSON. */
export interface Picture {
  title: string;
  /** All that the source holds, in Unix milliseconds. */
  firstMs: number;
  lastMs: number;
  /** What the columns cover. */
  fromMs: number;
  toMs: number;
  /** The price at the middle of the lowest row, and the height of a row. */
  lowPrice: number;
  rowPrice: number;
  rows: number;
  priceDecimals: number;
  columns: Column[];
  gaps: { fromMs: number; toMs: number; cause: string }[];
  /** Whether books come from checkpoints and trades from the index, in place of every event. */
  isSampled: boolean;
}

/** What the page asks for. Without a span, it is everything. */
export interface PictureRequest {
  readonly fromMs?: number;
  readonly toMs?: number;
  readonly columns: number;
  readonly rows: number;
  /** Widens or narrows the price axis around its natural size. */
  readonly priceZoom: number;
}
