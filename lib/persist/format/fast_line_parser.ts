import { viewOf } from "../../core/byte_writer.ts";
import { LIMITS, MAX_LEVEL } from "../../core/limits.ts";
import { ASK, BID, type Row, UNKNOWN } from "../../core/row.ts";
import { mapParts } from "./line_encoder.ts";

/** Bytes that a buffer must have behind its last line, because whole words are read. */
export const SLACK_BYTES = 64;
export const NEWLINE = 10;

/** Text of 8 to 24 bytes, as three words that may overlap. */
class Pattern {
  // A field that starts as a number is read without a check of its type.
  readonly length: number = 0;
  readonly middleAt: number = 0;
  readonly first: number = NaN;
  readonly middle: number = NaN;
  readonly last: number = NaN;

  constructor(text: string) {
    const view = viewOf(new TextEncoder().encode(text));
    this.length = text.length;
    this.middleAt = (text.length - 8) >> 1;
    this.first = view.getFloat64(0, true);
    this.middle = view.getFloat64(this.middleAt, true);
    this.last = view.getFloat64(text.length - 8, true);
  }
}

const P = mapParts((text) => new Pattern(text));
const SCALES_BYTES = P.priceScale.length + P.sizeScale.length + 2;
const COMMA = 44;

/** The value of four digits in a little-endian word; negative if they are not all digits. */
function fourDigits(word: number): number {
  const digits = word ^ 0x30303030;
  if (((digits | digits + 0x06060606) & 0xf0f0f0f0) !== 0) return -1e9;
  const pairs = (Math.imul(digits, 10) + (digits >>> 8)) & 0x00ff00ff;
  return (pairs & 0xff) * 100 + (pairs >>> 16);
}

/**
 * Reads lines as this store and of_persist write them, straight from the bytes. It declines any
 * other spelling, and any number beyond 2^53, which `parseLine` then reads.
 */
export class FastLineParser {
  bytes: Uint8Array;
  #view: DataView;
  #at = 0;
  #isSound = true;
  #ms = 0;
  #nanosInMs = 0;
  /** The last scales of one digit each: their text and the byte after it as four words, then their values. */
  readonly #lastScales = new Float64Array(6).fill(NaN);

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
    this.#view = viewOf(bytes);
  }

  /** Reads the whole line at `start`, and returns where the next one starts; -1 if it declines. */
  parse(start: number, row: Row): number {
    const seq = this.seqAt(start);
    if (seq < 0) return -1;
    row.seq = seq;
    if (!row.isTrade) {
      if (this.#takes(P.bid)) row.side = BID;
      else if (this.#takes(P.ask)) row.side = ASK;
      else return -1;
      if ((row.level = this.#unsigned()) > MAX_LEVEL) return -1;
    }
    if (!this.#takes(P.price)) return -1;
    row.price = this.#signed();
    if (!this.#takes(P.size)) return -1;
    row.size = this.#signed();
    if (row.isTrade) {
      if (this.#takes(P.buy)) row.side = ASK;
      else if (this.#takes(P.sell)) row.side = BID;
      else return -1;
    } else if (this.#takes(P.upsert)) row.isDelete = false;
    else if (this.#takes(P.delete)) row.isDelete = true;
    else return -1;
    this.#readTimes(row);
    return this.#readAddedKeys(row) && this.#isSound ? this.#endOfLine() : -1;
  }

  /** The sequence number of the line at `start`; -1 if it declines. */
  seqAt(start: number): number {
    this.#at = start;
    this.#isSound = true;
    if (!this.#takes(P.head)) {
      // A legacy line starts with {"seq":
      if (
        this.#view.getInt32(start, true) !== 0x6573227b || this.#view.getInt32(start + 3, true) !== 0x3a227165
      ) return -1;
      this.#at += 7;
    }
    const seq = this.#unsigned();
    return this.#isSound && this.bytes[this.#at] === COMMA ? seq : -1;
  }

  /** The position behind the next newline. There must be one. */
  nextLine(start: number): number {
    const view = this.#view;
    for (let at = start;; at += 4) {
      const word = view.getInt32(at, true) ^ 0x0a0a0a0a;
      const zeros = (word - 0x01010101) & ~word & 0x80808080;
      if (zeros !== 0) return at + ((39 - Math.clz32(zeros & -zeros)) >> 3);
    }
  }

  #readTimes(row: Row): void {
    this.#readTime(P.exchange);
    row.exchangeMs = this.#ms;
    row.exchangeNanosInMs = this.#nanosInMs;
    this.#readTime(P.recv);
    row.recvMs = this.#ms;
    row.recvNanosInMs = this.#nanosInMs;
  }

  #readAddedKeys(row: Row): boolean {
    this.#readScales(row);
    row.venueSeq = this.#takes(P.venueSeq) ? this.#unsigned() : undefined;
    if (row.isTrade) {
      if (this.bytes[this.#at] === COMMA && this.#takes(P.unknown)) row.side = UNKNOWN;
      row.tradeId = undefined;
      row.isFilled = false;
    } else {
      row.snapshot = this.#takes(P.snapshot);
      row.opening = this.#takes(P.opening);
      row.more = this.#takes(P.more);
    }
    return row.priceScale <= LIMITS.scale && row.sizeScale <= LIMITS.scale;
  }

  /** Lines nearly always repeat the scales of the line before, and comparing is quicker than reading. */
  #readScales(row: Row): void {
    const view = this.#view;
    const at = this.#at;
    const last = this.#lastScales;
    if (
      view.getFloat64(at, true) === last[0] && view.getFloat64(at + 8, true) === last[1] &&
      view.getFloat64(at + 16, true) === last[2] && view.getFloat64(at + 24, true) === last[3]
    ) {
      row.priceScale = last[4] | 0;
      row.sizeScale = last[5] | 0;
      this.#at = at + SCALES_BYTES;
      return;
    }
    row.priceScale = this.#takes(P.priceScale) ? this.#unsigned() : 0;
    row.sizeScale = this.#takes(P.sizeScale) ? this.#unsigned() : 0;
    if (this.#at !== at + SCALES_BYTES || !this.#isSound || Math.max(row.priceScale, row.sizeScale) > 9) {
      return;
    }
    for (let word = 0; word < 4; word++) last[word] = view.getFloat64(at + 8 * word, true);
    last[4] = row.priceScale;
    last[5] = row.sizeScale;
  }

  #endOfLine(): number {
    const { bytes } = this;
    const at = this.#at;
    if (bytes[at] !== 125) return -1;
    if (bytes[at + 1] === NEWLINE) return at + 2;
    return bytes[at + 1] === 13 && bytes[at + 2] === NEWLINE ? at + 3 : -1;
  }

  #takes(pattern: Pattern): boolean {
    const view = this.#view;
    const at = this.#at;
    if (
      view.getFloat64(at + pattern.length - 8, true) !== pattern.last ||
      view.getFloat64(at, true) !== pattern.first ||
      (pattern.length > 16 && view.getFloat64(at + pattern.middleAt, true) !== pattern.middle)
    ) return false;
    this.#at = at + pattern.length;
    return true;
  }

  #unsigned(): number {
    const { bytes } = this;
    const start = this.#at;
    let at = start;
    // Four digits at a time spare most of the branches, which a number of changing length makes costly.
    let value = fourDigits(this.#view.getInt32(at, true));
    if (value < 0) value = 0;
    else at += 4;
    for (let digit; (digit = bytes[at] - 48) >>> 0 < 10; at++) value = value * 10 + digit;
    if (at === start || value > Number.MAX_SAFE_INTEGER || (bytes[start] === 48 && at > start + 1)) {
      this.#isSound = false;
    }
    this.#at = at;
    return value;
  }

  #signed(): number {
    if (this.bytes[this.#at] !== 45) return this.#unsigned();
    this.#at++;
    return 0 - this.#unsigned();
  }

  /** Reads nanoseconds into `#ms` and `#sub`; returning so large a number would allocate it. */
  #readTime(key: Pattern): void {
    if (!this.#takes(key)) return void (this.#ms = this.#nanosInMs = 0);
    const view = this.#view;
    const at = this.#at;
    // Real times have 19 digits: 13 of milliseconds, then 6. The last two words overlap.
    const a = fourDigits(view.getInt32(at, true));
    const b = fourDigits(view.getInt32(at + 4, true));
    const c = fourDigits(view.getInt32(at + 8, true));
    const d = fourDigits(view.getInt32(at + 12, true));
    const e = fourDigits(view.getInt32(at + 15, true));
    if ((a - 1000 | b | c | d | e) < 0) {
      const ns = this.#unsigned();
      this.#nanosInMs = ns % 1e6 | 0;
      this.#ms = (ns - this.#nanosInMs) / 1e6;
      return;
    }
    const lastOfMs = d / 1000 | 0;
    this.#nanosInMs = ((d - lastOfMs * 1000) / 10 | 0) * 10_000 + e;
    this.#at = at + 19;
    this.#ms = (a * 10_000 + b) * 100_000 + (c * 10 + lastOfMs);
  }
}
