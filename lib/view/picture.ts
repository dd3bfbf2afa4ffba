import type { SpanMs } from "../core/calendar.ts";
import type { StreamName } from "../core/events.ts";
import type { TimeBase } from "../core/time.ts";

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
  /** Bought minus sold at the column's end, since the start of its session or else of the data. */
  cumulativeDelta: number;
}

/** A time zone, as the Unix milliseconds from which each of its offsets holds. */
export interface Zone {
  name: string;
  offsets: [fromMs: number, offsetMs: number][];
}

/** The times that a chart shades. */
export interface Shades {
  gaps: { fromMs: number; toMs: number; cause: string }[];
  /** The hours outside the session. */
  closed: SpanMs[];
}

/** A span of a symbol, reduced to the size of a screen. It goes to the page as JSON. */
export interface Picture extends Shades {
  title: string;
  /** Those that have events. Of another, nothing is known, which is not the same as 0. */
  streams: StreamName[];
  zone: Zone;
  clock: TimeBase;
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
