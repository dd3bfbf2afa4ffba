import { DAY_MS, type Times } from "../../core/time.ts";

// Byte offsets within a record of NSE's multicast tick-by-tick feed; docs/feed.md has the table.
export const STREAM_AT = 2;
export const SEQ_AT = 4;
export const TYPE_AT = 8;
export const TIME_AT = 9;
export const LAST_SEQ_AT = 9;
export const ID_AT = 17;
export const ORDER_TOKEN_AT = 25;
export const ORDER_SIDE_AT = 29;
export const ORDER_PRICE_AT = 30;
export const ORDER_QUANTITY_AT = 34;
export const SELL_ID_AT = 25;
export const TRADE_TOKEN_AT = 33;
export const TRADE_PRICE_AT = 37;
export const TRADE_QUANTITY_AT = 41;

export const HEADER_BYTES = 9;
export const ORDER_BYTES = 38;
export const TRADE_BYTES = 45;
export const HEARTBEAT_BYTES = 13;
/** What a capture adds to each wire message: the receive time and the "missed" flag. */
export const TRAILER_BYTES = 9;

export const NEW = 0x4e;
export const MODIFY = 0x4d;
export const CANCEL = 0x58;
export const TRADE = 0x54;
export const TRADE_CANCEL = 0x43;
export const HEARTBEAT = 0x5a;
export const BUY = 0x42;
export const SELL = 0x53;

export const ORDER_TYPES = "NMXGHJ";
export const TRADE_TYPES = "TKC";

export const TYPE_NAMES: Record<string, string> = {
  N: "order added",
  M: "order changed",
  X: "order cancelled",
  T: "trade",
  G: "spread order added",
  H: "spread order changed",
  J: "spread order cancelled",
  K: "spread trade",
  C: "trade annulled",
  Z: "heartbeat",
};

/** A table by type byte, with 1 for the given letters. */
export function typeTable(letters: string): Uint8Array {
  const table = new Uint8Array(256);
  for (const letter of letters) table[letter.charCodeAt(0)] = 1;
  return table;
}

export const IS_ORDER = typeTable(ORDER_TYPES);
export const IS_TRADE = typeTable(TRADE_TYPES);

/** 1980-01-01 00:00 on the Indian clock, where exchange times count from. */
export const EXCHANGE_EPOCH_MS = 315_513_000_000;

const INDIAN_OFFSET_MS = 19_800_000;

/** The day on the Indian clock of a Unix time, counted from 1970. */
export const indianDayOf = (ms: number): number => Math.floor((ms + INDIAN_OFFSET_MS) / DAY_MS);

export function tokenAt(view: DataView, at: number): number {
  return view.getInt32(at + (IS_TRADE[view.getUint8(at + TYPE_AT)] ? TRADE_TOKEN_AT : ORDER_TOKEN_AT), true);
}

/** An order id. The exchange sends a double; some tools write a plain integer, which reads as a denormal. */
export function idAt(view: DataView, at: number): number {
  const id = view.getFloat64(at, true);
  return id >= 1 ? id : view.getUint32(at + 4, true) * 2 ** 32 + view.getUint32(at, true);
}

/** Reads a record's two times, as the feed has them, in the two parts of `Times`. */
export function readRawTimes(view: DataView, at: number, trailer: number, into: Times): void {
  // 2^32 is 4294 million and 967,296, which keeps every product below 2^53.
  const high = view.getUint32(at + TIME_AT + 4, true);
  const rest = high * 967_296 + view.getUint32(at + TIME_AT, true);
  into.exchangeNanosInMs = (rest - Math.floor(rest / 1e6) * 1e6) | 0;
  into.exchangeMs = high * 4294 + Math.floor(rest / 1e6);
  if (trailer === 0) {
    into.recvMs = into.recvNanosInMs = 0;
    return;
  }
  const recvAt = at + (IS_TRADE[view.getUint8(at + TYPE_AT)] ? TRADE_BYTES : ORDER_BYTES);
  const recvHigh = view.getUint32(recvAt + 4, true);
  const recvRest = recvHigh * 967_296 + view.getUint32(recvAt, true);
  into.recvNanosInMs = (recvRest - Math.floor(recvRest / 1e6) * 1e6) | 0;
  into.recvMs = recvHigh * 4294 + Math.floor(recvRest / 1e6);
}

/** Reads a record's two times on the Unix scale. */
export function readTimes(view: DataView, at: number, trailer: number, into: Times): void {
  readRawTimes(view, at, trailer, into);
  // Older feeds count milliseconds, and a value below 10^14 can only be one of those.
  if (into.exchangeMs < 1e8) {
    into.exchangeMs = into.exchangeMs * 1e6 + into.exchangeNanosInMs;
    into.exchangeNanosInMs = 0;
  }
  into.exchangeMs += EXCHANGE_EPOCH_MS;
}

/** Of an order's or a trade's content, which is the same in every copy of it. */
export function hashOfMessage(view: DataView, at: number): number {
  const size = IS_TRADE[view.getUint8(at + TYPE_AT)] ? TRADE_BYTES : ORDER_BYTES;
  let hash = view.getInt32(at + size - 4, true);
  for (let i = TYPE_AT; i + 4 <= size; i += 4) {
    hash = Math.imul(hash ^ hash >>> 15 ^ view.getInt32(at + i, true), 0x9e3779b1);
  }
  return hash;
}
