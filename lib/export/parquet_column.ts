import type { ColumnMetaData, SchemaElement } from "hyparquet";
import { ByteWriter, viewOf } from "../core/byte_writer.ts";
import { type Exact, exact } from "../core/decimal.ts";
import { OrderflowError } from "../core/errors.ts";

// One column of a Parquet row group. Values go straight into bytes, as an object for each would take most of the time.

export const PRECISION = 38;
const LIMIT = 10n ** BigInt(PRECISION);
const HALF = 2 ** 32;
const POWERS = Array.from({ length: 23 }, (_, digits) => 10 ** digits);

type Entry = string | Exact;

export interface Pages {
  readonly dictionary?: { readonly bytes: Uint8Array; readonly count: number };
  /** A data page of version 1: which rows have a value, and then the values. */
  readonly data: Uint8Array;
  readonly statistics: ColumnMetaData["statistics"];
}

/** A value has more decimals than its column. */
export class FinerValue extends OrderflowError {
  readonly missingDecimals: number;

  constructor(missingDecimals: number) {
    super("A value has more decimals than its Parquet column.");
    this.missingDecimals = missingDecimals;
  }
}

function putVarint(out: ByteWriter, value: number): void {
  const bytes = [];
  for (; value > 127; value >>>= 7) bytes.push(value & 127 | 128);
  out.raw(new Uint8Array([...bytes, value]));
}

function bitsOf(flags: Uint8Array): Uint8Array {
  const bits = new Uint8Array(Math.ceil(flags.length / 8));
  for (let i = 0; i < flags.length; i++) bits[i >> 3] |= flags[i] << (i & 7);
  return bits;
}

/** The least and the greatest of 64-bit integers. */
function boundsOf(values: Uint8Array, isSigned: boolean): [bigint, bigint] {
  const view = viewOf(values);
  const words = new Uint32Array(values.buffer, values.byteOffset, values.length / 4);
  const flip = isSigned ? 0 : -0x80000000;
  let least = 0;
  let most = 0;
  for (let i = 2; i < words.length; i += 2) {
    const high = words[i + 1] ^ flip;
    if ((high - (words[least + 1] ^ flip) || words[i] - words[least]) < 0) least = i;
    else if ((high - (words[most + 1] ^ flip) || words[i] - words[most]) > 0) most = i;
  }
  const valueAt = (i: number): bigint =>
    isSigned ? view.getBigInt64(4 * i, true) : view.getBigUint64(4 * i, true);
  return [valueAt(least), valueAt(most)];
}

export class ColumnBuffer {
  readonly element: SchemaElement;
  readonly #isWide: boolean;
  readonly #listsDecimals: boolean;
  /** The numbers, the booleans as bytes, or the dictionary's indexes as 32 bits. */
  readonly #values = new ByteWriter(256);
  /** 1 for each row that has a value. */
  readonly #present = new ByteWriter(64);
  readonly #dictionary = new Map<Entry, number>();
  #lastEntry: Entry | undefined = undefined;
  #lastIndex = 0;

  /** A dictionary of decimals pays for one symbol's prices, but not for those of thousands. */
  constructor(element: SchemaElement, listsDecimals: boolean) {
    this.#listsDecimals = listsDecimals;
    this.element = element;
    this.#isWide = element.type === "INT64";
  }

  empty(): void {
    this.#present.room(1).setUint8(this.#present.length++, 0);
  }

  integer(value: Exact): void {
    if (!this.#isWide) return this.#add(4).setInt32(this.#values.length - 4, value as number, true);
    if (typeof value === "bigint") return this.#add(8).setBigUint64(this.#values.length - 8, value, true);
    const high = Math.floor(value / HALF);
    this.#addHalves(high, value - high * HALF);
  }

  /** The milliseconds are split at 2^12, so that no product passes 2^53. */
  time(ms: number, nanosInMs: number): void {
    const blocks = Math.floor(ms / 4096);
    const high = Math.floor(blocks * 1e6 / 2 ** 20);
    const low = (blocks * 1e6 - high * 2 ** 20) * 4096 + (ms - blocks * 4096) * 1e6 + nanosInMs;
    const carry = Math.floor(low / HALF);
    this.#addHalves(high + carry, low - carry * HALF);
  }

  boolean(value: boolean): void {
    this.#add(1).setUint8(this.#values.length - 1, +value);
  }

  text(value: string): void {
    this.#addEntry(value);
  }

  /** Throws `FinerValue` if the column's scale does not hold the value. */
  decimal(units: Exact, scale: number): void {
    const digits = this.element.scale! - scale;
    const quick = typeof units === "number" && digits >= 0 ? units * POWERS[digits] : NaN;
    if (Math.abs(quick) < 2 ** 53) return this.#addDecimal(quick);
    if (digits < 0 && BigInt(units) % 10n ** BigInt(-digits) !== 0n) throw new FinerValue(-digits);
    const scaled = digits < 0
      ? BigInt(units) / 10n ** BigInt(-digits)
      : BigInt(units) * 10n ** BigInt(digits);
    if (scaled < LIMIT && scaled > -LIMIT) return this.#addDecimal(exact(scaled));
    throw new OrderflowError(
      `A price or size has more than Parquet's ${PRECISION} digits; use --format tardis for an export, or else csv.`,
    );
  }

  /** Empties the column. The pages are written in `page`. */
  takePages(page: ByteWriter): Pages {
    const [present, values] = [this.#present.take(), this.#values.take()];
    const entries = [...this.#dictionary.keys()];
    const width = entries.length > 0
      ? 4
      : this.#isWide
      ? 8
      : this.element.type_length ?? (this.element.type === "BOOLEAN" ? 1 : 4);
    const count = values.length / width;
    this.#dictionary.clear();
    this.#lastEntry = undefined;
    page.raw(new Uint8Array(4));
    // One run of the same level, or else groups of eight bits.
    const isRun = count === 0 || count === present.length;
    putVarint(page, isRun ? present.length * 2 : Math.ceil(present.length / 8) * 2 + 1);
    page.raw(isRun ? present.subarray(0, 1) : bitsOf(present));
    page.room(0).setUint32(0, page.length - 4, true);
    if (entries.length > 0) putIndexes(page, values, entries.length);
    else page.raw(this.element.type === "BOOLEAN" ? bitsOf(values) : values);
    const [min_value, max_value] = count === 0 ? [] : this.#boundsOf(values, entries);
    return {
      dictionary: entries.length > 0 ? { bytes: plainOf(entries), count: entries.length } : undefined,
      data: page.take(),
      statistics: { null_count: BigInt(present.length - count), min_value, max_value },
    };
  }

  /** Readers skip row groups by these. Text outside ASCII gets none, as JavaScript does not order it by bytes. */
  #boundsOf(values: Uint8Array, entries: readonly Entry[]): (string | bigint)[] {
    if (this.#isWide) return boundsOf(values, this.element.converted_type !== "UINT_64");
    if (entries.length === 0 || entries.some((entry) => typeof entry === "string" && /[^ -~]/.test(entry))) {
      return [];
    }
    return [entries.reduce((a, b) => a < b ? a : b), entries.reduce((a, b) => a > b ? a : b)]
      .map((entry) => typeof entry === "string" ? entry : BigInt(entry));
  }

  #add(bytes: number): DataView {
    this.#present.room(1).setUint8(this.#present.length++, 1);
    const view = this.#values.room(bytes);
    this.#values.length += bytes;
    return view;
  }

  #addHalves(high: number, low: number): void {
    const view = this.#add(8);
    view.setUint32(this.#values.length - 8, low, true);
    view.setInt32(this.#values.length - 4, high, true);
  }

  #addDecimal(scaled: Exact): void {
    if (this.#listsDecimals) this.#addEntry(scaled);
    else putDecimal(this.#add(16), this.#values.length - 16, scaled);
  }

  #addEntry(entry: Entry): void {
    if (entry !== this.#lastEntry) {
      let index = this.#dictionary.get(entry);
      if (index === undefined) this.#dictionary.set(entry, index = this.#dictionary.size);
      this.#lastEntry = entry;
      this.#lastIndex = index;
    }
    this.#add(4).setInt32(this.#values.length - 4, this.#lastIndex, true);
  }
}

/** Indexes as one bit-packed run, in whole bytes, which the codec then shrinks. */
function putIndexes(page: ByteWriter, indexes: Uint8Array, entries: number): void {
  const width = entries <= 1 << 8 ? 1 : entries <= 1 << 16 ? 2 : 3;
  const groups = Math.ceil(indexes.length / 32);
  page.raw(new Uint8Array([8 * width]));
  putVarint(page, groups * 2 + 1);
  const view = page.room(8 * groups * width + 4);
  const from = viewOf(indexes);
  let at = page.length;
  for (let i = 0; i < indexes.length; i += 4, at += width) view.setInt32(at, from.getInt32(i, true), true);
  page.bytes.fill(0, at, page.length += 8 * groups * width);
}

/** A decimal is 16 bytes, the highest first. */
function putDecimal(view: DataView, at: number, value: Exact): void {
  if (typeof value === "bigint") {
    view.setBigInt64(at, value >> 64n);
    return view.setBigUint64(at + 8, BigInt.asUintN(64, value));
  }
  const high = Math.floor(value / HALF);
  view.setInt32(at, high >> 31);
  view.setInt32(at + 4, high >> 31);
  view.setInt32(at + 8, high);
  view.setUint32(at + 12, value - high * HALF);
}

/** Text has its length before it. */
function plainOf(entries: readonly Entry[]): Uint8Array {
  const out = new ByteWriter(16 * entries.length);
  for (const entry of entries) {
    const at = out.length;
    const view = out.room(16);
    out.length += typeof entry === "string" ? 4 : 16;
    if (typeof entry === "string") {
      out.text(entry);
      out.room(0).setUint32(at, out.length - at - 4, true);
    } else putDecimal(view, at, entry);
  }
  return out.take();
}
