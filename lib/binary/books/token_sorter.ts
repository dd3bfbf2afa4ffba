import { viewOf } from "../../core/byte_writer.ts";
import * as L from "../decode/layout.ts";
import { copyRecords, type Selected, SLOT_BYTES } from "../decode/selected.ts";

const RECORDS = 1 << 20;
/** More than one scan selects. */
const SCAN_RECORDS = 1 << 14;
const SLICE_RECORDS = 1 << 8;

/**
 * Gathers many records, and gives them back token by token, each token's in order. With thousands of
 * tokens that is several times faster to work through, as a token's book then stays in the processor's cache.
 */
export class TokenSorter {
  // The system gives memory only as it is touched, so a short feed does not pay for this size.
  readonly #view = viewOf(new Uint8Array(RECORDS * SLOT_BYTES));
  readonly #offsets = new Int32Array(RECORDS);
  readonly #places = new Int32Array(RECORDS);
  #length = 0;
  #sorted: Int32Array = new Int32Array(0);
  readonly #slice = viewOf(new Uint8Array(SLICE_RECORDS * SLOT_BYTES));
  readonly #sliceOffsets = new Int32Array(SLICE_RECORDS).map((_, i) => i * SLOT_BYTES);

  /** Whether `take` has more of what was sorted last. Add nothing until it has not. */
  get hasSorted(): boolean {
    return this.#sorted.length > 0;
  }

  get isFull(): boolean {
    return this.#length > (RECORDS - SCAN_RECORDS) * SLOT_BYTES;
  }

  add(selected: Selected): void {
    const start = this.#length;
    // Wire records get a trailer of zeros, so that files of both layouts can be mixed.
    if (!selected.trailer) {
      new Uint8Array(this.#view.buffer).fill(0, start, start + selected.count * SLOT_BYTES);
    }
    this.#length = copyRecords(selected, this.#view, start);
  }

  /** The next records, valid until the next call. Fetched in one tight loop, their cache misses overlap. */
  take(): Selected {
    if (!this.hasSorted) this.#sort();
    const offsets = this.#sorted.subarray(0, SLICE_RECORDS);
    const [count, trailer] = [offsets.length, L.TRAILER_BYTES];
    this.#sorted = this.#sorted.subarray(count);
    const [from, to] = [this.#view, this.#slice];
    for (let word = 0; word < SLOT_BYTES; word += 4) {
      for (let i = 0; i < count; i++) {
        to.setInt32(i * SLOT_BYTES + word, from.getInt32(offsets[i] + word, true), true);
      }
    }
    return { view: to, offsets: this.#sliceOffsets, count, trailer };
  }

  #sort(): void {
    const count = this.#length / SLOT_BYTES;
    const placeOf = new Map<number, number>();
    const starts: number[] = [];
    for (let i = 0; i < count; i++) {
      const token = L.tokenAt(this.#view, i * SLOT_BYTES);
      let place = placeOf.get(token);
      if (place === undefined) placeOf.set(token, place = starts.push(0) - 1);
      starts[this.#places[i] = place]++;
    }
    for (let place = 0, sum = 0; place < starts.length; place++) {
      [starts[place], sum] = [sum, sum + starts[place]];
    }
    for (let i = 0; i < count; i++) this.#offsets[starts[this.#places[i]]++] = i * SLOT_BYTES;
    this.#length = 0;
    this.#sorted = this.#offsets.subarray(0, count);
  }
}
