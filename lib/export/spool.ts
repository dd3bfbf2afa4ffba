import { ByteWriter, viewOf } from "../core/byte_writer.ts";
import { yieldToEventLoop } from "../core/clock.ts";
import { type Exact, normalize } from "../core/decimal.ts";
import type { SymbolId } from "../core/events.ts";
import { Row } from "../core/row.ts";
import { type OpenFile, readRange, systemDisk as disk } from "../host/disk.ts";
import { attempt } from "../persist/internal.ts";
import type { Rows } from "./exporter.ts";

const CHUNK_BYTES = 1 << 18;
/** Of all lists together. */
const MEMORY_BYTES = 16 << 20;
/** Each list may hold this much more, or thousands of them would make many tiny chunks. */
const BYTES_FOR_LIST = 1 << 10;
const MOST_MEMORY_BYTES = 48 << 20;
/** A chunk starts with the place of the one before it in its list, and its own length. */
const HEADER_BYTES = 12;
/** A number beyond 2^53 is NaN in its place, and follows the row as text. */
const ROW_BYTES = 64;

const [TRADE_FLAG, DELETE_FLAG, SNAPSHOT_FLAG, OPENING_FLAG, VENUE_SEQ_FLAG] = [1, 2, 4, 8, 16];

/** Lists of rows that wait on the disk, so that any number of them can grow at once in bounded memory. */
export class Spool {
  readonly #path: string;
  readonly #signal: AbortSignal | undefined;
  readonly #unwritten = new Set<RowList>();
  #file: OpenFile | undefined;
  /** The end of the file, which is not written yet. */
  readonly #tail = new ByteWriter();
  #size = 0;
  #heldBytes = 0;
  #scratch: Uint8Array | undefined;

  constructor(path: string, signal: AbortSignal | undefined) {
    this.#path = path;
    this.#signal = signal;
  }

  /** Notes that a list holds more in memory. */
  hold(list: RowList, bytes: number, isFirst: boolean): void {
    if (isFirst) this.#unwritten.add(list);
    this.#heldBytes += bytes;
    if (this.#heldBytes < Math.min(MEMORY_BYTES + this.#unwritten.size * BYTES_FOR_LIST, MOST_MEMORY_BYTES)) {
      return;
    }
    for (const each of this.#unwritten) each.spill();
    this.#unwritten.clear();
  }

  /** Writes a chunk, and returns its place. */
  write(chunk: Uint8Array, previous: number): number {
    const at = this.#size;
    viewOf(chunk).setFloat64(0, previous, true);
    viewOf(chunk).setUint32(8, chunk.length, true);
    this.#tail.raw(chunk);
    this.#size += chunk.length;
    this.#heldBytes -= chunk.length - HEADER_BYTES;
    if (this.#tail.length >= CHUNK_BYTES / 2) this.#writeTail();
    return at;
  }

  #writeTail(): void {
    const bytes = this.#tail.take();
    attempt(
      "write",
      this.#path,
      () => (this.#file ??= disk.open(this.#path, "write")).write(bytes, this.#size - bytes.length),
    );
  }

  /** Visits the chunks of a list in order, given the place of its last. Each is valid during the call. */
  async forEachChunk(last: number, visit: (chunk: Uint8Array) => void): Promise<void> {
    this.#signal?.throwIfAborted();
    if (last < 0) return;
    if (this.#tail.length > 0) this.#writeTail();
    const scratch = this.#scratch ??= new Uint8Array(CHUNK_BYTES);
    const places: [at: number, length: number][] = [];
    for (let at = last; at >= 0;) {
      const header = viewOf(readRange(this.#file!, at, HEADER_BYTES, scratch));
      places.push([at, header.getUint32(8, true)]);
      at = header.getFloat64(0, true);
    }
    for (const [at, length] of places.reverse()) {
      visit(readRange(this.#file!, at, length, scratch));
      await yieldToEventLoop();
      this.#signal?.throwIfAborted();
    }
  }

  close(): void {
    this.#file?.close();
    disk.remove(this.#path);
  }
}

/** The count of decimals that a value needs. */
function decimalsOf(units: Exact, scale: number): number {
  if (typeof units === "bigint") return normalize(units, scale).scale;
  for (; scale > 0 && units % 10 === 0; scale--) units /= 10;
  return scale;
}

export class RowList implements Rows {
  count = 0;
  /** The most decimals that a price or size needs. */
  decimals = 0;
  startsWithSnapshot = false;
  /** The runs of rows that restate the book. */
  readonly restated: [start: number, count: number][] = [];
  readonly #spool: Spool;
  readonly #id: SymbolId;
  #buffer: ByteWriter | undefined;
  #lastChunk = -1;

  constructor(spool: Spool, id: SymbolId) {
    this.#spool = spool;
    this.#id = id;
  }

  add(row: Row): void {
    const isFirst = this.#buffer === undefined;
    const out = this.#buffer ??= Object.assign(new ByteWriter(2 * ROW_BYTES), { length: HEADER_BYTES });
    const at = out.length;
    const view = out.room(ROW_BYTES);
    view.setUint8(
      at,
      +row.isTrade * TRADE_FLAG | +row.isDelete * DELETE_FLAG | +row.snapshot * SNAPSHOT_FLAG |
        +row.opening * OPENING_FLAG |
        +(row.venueSeq !== undefined) * VENUE_SEQ_FLAG,
    );
    view.setUint8(at + 1, row.side);
    view.setUint8(at + 2, row.priceScale);
    view.setUint8(at + 3, row.sizeScale);
    view.setInt32(at + 4, row.level, true);
    view.setInt32(at + 8, row.exchangeNanosInMs, true);
    view.setInt32(at + 12, row.recvNanosInMs, true);
    view.setFloat64(at + 16, row.exchangeMs, true);
    view.setFloat64(at + 24, row.recvMs, true);
    out.length += ROW_BYTES;
    putExact(out, at + 32, row.seq);
    putExact(out, at + 40, row.venueSeq ?? 0);
    putExact(out, at + 48, row.price);
    putExact(out, at + 56, row.size);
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
        decimalsOf(row.price, row.priceScale),
        decimalsOf(row.size, row.sizeScale),
      );
    }
    this.#spool.hold(this, out.length - at, isFirst);
    if (out.length + ROW_BYTES < CHUNK_BYTES) return;
    // A busy list keeps its buffer, as the collector is slow to free those.
    this.#lastChunk = this.#spool.write(out.take(), this.#lastChunk);
    out.length = HEADER_BYTES;
  }

  /** Moves what it holds in memory to the disk. */
  spill(): void {
    if (this.#buffer) this.#lastChunk = this.#spool.write(this.#buffer.take(), this.#lastChunk);
    this.#buffer = undefined;
  }

  async forEach(visit: (row: Row) => void): Promise<void> {
    const row = new Row(this.#id);
    // A visitor that fills another list may make this one spill, which leaves these bytes as they are.
    const held = this.#buffer?.bytes.subarray(0, this.#buffer.length);
    await this.#spool.forEachChunk(this.#lastChunk, (chunk) => readChunk(chunk, row, visit));
    if (held) readChunk(held, row, visit);
  }
}

function putExact(out: ByteWriter, at: number, value: Exact): void {
  out.room(0).setFloat64(at, typeof value === "number" ? value : NaN, true);
  if (typeof value === "bigint") out.text(`${value} `);
}

function readChunk(chunk: Uint8Array, row: Row, visit: (row: Row) => void): void {
  const view = viewOf(chunk);
  let next = HEADER_BYTES;
  const exactAt = (at: number): Exact => {
    const value = view.getFloat64(at, true);
    if (!Number.isNaN(value)) return value;
    const start = next;
    next = chunk.indexOf(32, start) + 1;
    return BigInt(String.fromCharCode(...chunk.subarray(start, next)));
  };
  while (next < chunk.length) {
    const at = next;
    next += ROW_BYTES;
    const flags = chunk[at];
    row.isTrade = (flags & TRADE_FLAG) !== 0;
    row.isDelete = (flags & DELETE_FLAG) !== 0;
    row.snapshot = (flags & SNAPSHOT_FLAG) !== 0;
    row.opening = (flags & OPENING_FLAG) !== 0;
    row.side = chunk[at + 1];
    row.priceScale = chunk[at + 2];
    row.sizeScale = chunk[at + 3];
    row.level = view.getInt32(at + 4, true);
    row.exchangeNanosInMs = view.getInt32(at + 8, true);
    row.recvNanosInMs = view.getInt32(at + 12, true);
    row.exchangeMs = view.getFloat64(at + 16, true);
    row.recvMs = view.getFloat64(at + 24, true);
    row.seq = exactAt(at + 32);
    const venueSeq = exactAt(at + 40);
    row.venueSeq = flags & VENUE_SEQ_FLAG ? venueSeq : undefined;
    row.price = exactAt(at + 48);
    row.size = exactAt(at + 56);
    visit(row);
  }
}
