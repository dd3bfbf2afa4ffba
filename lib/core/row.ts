import { yieldToEventLoop } from "./clock.ts";
import type { Exact } from "./decimal.ts";
import type { Aggressor, SymbolId } from "./events.ts";
import type { Times } from "./time.ts";

export const BID = 0;
export const ASK = 1;
export const UNKNOWN = 2;
export const SIDE_NAMES: readonly Aggressor[] = ["Bid", "Ask", "Unknown"];

/** The decimals of an instrument's prices and sizes. */
export interface Scale {
  priceScale: number;
  sizeScale: number;
}

/** Shows the stored integers as they are. */
export const RAW_SCALE: Scale = { priceScale: 0, sizeScale: 0 };

/** One event as hot loops see it. A cursor reuses its row, so copy what must outlive the step. */
export class Row implements Times, Scale {
  id: SymbolId;
  isTrade = false;
  seq: Exact = 0;
  venueSeq: Exact | undefined = undefined;
  /** A trade's id, where that is no number. */
  tradeId: string | undefined = undefined;
  /** A trade that was lost at first, and was fetched later. */
  isFilled = false;
  /** BID or ASK; for a trade the aggressor, which may be UNKNOWN. */
  side = BID;
  level = 0;
  price: Exact = 0;
  size: Exact = 0;
  isDelete = false;
  priceScale = 0;
  sizeScale = 0;
  exchangeMs = 0;
  exchangeNanosInMs = 0;
  recvMs = 0;
  recvNanosInMs = 0;
  more = false;
  snapshot = false;
  /** Restates the book at the start of a segment; it is no new event. */
  opening = false;

  constructor(id: SymbolId) {
    this.id = id;
  }
}

/** Rows that are at hand without waiting. Each is valid until the next. */
export interface RowIterator {
  next(): Row | undefined;
  close?(): void;
}

/**
 * Rows in order, from a store or a feed:
 * `while (await cursor.fill()) for (let row; (row = cursor.next());) ...`
 */
export interface Cursor<T> {
  /** Readies the next rows; false at the end. */
  fill(): Promise<boolean>;
  /** The next ready row, or undefined when it is time to `fill`. */
  next(): T | undefined;
  close(): void | Promise<void>;
}

export type RowCursor = Cursor<Row>;

/** Calls `visit` with each row until it returns false, then closes the cursor. */
export async function forEachRow<T>(
  cursor: Cursor<T>,
  visit: (row: T) => boolean | void,
): Promise<void> {
  try {
    while (await cursor.fill()) {
      for (let row; (row = cursor.next());) if (visit(row) === false) return;
      await yieldToEventLoop();
    }
  } finally {
    await cursor.close();
  }
}
