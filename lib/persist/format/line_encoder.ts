import type { ByteWriter } from "../../core/byte_writer.ts";
import type { Exact } from "../../core/decimal.ts";
import { Literal, NUMBER_BYTES, putCopy, putInteger, putLiteral, putNanoseconds } from "../../core/digits.ts";
import { MAX_LEVEL } from "../../core/limits.ts";
import { ASK, type Row, UNKNOWN } from "../../core/row.ts";

/** The fixed parts of a line, in order. The first keys are of_persist's schema 1; the rest are added. */
const PARTS = {
  head: '{"schema":1,"seq":',
  bid: ',"side":"Bid","level":',
  ask: ',"side":"Ask","level":',
  price: ',"price":',
  size: ',"size":',
  upsert: ',"action":"Upsert"',
  delete: ',"action":"Delete"',
  sell: ',"aggressor":"Bid"',
  buy: ',"aggressor":"Ask"',
  exchange: ',"ts_exchange_ns":',
  recv: ',"ts_recv_ns":',
  priceScale: ',"price_scale":',
  sizeScale: ',"size_scale":',
  venueSeq: ',"venue_seq":',
  unknown: ',"side_unknown":true',
  snapshot: ',"snapshot":true',
  opening: ',"opening":true',
  more: ',"more":true',
};

export function mapParts<T>(convert: (text: string) => T): Record<keyof typeof PARTS, T> {
  return Object.fromEntries(Object.entries(PARTS).map(([name, text]) => [name, convert(text)])) as never;
}

const TEXT = mapParts((text) => new Literal(text));
const MORE_AND_END = new Literal(`${PARTS.more}}\n`);
const END = new Literal("}\n");
const INT64_END = 1n << 63n;

/** How many trailing zeros to drop so that a value fits the 64 bits that of_persist reads. */
function excessDigits(value: Exact, scale: number): number {
  if (typeof value === "number") return 0;
  let digits = 0;
  for (; digits < scale && (value >= INT64_END || value < -INT64_END) && value % 10n === 0n; digits++) {
    value /= 10n;
  }
  return digits;
}

const without = (value: Exact, digits: number): Exact =>
  digits === 0 ? value : BigInt(value) / 10n ** BigInt(digits);

const LINE_BYTES = 512 + 2 * NUMBER_BYTES;

/** Writes rows as lines. The levels of one message share their start and their end, which are copied. */
export class LineEncoder {
  #headStart = 0;
  #headEnd = 0;
  #tailStart = 0;
  #tailEnd = 0;
  #canCopy = false;

  /** `continues` promises that the line before it in `out` has the same number, times, scales and flags. */
  write(out: ByteWriter, row: Row, continues: boolean): void {
    const view = out.room(LINE_BYTES);
    const priceExcess = excessDigits(row.price, row.priceScale);
    const sizeExcess = excessDigits(row.size, row.sizeScale);
    const copies = continues && this.#canCopy && priceExcess + sizeExcess === 0;
    let at = out.length;
    if (copies) at = putCopy(view, at, this.#headStart, this.#headEnd);
    else {
      this.#headStart = at;
      this.#headEnd = at = putInteger(view, putLiteral(view, at, TEXT.head), row.seq);
    }
    if (!row.isTrade) {
      at = putInteger(
        view,
        putLiteral(view, at, row.side === ASK ? TEXT.ask : TEXT.bid),
        Math.min(row.level, MAX_LEVEL),
      );
    }
    at = putInteger(view, putLiteral(view, at, TEXT.price), without(row.price, priceExcess));
    at = putInteger(view, putLiteral(view, at, TEXT.size), without(row.size, sizeExcess));
    at = putLiteral(
      view,
      at,
      row.isTrade ? row.side === ASK ? TEXT.buy : TEXT.sell : row.isDelete ? TEXT.delete : TEXT.upsert,
    );
    if (copies) at = putCopy(view, at, this.#tailStart, this.#tailEnd);
    else {
      this.#tailStart = at;
      this.#tailEnd = at = putTail(view, at, row, row.priceScale - priceExcess, row.sizeScale - sizeExcess);
      this.#canCopy = priceExcess + sizeExcess === 0;
    }
    if (row.tradeId !== undefined || row.isFilled) {
      out.length = at;
      const id = row.tradeId === undefined ? "" : `,"trade_id":${JSON.stringify(row.tradeId)}`;
      return out.text(`${id}${row.isFilled ? ',"filled":true' : ""}}\n`);
    }
    out.length = putLiteral(view, at, row.more ? MORE_AND_END : END);
  }
}

function putTail(view: DataView, at: number, row: Row, priceScale: number, sizeScale: number): number {
  at = putNanoseconds(view, putLiteral(view, at, TEXT.exchange), row.exchangeMs, row.exchangeNanosInMs);
  at = putNanoseconds(view, putLiteral(view, at, TEXT.recv), row.recvMs, row.recvNanosInMs);
  at = putInteger(view, putLiteral(view, at, TEXT.priceScale), priceScale);
  at = putInteger(view, putLiteral(view, at, TEXT.sizeScale), sizeScale);
  if (row.venueSeq !== undefined) at = putInteger(view, putLiteral(view, at, TEXT.venueSeq), row.venueSeq);
  if (row.side === UNKNOWN) at = putLiteral(view, at, TEXT.unknown);
  if (row.snapshot) at = putLiteral(view, at, TEXT.snapshot);
  return row.opening ? putLiteral(view, at, TEXT.opening) : at;
}
