import { ALL, type OrderBooks } from "../../book/order_books.ts";
import { highHalf, lowHalf } from "../../book/order_table.ts";
import { ASK, BID } from "../../core/row.ts";
import type { FeedMessage } from "../decode/feed_message.ts";
import * as L from "../decode/layout.ts";
import type { FeedScanner } from "../decode/scanner.ts";

// Spread orders and trades reuse the outright tokens, and an annulment has no effect on a book,
// so only these types are applied.
export const BOOK_TYPES = "NMXT";

const { idAt, TYPE_AT, ID_AT, SELL_ID_AT, NEW, CANCEL, TRADE, BUY } = L;
const {
  ORDER_TOKEN_AT,
  ORDER_SIDE_AT,
  ORDER_PRICE_AT,
  ORDER_QUANTITY_AT,
  TRADE_TOKEN_AT,
  TRADE_QUANTITY_AT,
} = L;

/** Applies the record at `at`, which is of one of `BOOK_TYPES`. */
export function applyRecord(books: OrderBooks, view: DataView, at: number): void {
  const type = view.getUint8(at + TYPE_AT);
  const id = idAt(view, at + ID_AT);
  if (type === TRADE) {
    const token = view.getInt32(at + TRADE_TOKEN_AT, true);
    const quantity = view.getInt32(at + TRADE_QUANTITY_AT, true);
    const sellId = idAt(view, at + SELL_ID_AT);
    // An id of 0, or an unknown one, is an order that was never published.
    if (id !== 0) books.reduce(lowHalf(id), highHalf(id), token, quantity);
    if (sellId !== 0) books.reduce(lowHalf(sellId), highHalf(sellId), token, quantity);
    return;
  }
  const token = view.getInt32(at + ORDER_TOKEN_AT, true);
  // A cancellation goes by id alone: its price and quantity may differ from the stored ones.
  const wasKnown = type === CANCEL ? books.reduce(lowHalf(id), highHalf(id), token, ALL) : books.put(
    lowHalf(id),
    highHalf(id),
    token,
    +(view.getUint8(at + ORDER_SIDE_AT) !== BUY),
    view.getInt32(at + ORDER_PRICE_AT, true),
    view.getInt32(at + ORDER_QUANTITY_AT, true),
  );
  if (!wasKnown && type !== NEW) books.unknownOrders++;
}

/** The same rules for a decoded message; returns whether it is of a type that books take. */
export function applyMessage(books: OrderBooks, message: FeedMessage): boolean {
  if (message.kind === "heartbeat" || !BOOK_TYPES.includes(message.type)) return false;
  const { token, price, quantity } = message;
  if (message.kind === "trade") {
    for (const id of [message.buyOrderId, message.sellOrderId]) {
      if (id !== 0) books.reduce(lowHalf(id), highHalf(id), token, quantity);
    }
    return true;
  }
  const { orderId: id, side, type } = message;
  const wasKnown = books.put(
    lowHalf(id),
    highHalf(id),
    token,
    side === "B" ? BID : ASK,
    price,
    type === "X" ? 0 : quantity,
  );
  if (!wasKnown && type !== "N") books.unknownOrders++;
  return true;
}

const PREFETCH_RECORDS = 64;
/** Keeps the compiler from dropping the prefetching loads. */
const touched = new Int32Array(1);

/** Applies the first `count` records of a scan. */
export function applyRecords(books: OrderBooks, { view, offsets }: FeedScanner, count: number): void {
  const { table } = books;
  for (let start = 0; start < count; start += PREFETCH_RECORDS) {
    const end = Math.min(count, start + PREFETCH_RECORDS);
    // Touching the slots first lets their cache misses overlap instead of following one another.
    const { slots } = table;
    let sum = 0;
    for (let i = start; i < end; i++) {
      const home = table.home(view.getFloat64(offsets[i] + ID_AT, true) | 0);
      sum ^= slots[home] ^ slots[home + 5];
    }
    touched[0] = sum;
    for (let i = start; i < end; i++) applyRecord(books, view, offsets[i]);
  }
}
