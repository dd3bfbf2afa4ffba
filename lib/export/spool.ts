import { ByteWriter, viewOf } from "../core/byte_writer.ts";
import { yieldToEventLoop } from "../core/clock.ts";
import { type Exact, shortest } from "../core/decimal.ts";
import type { SymbolId } from "../core/events.ts";
import { Row } from "../core/row.ts";
import { type OpenFile, readRange, systemDisk as disk } from "../host/disk.ts";
import { attempt } from "../persist/internal.ts";
import type { Rows } from "./exporter.ts";

const WRITE_BYTES = 1 << 18;
/** The arena grows by this much for each list, or thousands of them would make many tiny chunks. */
const BYTES_FOR_LIST = 1 << 14;
const MOST_ARENA_BYTES = 16 << 20;
/** In the arena, a row comes after the place of the one before it in its list, and its own length. */
const LINK_BYTES = 8;
/** A chunk starts with the place and the length of the one before it in its list. */
const HEADER_BYTES = 12;
/** A number beyond 2^53 is NaN in its place, and follows the row as text. */
const ROW_BYTES = 64;

const [TRADE_FLAG, DELETE_FLAG, SNAPSHOT_FLAG, OPENING_FLAG, VENUE_SEQ_FLAG] = [1, 2, 4, 8, 16];

/** Where a list's rows are: the last chunk on the disk, and the last row in the arena. -1 is none. */
interface Ends {
  lastChunk: number;
  lastLength: number;
  lastRow: number;
  heldBytes: number;
}

/**
 * Lists of rows that wait on the disk, so that any number of them can grow at once in bounded memory. Rows
 * first go into one arena as they come, which is much quicker than a buffer for each of thousands of lists.
 */
export class Spool {
  readonly arena = new ByteWriter();
  readonly #path: string;
  readonly #signal: AbortSignal | undefined;
  #unwritten: Ends[] = [];
  #limit = WRITE_BYTES;
  #file: OpenFile | undefined;
  /** The end of the file, which is not written yet. */
  readonly #tail = new ByteWriter();
  #written = 0;
  readonly #scratch = new ByteWriter();
  readonly #kept = new Uint8Array(WRITE_BYTES);

  constructor(path: string, signal: AbortSignal | undefined) {
    this.#path = path;
    this.#signal = signal;
  }

  /** Adds the bytes from `start` to the arena's end to a list. They begin with room for the link. */
  link(list: Ends, start: number): void {
    const { arena } = this;
    const view = arena.room(4);
    arena.length = arena.length + 3 & ~3;
    view.setInt32(start, list.lastRow, true);
    view.setInt32(start + 4, arena.length - start - LINK_BYTES, true);
    if (list.lastRow < 0) {
      this.#limit = Math.min(
        WRITE_BYTES + this.#unwritten.push(list) * BYTES_FOR_LIST,
        MOST_ARENA_BYTES - WRITE_BYTES,
      );
    }
    list.lastRow = start;
    list.heldBytes += arena.length - start - LINK_BYTES;
    if (arena.length >= this.#limit) this.#spill();
  }

  /** A list's rows in order, a chunk at a time. Each is valid until the next is asked for. */
  *chunksOf(list: Ends): Generator<Uint8Array> {
    this.#signal?.throwIfAborted();
    // A visitor that fills another list may empty the arena.
    const held = list.heldBytes > 0 ? new ByteWriter(HEADER_BYTES + list.heldBytes) : undefined;
    if (held) this.#gather(list, held);
    // A list that is spread thinly has many small chunks, so those are kept when they are first read.
    const chunks: [at: number, length: number, kept?: Uint8Array][] = [];
    let room = WRITE_BYTES;
    for (let [at, length] = [list.lastChunk, list.lastLength]; at >= 0;) {
      const isKept = (room -= length) >= 0;
      const start = isKept ? this.#read(at, length, this.#kept.subarray(room)) : this.#read(at, HEADER_BYTES);
      chunks.push([at, length, isKept ? start : undefined]);
      const view = viewOf(start);
      [at, length] = [view.getFloat64(0, true), view.getUint32(8, true)];
    }
    for (const [at, length, kept] of chunks.reverse()) {
      yield kept ?? this.#read(at, length);
      this.#signal?.throwIfAborted();
    }
    if (held) yield held.take();
  }

  close(): void {
    this.#file?.close();
    disk.remove(this.#path);
  }

  #spill(): void {
    for (const list of this.#unwritten) {
      const at = this.#written + this.#tail.length;
      this.#gather(list, this.#tail);
      list.lastLength = HEADER_BYTES + list.heldBytes;
      [list.lastChunk, list.lastRow, list.heldBytes] = [at, -1, 0];
      if (this.#tail.length >= WRITE_BYTES) this.#writeTail();
    }
    this.#writeTail();
    this.#unwritten = [];
    this.arena.length = 0;
  }

  /** Copies a list's rows out of the arena as a chunk, the last one first. */
  #gather(list: Ends, out: ByteWriter): void {
    const length = HEADER_BYTES + list.heldBytes;
    const to = out.room(length);
    const from = this.arena.room(0);
    to.setFloat64(out.length, list.lastChunk, true);
    to.setUint32(out.length + 8, list.lastLength, true);
    let at = out.length += length;
    for (let row = list.lastRow; row >= 0; row = from.getInt32(row, true)) {
      const size = from.getInt32(row + 4, true);
      at -= size;
      for (let i = 0; i < size; i += 4) to.setInt32(at + i, from.getInt32(row + LINK_BYTES + i, true), true);
    }
  }

  #writeTail(): void {
    const bytes = this.#tail.take();
    attempt(
      "write",
      this.#path,
      () => (this.#file ??= disk.open(this.#path, "write")).write(bytes, this.#written),
    );
    this.#written += bytes.length;
  }

  #read(at: number, length: number, into?: Uint8Array): Uint8Array {
    this.#scratch.room(length);
    return readRange(this.#file!, at, length, into ?? this.#scratch.bytes);
  }
}

export class RowList implements Rows, Ends {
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
    const row = new Row(this.#id);
    let bytes = 0;
    for (const chunk of this.#spool.chunksOf(this)) {
      readChunk(chunk, row, visit);
      if ((bytes += chunk.length) > WRITE_BYTES) await yieldToEventLoop();
    }
    if (bytes > 0) await yieldToEventLoop();
  }

  /** As `forEach`, for a caller that cannot wait. */
  forEachNow(visit: (row: Row) => void): void {
    const row = new Row(this.#id);
    for (const chunk of this.#spool.chunksOf(this)) readChunk(chunk, row, visit);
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
    next = next + 3 & ~3;
    visit(row);
  }
}
