import { ByteWriter, viewOf } from "../core/byte_writer.ts";
import { yieldToEventLoop } from "../core/clock.ts";
import { type Exact, shortest } from "../core/decimal.ts";
import type { SymbolId } from "../core/events.ts";
import { Row, type RowIterator } from "../core/row.ts";
import { type Ends, HEADER_BYTES, LINK_BYTES, type Spool, WRITE_BYTES } from "./spool.ts";

/** A number beyond 2^53 is NaN in its place, and follows the row as text. So does a trade's id that is text. */
const ROW_BYTES = 64;
const [TRADE_FLAG, DELETE_FLAG, SNAPSHOT_FLAG, OPENING_FLAG] = [1, 2, 4, 8];
const [VENUE_SEQ_FLAG, MORE_FLAG, FILLED_FLAG, TRADE_ID_FLAG] = [16, 32, 64, 128];
/** Half the size holds a trade of an archive, which has one time and no number of ours. The disk is most of such a file's cost. */
const SHORT_ROW_BYTES = 32;
/** In the byte of the side. */
const SHORT_FLAG = 128;
const decoder = new TextDecoder();

const isInt32 = (value: Exact): value is number => typeof value === "number" && (value | 0) === value;

const fitsShortRow = (row: Row): boolean =>
  row.seq === 0 && row.level === 0 && row.recvMs === row.exchangeMs &&
  row.recvNanosInMs === row.exchangeNanosInMs &&
  typeof row.venueSeq === "number" && isInt32(row.price) && isInt32(row.size);

/** Rows of one symbol that wait in a spool. */
export class RowList implements Ends {
  lastChunk = -1;
  lastLength = 0;
  lastRow = -1;
  heldBytes = 0;
  count = 0;
  /** The most decimals that a price or size needs. */
  decimals = 0;
  startsWithSnapshot = false;
  /** The runs of rows that restate the book. */
  readonly restated: [start: number, count: number][] = [];
  readonly #spool: Spool;
  readonly #id: SymbolId;

  constructor(spool: Spool, id: SymbolId) {
    this.#spool = spool;
    this.#id = id;
  }

  add(row: Row): void {
    const out = this.#spool.arena;
    const view = out.room(LINK_BYTES + ROW_BYTES);
    const at = out.length += LINK_BYTES;
    view.setUint8(
      at,
      +row.isTrade * TRADE_FLAG | +row.isDelete * DELETE_FLAG | +row.snapshot * SNAPSHOT_FLAG |
        +row.opening * OPENING_FLAG |
        +(row.venueSeq !== undefined) * VENUE_SEQ_FLAG | +row.more * MORE_FLAG | +row.isFilled * FILLED_FLAG |
        +(row.tradeId !== undefined) * TRADE_ID_FLAG,
    );
    view.setUint8(at + 2, row.priceScale);
    view.setUint8(at + 3, row.sizeScale);
    if (fitsShortRow(row)) putShortRow(out, view, row);
    else putLongRow(out, view, row);
    if (row.tradeId !== undefined) out.text(`${encodeURIComponent(row.tradeId)} `);
    if (this.count === 0) this.startsWithSnapshot = row.snapshot;
    if (row.opening) {
      const last = this.restated.at(-1);
      if (last && last[0] + last[1] === this.count) last[1]++;
      else this.restated.push([this.count, 1]);
    }
    this.count++;
    if (row.priceScale > this.decimals || row.sizeScale > this.decimals) {
      this.decimals = Math.max(
        this.decimals,
        shortest(row.price, row.priceScale)[1],
        shortest(row.size, row.sizeScale)[1],
      );
    }
    this.#spool.link(this, at - LINK_BYTES);
  }

  async forEach(visit: (row: Row) => void): Promise<void> {
    const reader = new ChunkReader(this.#id);
    let bytes = 0;
    for (const chunk of this.#spool.chunksOf(this)) {
      reader.open(chunk);
      for (let row; (row = reader.next());) visit(row);
      if ((bytes += chunk.length) > WRITE_BYTES) await yieldToEventLoop();
    }
    if (bytes > 0) await yieldToEventLoop();
  }

  /** For a caller that cannot wait, or that reads several lists at once. */
  rows(): RowIterator {
    const reader = new ChunkReader(this.#id);
    const chunks = this.#spool.chunksOf(this, new ByteWriter(0));
    return {
      next(): Row | undefined {
        for (;;) {
          const row = reader.next();
          if (row) return row;
          const { value, done } = chunks.next();
          if (done) return undefined;
          reader.open(value);
        }
      },
    };
  }
}

function putShortRow(out: ByteWriter, view: DataView, row: Row): void {
  const at = out.length;
  view.setUint8(at + 1, row.side | SHORT_FLAG);
  view.setInt32(at + 4, row.exchangeNanosInMs, true);
  view.setFloat64(at + 8, row.exchangeMs, true);
  view.setFloat64(at + 16, row.venueSeq as number, true);
  view.setInt32(at + 24, row.price as number, true);
  view.setInt32(at + 28, row.size as number, true);
  out.length += SHORT_ROW_BYTES;
}

function putLongRow(out: ByteWriter, view: DataView, row: Row): void {
  const at = out.length;
  view.setUint8(at + 1, row.side);
  view.setInt32(at + 4, row.level, true);
  view.setInt32(at + 8, row.exchangeNanosInMs, true);
  view.setInt32(at + 12, row.recvNanosInMs, true);
  view.setFloat64(at + 16, row.exchangeMs, true);
  view.setFloat64(at + 24, row.recvMs, true);
  out.length += ROW_BYTES;
  const { seq, venueSeq = 0, price, size } = row;
  if (
    typeof seq === "number" && typeof venueSeq === "number" && typeof price === "number" &&
    typeof size === "number"
  ) {
    view.setFloat64(at + 32, seq, true);
    view.setFloat64(at + 40, venueSeq, true);
    view.setFloat64(at + 48, price, true);
    view.setFloat64(at + 56, size, true);
  } else [seq, venueSeq, price, size].forEach((value, i) => putExact(out, at + 32 + 8 * i, value));
}

function putExact(out: ByteWriter, at: number, value: Exact): void {
  out.room(0).setFloat64(at, typeof value === "number" ? value : NaN, true);
  if (typeof value === "bigint") out.text(`${value} `);
}

class ChunkReader {
  readonly #row: Row;
  #chunk: Uint8Array = new Uint8Array(0);
  #view = viewOf(this.#chunk);
  #next = 0;

  constructor(id: SymbolId) {
    this.#row = new Row(id);
  }

  open(chunk: Uint8Array): void {
    [this.#chunk, this.#view, this.#next] = [chunk, viewOf(chunk), HEADER_BYTES];
  }

  next(): Row | undefined {
    const chunk = this.#chunk;
    const at = this.#next;
    if (at >= chunk.length) return undefined;
    const row = this.#row;
    const flags = chunk[at];
    row.isTrade = (flags & TRADE_FLAG) !== 0;
    row.isDelete = (flags & DELETE_FLAG) !== 0;
    row.snapshot = (flags & SNAPSHOT_FLAG) !== 0;
    row.opening = (flags & OPENING_FLAG) !== 0;
    row.more = (flags & MORE_FLAG) !== 0;
    row.isFilled = (flags & FILLED_FLAG) !== 0;
    row.side = chunk[at + 1] & ~SHORT_FLAG;
    row.priceScale = chunk[at + 2];
    row.sizeScale = chunk[at + 3];
    if (chunk[at + 1] & SHORT_FLAG) this.#readShortRow(at);
    else this.#readLongRow(at, flags);
    row.tradeId = flags & TRADE_ID_FLAG ? decodeURIComponent(this.#word()) : undefined;
    this.#next = this.#next + 3 & ~3;
    return row;
  }

  #readShortRow(at: number): void {
    const view = this.#view;
    const row = this.#row;
    this.#next += SHORT_ROW_BYTES;
    row.seq = row.level = 0;
    row.recvNanosInMs = row.exchangeNanosInMs = view.getInt32(at + 4, true);
    row.recvMs = row.exchangeMs = view.getFloat64(at + 8, true);
    row.venueSeq = view.getFloat64(at + 16, true);
    row.price = view.getInt32(at + 24, true);
    row.size = view.getInt32(at + 28, true);
  }

  #readLongRow(at: number, flags: number): void {
    const view = this.#view;
    const row = this.#row;
    this.#next += ROW_BYTES;
    row.level = view.getInt32(at + 4, true);
    row.exchangeNanosInMs = view.getInt32(at + 8, true);
    row.recvNanosInMs = view.getInt32(at + 12, true);
    row.exchangeMs = view.getFloat64(at + 16, true);
    row.recvMs = view.getFloat64(at + 24, true);
    row.seq = this.#exactAt(at + 32);
    const venueSeq = this.#exactAt(at + 40);
    row.venueSeq = flags & VENUE_SEQ_FLAG ? venueSeq : undefined;
    row.price = this.#exactAt(at + 48);
    row.size = this.#exactAt(at + 56);
  }

  #exactAt(at: number): Exact {
    const value = this.#view.getFloat64(at, true);
    return Number.isNaN(value) ? BigInt(this.#word()) : value;
  }

  #word(): string {
    const start = this.#next;
    this.#next = this.#chunk.indexOf(32, start) + 1;
    return decoder.decode(this.#chunk.subarray(start, this.#next - 1));
  }
}
