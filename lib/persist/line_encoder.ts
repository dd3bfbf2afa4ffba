import { type ByteWriter, Literal } from "../core/byte_writer.ts";
import type { Exact } from "../core/decimal.ts";
import { ASK, type Row, UNKNOWN } from "../core/row.ts";

/** The fixed parts of a line, in order. The first keys are of_persist's schema 1; the rest are added. */
export const PARTS = {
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
export const MAX_LEVEL = 65535;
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

/** Writes rows as lines. */
export class LineEncoder {
  #sharedStart = 0;
  #sharedEnd = -1;

  /** `continues` promises that the line before it in `out` has the same times, scales and flags. */
  write(out: ByteWriter, row: Row, continues: boolean): void {
    const priceExcess = excessDigits(row.price, row.priceScale);
    const sizeExcess = excessDigits(row.size, row.sizeScale);
    out.literal(TEXT.head);
    out.integer(row.seq);
    if (!row.isTrade) {
      out.literal(row.side === ASK ? TEXT.ask : TEXT.bid);
      out.integer(Math.min(row.level, MAX_LEVEL));
    }
    out.literal(TEXT.price);
    out.integer(without(row.price, priceExcess));
    out.literal(TEXT.size);
    out.integer(without(row.size, sizeExcess));
    if (row.isTrade) out.literal(row.side === ASK ? TEXT.buy : TEXT.sell);
    else out.literal(row.isDelete ? TEXT.delete : TEXT.upsert);
    const isUsual = priceExcess + sizeExcess === 0;
    if (continues && isUsual && this.#sharedEnd >= 0) out.repeat(this.#sharedStart, this.#sharedEnd);
    else {
      this.#sharedStart = out.length;
      writeShared(out, row, row.priceScale - priceExcess, row.sizeScale - sizeExcess);
      this.#sharedEnd = isUsual ? out.length : -1;
    }
    out.literal(row.more ? MORE_AND_END : END);
  }
}

function writeShared(out: ByteWriter, row: Row, priceScale: number, sizeScale: number): void {
  out.literal(TEXT.exchange);
  out.nanoseconds(row.exchangeMs, row.exchangeSub);
  out.literal(TEXT.recv);
  out.nanoseconds(row.recvMs, row.recvSub);
  out.literal(TEXT.priceScale);
  out.integer(priceScale);
  out.literal(TEXT.sizeScale);
  out.integer(sizeScale);
  if (row.venueSeq !== undefined) {
    out.literal(TEXT.venueSeq);
    out.integer(row.venueSeq);
  }
  if (row.side === UNKNOWN) out.literal(TEXT.unknown);
  if (row.snapshot) out.literal(TEXT.snapshot);
  if (row.opening) out.literal(TEXT.opening);
}
