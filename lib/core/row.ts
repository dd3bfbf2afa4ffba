import { yieldToEventLoop } from "./clock.ts";
import { type Exact, exact } from "./decimal.ts";
import type { Aggressor, MarketEvent, Side, SymbolId } from "./events.ts";
import { joinNs, msOf, nanosInMsOf, type Times } from "./time.ts";

export const BID = 0;
export const ASK = 1;
export const UNKNOWN = 2;
export const SIDE_NAMES: readonly Aggressor[] = ["Bid", "Ask", "Unknown"];

/** The decimals of an instrument's prices and sizes. */
export interface Scale {
  priceScale: number;
  sizeScale: number;
}

/** One event as hot loops see it. A cursor reuses its row, so copy what must outlive the step. */
export class Row implements Times, Scale {
  id: SymbolId;
  isTrade = false;
  seq: Exact = 0;
  venueSeq: Exact | undefined = undefined;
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

  /** Takes on the values of an event. */
  load(event: MarketEvent): this {
    const book = event.kind === "book" ? event : undefined;
    this.isTrade = !book;
    this.seq = exact(event.sequence);
    this.venueSeq = event.venueSequence === undefined ? undefined : exact(event.venueSequence);
    this.side = SIDE_NAMES.indexOf(event.kind === "book" ? event.side : event.aggressor);
    this.level = book?.level ?? 0;
    this.price = exact(event.price);
    this.size = exact(event.size);
    this.isDelete = book?.action === "Delete";
    this.priceScale = event.priceScale;
    this.sizeScale = event.sizeScale;
    this.exchangeMs = msOf(event.tsExchangeNs);
    this.exchangeNanosInMs = nanosInMsOf(event.tsExchangeNs);
    this.recvMs = msOf(event.tsRecvNs);
    this.recvNanosInMs = nanosInMsOf(event.tsRecvNs);
    this.more = book?.more ?? false;
    this.snapshot = book?.snapshot ?? false;
    return this;
  }
}

/**
 * Rows in order, from a store or a feed:
 * `while (await cursor.fill()) for (let row; (row = cursor.next());) ...`
 */
export interface RowCursor {
  /** Readies the next rows; false at the end. */
  fill(): Promise<boolean>;
  /** The next ready row, or undefined when it is time to `fill`. */
  next(): Row | undefined;
  close(): void | Promise<void>;
}

/** Calls `visit` with each row until it returns false, then closes the cursor. */
export async function forEachRow(
  cursor: RowCursor,
  visit: (row: Row) => boolean | void,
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

/** Remembers its last answer: the levels of one message share their times. */
class TimeJoiner {
  #ms = 0;
  #nanosInMs = 0;
  #msAsNs = 0n;
  #ns = 0n;

  join(ms: number, nanosInMs: number): bigint {
    if (ms === this.#ms && nanosInMs === this.#nanosInMs) return this.#ns;
    if (ms !== this.#ms) this.#msAsNs = joinNs(ms, 0);
    this.#ms = ms;
    this.#nanosInMs = nanosInMs;
    return this.#ns = this.#msAsNs + BigInt(nanosInMs);
  }
}

const exchangeTimes = new TimeJoiner();
const recvTimes = new TimeJoiner();

export function eventOf(row: Row): MarketEvent {
  const { venue, symbol } = row.id;
  const { priceScale, sizeScale } = row;
  const sequence = BigInt(row.seq);
  const venueSequence = row.venueSeq === undefined ? undefined : BigInt(row.venueSeq);
  const price = BigInt(row.price);
  const size = BigInt(row.size);
  const tsExchangeNs = exchangeTimes.join(row.exchangeMs, row.exchangeNanosInMs);
  const tsRecvNs = recvTimes.join(row.recvMs, row.recvNanosInMs);
  // Two plain literals: spreading a shared part would take longer than parsing the line.
  // deno-fmt-ignore
  return row.isTrade
    ? {
      kind: "trade", venue, symbol, sequence, venueSequence, aggressor: SIDE_NAMES[row.side],
      price, size, priceScale, sizeScale, tsExchangeNs, tsRecvNs,
    }
    : {
      kind: "book", venue, symbol, sequence, venueSequence, side: SIDE_NAMES[row.side] as Side,
      level: row.level, action: row.isDelete ? "Delete" : "Upsert",
      price, size, priceScale, sizeScale, tsExchangeNs, tsRecvNs,
      snapshot: row.snapshot, more: row.more,
    };
}

/** A cursor's rows as events. Written by hand because an async generator costs three promises an event. */
export function eventsOf(cursor: RowCursor): AsyncIterableIterator<MarketEvent> {
  let done = false;
  const finish = async (): Promise<IteratorResult<MarketEvent>> => {
    if (!done) await cursor.close();
    done = true;
    return { done, value: undefined };
  };
  const fail = async (error: unknown): Promise<never> => {
    await finish();
    throw error;
  };
  const refill = async (): Promise<IteratorResult<MarketEvent>> => {
    await yieldToEventLoop();
    return !done && await cursor.fill().catch(fail) ? iterator.next() : finish();
  };
  const iterator: AsyncIterableIterator<MarketEvent> = {
    [Symbol.asyncIterator]: () => iterator,
    return: finish,
    next() {
      try {
        const row = done ? undefined : cursor.next();
        return row ? Promise.resolve({ done: false, value: eventOf(row) }) : refill();
      } catch (error) {
        return fail(error);
      }
    },
  };
  return iterator;
}
