import { type Exact, formatDecimal } from "./decimal.ts";

// Each function here writes at a position and returns the position behind what it wrote. They write
// whole words, so the caller leaves room: `NUMBER_BYTES` for a number, and 8 past a literal.

export const NUMBER_BYTES = 160;

/** Fixed text, kept as 8-byte words so that it is written a word at a time. */
export class Literal {
  readonly length: number;
  readonly first: number;
  readonly words: Float64Array;

  constructor(text: string) {
    const bytes = new TextEncoder().encode(text);
    // No UTF-8 text has the bit pattern of a NaN, which a float might not carry unchanged.
    const padded = new Uint8Array((bytes.length + 8) & ~7);
    padded.set(bytes);
    const view = new DataView(padded.buffer);
    this.length = bytes.length;
    this.words = new Float64Array(padded.length / 8).map((_, i) => view.getFloat64(i * 8, true));
    this.first = view.getFloat64(0, true);
  }
}

export function putLiteral(view: DataView, at: number, literal: Literal): number {
  const { length } = literal;
  view.setFloat64(at, literal.first, true);
  for (let i = 8; i < length; i += 8) view.setFloat64(at + i, literal.words[i >> 3], true);
  return at + length;
}

/** Writes again the text that the view holds from `start` to `end`. */
export function putCopy(view: DataView, at: number, start: number, end: number): number {
  for (let i = 0; i < end - start; i += 8) view.setFloat64(at + i, view.getFloat64(start + i, true), true);
  return at + end - start;
}

/** The four digits of each number below 10,000, as one little-endian word. */
const QUADS = new Int32Array(10_000);
for (let n = 0; n < QUADS.length; n++) {
  QUADS[n] = 0x30303030 | n / 1000 | (n / 100 % 10) << 8 | (n / 10 % 10) << 16 | n % 10 << 24;
}
const TENS = [1, 10, 100, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8];

function putAscii(view: DataView, at: number, text: string): number {
  for (let i = 0; i < text.length; i++) view.setUint8(at + i, text.charCodeAt(i));
  return at + text.length;
}

/** A number below 10^8, without leading zeros. */
function putSmall(view: DataView, at: number, value: number): number {
  const high = value / 10_000 | 0;
  const lead = QUADS[high === 0 ? value : high];
  // The leading zeros are the word's low bytes; the last digit always counts.
  const digits = lead & 0x0f0f0f | 0x1000000;
  const zeros = (31 - Math.clz32(digits & -digits)) >> 3;
  view.setInt32(at, lead >>> (zeros << 3), true);
  if (high === 0) return at + 4 - zeros;
  view.setInt32(at + 4 - zeros, QUADS[value - high * 10_000], true);
  return at + 8 - zeros;
}

/** Exactly `count` digits, from 1 to 8. */
function putPadded(view: DataView, at: number, value: number, count: number): number {
  const high = value / 10_000 | 0;
  if (count > 4) view.setInt32(at, QUADS[high] >>> (64 - 8 * count), true);
  const rest = count > 4 ? 4 : count;
  view.setInt32(at + count - rest, QUADS[value - high * 10_000] >>> (32 - 8 * rest), true);
  return at + count;
}

function putLarge(view: DataView, at: number, value: Exact): number {
  if (typeof value !== "number") return putAscii(view, at, String(value));
  if (value < 0) {
    view.setUint8(at, 45);
    return putInteger(view, at + 1, -value);
  }
  const high = Math.floor(value / 1e8);
  return putPadded(view, putSmall(view, at, high | 0), (value - high * 1e8) | 0, 8);
}

export function putInteger(view: DataView, at: number, value: Exact): number {
  return typeof value === "number" && value >= 0 && value < 1e8
    ? putSmall(view, at, value | 0)
    : putLarge(view, at, value);
}

/** An exact decimal without trailing zeros. */
export function putDecimal(view: DataView, at: number, units: Exact, scale: number): number {
  if (typeof units !== "number" || scale > 8) return putAscii(view, at, formatDecimal(units, scale));
  if (units < 0) view.setUint8(at++, 45);
  const size = Math.abs(units);
  const whole = Math.floor(size / TENS[scale]);
  const fraction = (size - whole * TENS[scale]) | 0;
  at = putInteger(view, at, whole);
  if (fraction === 0) return at;
  view.setUint8(at, 46);
  at = putPadded(view, at + 1, fraction, scale);
  while (view.getUint8(at - 1) === 48) at--;
  return at;
}

/** Nanoseconds, from milliseconds and the nanoseconds within. */
export function putNanoseconds(view: DataView, at: number, ms: number, nanosInMs: number): number {
  return ms === 0
    ? putSmall(view, at, nanosInMs | 0)
    : putPadded(view, putInteger(view, at, ms), nanosInMs | 0, 6);
}
