import { type Exact, formatDecimal } from "./decimal.ts";

const encoder = new TextEncoder();

/** Fixed text, kept as 8-byte words so that it is written and compared a word at a time. */
export class Literal {
  readonly length: number;
  readonly words: Float64Array;

  constructor(text: string) {
    const bytes = encoder.encode(text);
    // No UTF-8 text has the bit pattern of a NaN, which a float might not carry unchanged.
    const padded = new Uint8Array((bytes.length + 7) & ~7);
    padded.set(bytes);
    const view = new DataView(padded.buffer);
    this.length = bytes.length;
    this.words = new Float64Array(padded.length / 8).map((_, i) => view.getFloat64(i * 8, true));
  }
}

/** The four digits of each number below 10,000, as one little-endian word. */
const QUADS = new Uint32Array(10_000);
for (let n = 0; n < QUADS.length; n++) {
  QUADS[n] = 0x30303030 | n / 1000 | (n / 100 % 10) << 8 | (n / 10 % 10) << 16 | n % 10 << 24;
}

/** What a number may take, with the slack that writing whole words needs. */
const NUMBER_BYTES = 64;

/** A growing buffer that takes digits directly, without a string for each number. */
export class ByteWriter {
  bytes: Uint8Array;
  length = 0;
  #view: DataView;

  constructor(capacity = 1 << 12) {
    this.bytes = new Uint8Array(capacity);
    this.#view = new DataView(this.bytes.buffer);
  }

  /** Empties the buffer. The result is valid until the next write. */
  take(): Uint8Array {
    const written = this.bytes.subarray(0, this.length);
    this.length = 0;
    return written;
  }

  byte(value: number): void {
    this.#reserve(1);
    this.bytes[this.length++] = value;
  }

  raw(bytes: Uint8Array): void {
    this.#reserve(bytes.length);
    this.bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  text(text: string): void {
    this.#reserve(text.length * 3);
    this.length += encoder.encodeInto(text, this.bytes.subarray(this.length)).written;
  }

  literal({ words, length }: Literal): void {
    this.#reserve(length + 8);
    const view = this.#view;
    const at = this.length;
    for (let i = 0; i < words.length; i++) view.setFloat64(at + i * 8, words[i], true);
    this.length = at + length;
  }

  /** Writes again the text that this buffer holds from `start` to `end`. */
  repeat(start: number, end: number): void {
    this.#reserve(end - start + 8);
    const view = this.#view;
    const distance = this.length - start;
    for (let at = start; at < end; at += 8) {
      view.setFloat64(at + distance, view.getFloat64(at, true), true);
    }
    this.length += end - start;
  }

  integer(value: Exact): void {
    if (typeof value !== "number") return this.text(String(value));
    this.#reserve(NUMBER_BYTES);
    if (value < 0) {
      this.bytes[this.length++] = 45;
      value = -value;
    }
    if (value < 1e8) return this.#upToEight(value | 0);
    const high = Math.floor(value / 1e8);
    const low = (value - high * 1e8) | 0;
    const quad = low / 10_000 | 0;
    this.#upToEight(high | 0);
    this.#digits(quad, 4);
    this.#digits(low - quad * 10_000, 4);
  }

  /** An exact decimal without trailing zeros. */
  decimal(units: Exact, scale: number): void {
    if (scale === 0) return this.integer(units);
    if (typeof units !== "number" || scale > 8) return this.text(formatDecimal(units, scale));
    if (units < 0) this.byte(45);
    const size = Math.abs(units);
    const one = TENS[scale];
    const whole = Math.floor(size / one);
    const fraction = (size - whole * one) | 0;
    this.integer(whole);
    if (fraction === 0) return;
    this.bytes[this.length++] = 46;
    this.#padded(fraction, scale);
    while (this.bytes[this.length - 1] === 48) this.length--;
  }

  /** Nanoseconds, from milliseconds and the nanoseconds within. */
  nanoseconds(ms: number, sub: number): void {
    if (ms === 0) return this.integer(sub);
    this.integer(ms);
    this.#padded(sub, 6);
  }

  #padded(value: number, count: number): void {
    if (count <= 4) return this.#digits(value, count);
    const high = value / 10_000 | 0;
    this.#digits(high, count - 4);
    this.#digits(value - high * 10_000, 4);
  }

  #upToEight(value: number): void {
    const high = value / 10_000 | 0;
    const lead = high === 0 ? value : high;
    this.#digits(lead, 1 + +(lead > 9) + +(lead > 99) + +(lead > 999));
    if (high !== 0) this.#digits(value - high * 10_000, 4);
  }

  /** The last `count` of a number's four digits. */
  #digits(value: number, count: number): void {
    this.#view.setUint32(this.length, QUADS[value] >>> (32 - 8 * count), true);
    this.length += count;
  }

  #reserve(count: number): void {
    if (this.length + count > this.bytes.length) this.#grow(count);
  }

  #grow(count: number): void {
    const larger = new Uint8Array(Math.max(this.bytes.length * 2, this.length + count));
    larger.set(this.bytes.subarray(0, this.length));
    this.bytes = larger;
    this.#view = new DataView(larger.buffer);
  }
}

const TENS = [1, 10, 100, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8];

export function concatBytes(parts: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}
