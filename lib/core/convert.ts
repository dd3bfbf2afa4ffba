import { yieldToEventLoop } from "./clock.ts";
import { exact, shift } from "./decimal.ts";
import type { MarketEvent, Side, SymbolId } from "./events.ts";
import { MAX_LEVEL } from "./limits.ts";
import { type Change, change, type Message, widenMessage } from "./message.ts";
import { BID, Row, type RowCursor, type RowIterator, SIDE_NAMES } from "./row.ts";
import { copyTimes, joinNs, msOf, nanosInMsOf } from "./time.ts";

// The three shapes of market data, and the one converter each way between them: events for users,
// rows for readers, and messages for adapters and the store's writer.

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
  const event = plainEventOf(row);
  if (row.tradeId === undefined && !row.isFilled) return event;
  return Object.assign(
    event,
    row.tradeId !== undefined && { tradeId: row.tradeId },
    row.isFilled && { filled: true },
  );
}

function plainEventOf(row: Row): MarketEvent {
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

/** Gives a row the values of an event. */
export function loadEvent(row: Row, event: MarketEvent): Row {
  const book = event.kind === "book" ? event : undefined;
  row.isTrade = !book;
  row.seq = exact(event.sequence);
  row.venueSeq = event.venueSequence === undefined ? undefined : exact(event.venueSequence);
  row.side = SIDE_NAMES.indexOf(event.kind === "book" ? event.side : event.aggressor);
  row.tradeId = event.kind === "trade" ? event.tradeId : undefined;
  row.isFilled = event.kind === "trade" && event.filled === true;
  row.level = book?.level ?? 0;
  row.price = exact(event.price);
  row.size = exact(event.size);
  row.isDelete = book?.action === "Delete";
  row.priceScale = event.priceScale;
  row.sizeScale = event.sizeScale;
  row.exchangeMs = msOf(event.tsExchangeNs);
  row.exchangeNanosInMs = nanosInMsOf(event.tsExchangeNs);
  row.recvMs = msOf(event.tsRecvNs);
  row.recvNanosInMs = nanosInMsOf(event.tsRecvNs);
  row.more = book?.more ?? false;
  row.snapshot = book?.snapshot ?? false;
  return row;
}

/** Gives a row what all rows of a message share. `seq` is the caller's to set. */
export function loadMessage(row: Row, message: Message): Row {
  row.isTrade = message.kind === "trade";
  row.snapshot = message.kind === "snapshot";
  row.tradeId = message.tradeId;
  row.isFilled = message.isFilled === true;
  row.priceScale = message.priceScale;
  row.sizeScale = message.sizeScale;
  copyTimes(message, row);
  return row;
}

/** Gives a row the level or trade at one index of its message. */
export function loadChange(row: Row, changes: readonly Change[], index: number): Row {
  const { side, price, size, rank } = changes[index];
  row.side = side;
  row.level = Math.min(rank, MAX_LEVEL);
  row.price = price;
  row.size = size;
  row.isDelete = size === 0;
  row.more = index < changes.length - 1;
  return row;
}

/** Adds a row to the message that it belongs to. Without a message, the row begins one. */
export function addRow(message: Message | undefined, row: Row): Message {
  const { venueSeq, priceScale, sizeScale, exchangeMs, exchangeNanosInMs, recvMs, recvNanosInMs } = row;
  const kind = row.isTrade ? "trade" : row.snapshot ? "snapshot" : "diff";
  // deno-fmt-ignore
  message ??= { kind, venueSeq, changes: [], priceScale, sizeScale, exchangeMs, exchangeNanosInMs, recvMs, recvNanosInMs };
  if (row.tradeId !== undefined || row.isFilled) {
    [message.tradeId, message.isFilled] = [row.tradeId, row.isFilled];
  }
  widenMessage(message, {
    priceScale: Math.max(priceScale, message.priceScale),
    sizeScale: Math.max(sizeScale, message.sizeScale),
  });
  const size = row.isDelete ? 0 : shift(row.size, message.sizeScale - sizeScale);
  message.changes.push(change(row.side, shift(row.price, message.priceScale - priceScale), size));
  return message;
}

/** The next whole message of some rows; undefined at their end. */
export function nextMessage(rows: RowIterator): Message | undefined {
  let message: Message | undefined;
  for (let row; (row = rows.next());) {
    message = addRow(message, row);
    if (!row.more) break;
  }
  return message;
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

/** Messages as rows. An empty snapshot gets a removal to stand for it, which the book that applies it drops. */
export function rowsOfMessages(id: SymbolId, messages: Iterable<Message>): RowIterator {
  const [row, left] = [new Row(id), messages[Symbol.iterator]()];
  let [changes, index]: [readonly Change[], number] = [[], 0];
  return {
    next(): Row | undefined {
      while (index === changes.length) {
        const { value: message, done } = left.next();
        if (done) return undefined;
        loadMessage(row, message).venueSeq = message.venueSeq;
        const isEmpty = message.kind === "snapshot" && message.changes.length === 0;
        [changes, index] = [isEmpty ? [change(BID, 0, 0)] : message.changes, 0];
      }
      return loadChange(row, changes, index++);
    },
    close: () => void left.return?.(),
  };
}
