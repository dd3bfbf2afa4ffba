import { ByteWriter, viewOf } from "../core/byte_writer.ts";
import { OrderflowError } from "../core/errors.ts";
import { type OpenFile, readRange, systemDisk as disk } from "./disk.ts";
import { explain } from "./runtime.ts";

export const WRITE_BYTES = 1 << 18;
/** The arena grows by this much for each list, or thousands of them would make many tiny chunks. */
const BYTES_FOR_LIST = 1 << 14;
const MOST_ARENA_BYTES = 16 << 20;
/** In the arena, a row comes after the place of the one before it in its list, and its own length. */
export const LINK_BYTES = 8;
/** A chunk starts with the place and the length of the one before it in its list. */
export const HEADER_BYTES = 12;

/** Where a list's rows are: the last chunk on the disk, and the last row in the arena. -1 is none. */
export interface Ends {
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
  readonly #isNameless: boolean;
  #unwritten: Ends[] = [];
  #limit = WRITE_BYTES;
  #file: OpenFile | undefined;
  /** The end of the file, which is not written yet. */
  readonly #tail = new ByteWriter();
  #written = 0;
  readonly #scratch = new ByteWriter();
  readonly #kept = new Uint8Array(WRITE_BYTES);

  /** An `isNameless` spool loses its name as soon as it is open, so that a kill leaves nothing behind. */
  constructor(path: string, signal: AbortSignal | undefined, isNameless = false) {
    this.#isNameless = isNameless;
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

  /** A list's rows in order, a chunk at a time. Each is valid until the next is asked for. To read several lists at once, give each a buffer. */
  *chunksOf(list: Ends, own?: ByteWriter): Generator<Uint8Array> {
    this.#signal?.throwIfAborted();
    // A visitor that fills another list may empty the arena.
    const held = list.heldBytes > 0 ? new ByteWriter(HEADER_BYTES + list.heldBytes) : undefined;
    if (held) this.#gather(list, held);
    // A list that is spread thinly has many small chunks, so those are kept when they are first read.
    const chunks: [at: number, length: number, kept?: Uint8Array][] = [];
    let room = own ? 0 : WRITE_BYTES;
    for (let [at, length] = [list.lastChunk, list.lastLength]; at >= 0;) {
      const isKept = (room -= length) >= 0;
      const start = isKept ? this.#read(at, length, this.#kept.subarray(room)) : this.#read(at, HEADER_BYTES);
      chunks.push([at, length, isKept ? start : undefined]);
      const view = viewOf(start);
      [at, length] = [view.getFloat64(0, true), view.getUint32(8, true)];
    }
    for (const [at, length, kept] of chunks.reverse()) {
      own?.room(length);
      yield kept ?? this.#read(at, length, own?.bytes);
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
    try {
      (this.#file ??= this.#open()).write(bytes, this.#written);
    } catch (cause) {
      throw new OrderflowError(`Cannot write "${this.#path}": ${explain(cause)}.`, { cause });
    }
    this.#written += bytes.length;
  }

  #open(): OpenFile {
    const file = disk.open(this.#path, "write");
    if (this.#isNameless) disk.remove(this.#path);
    return file;
  }

  #read(at: number, length: number, into?: Uint8Array): Uint8Array {
    if (!into) this.#scratch.room(length);
    return readRange(this.#file!, at, length, into ?? this.#scratch.bytes);
  }
}
