import { viewOf } from "../../core/byte_writer.ts";
import type { Exact } from "../../core/decimal.ts";
import { type Amount, type Cells, idOf, type Words } from "./cells.ts";

const LF = 10;
const CR = 13;
const COMMA = 44;
const MINUS = 45;
const POINT = 46;
const ZERO = 48;
const LOWER_CASE = 32;
const LOWER_E = 101;
const MAX_SAFE = Number.MAX_SAFE_INTEGER;
/** Numbers with more digits or decimals than this are declined. */
const MOST_DIGITS = 24;
const TENS = Array.from({ length: MOST_DIGITS + 1 }, (_, exponent) => Number(`1e${exponent}`));
const REMEMBERED_NAMES = 1 << 16;
/** Text that `csv-parse` would change or refuse, and what a spreadsheet may have made of a number. */
const NOT_PLAIN = /^\s|\s$|["\uFFFD]|E\+\d+$/;

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

interface Name {
  readonly bytes: Uint8Array;
  readonly text: string;
}

/**
 * The fast path: reads rows as programs write them, straight from bytes. It declines all else, and
 * never throws. Digits add up in a `number` only as whole numbers below 2^53, which is exact.
 */
export class PlainCells implements Cells {
  /** Where the next cell starts. */
  at = 0;
  #bytes: Uint8Array = new Uint8Array(0);
  #view = viewOf(this.#bytes);
  #isPlain = true;
  /** The cells that the row must still have. */
  #left = 0;
  readonly #names = new Map<number, Name>();
  /** The name that each column had last. */
  readonly #lastNames: (Name | undefined)[];
  readonly #width: number;

  constructor(width: number) {
    this.#width = width;
    this.#lastNames = Array(width + 1).fill(undefined);
  }

  /** `bytes` must end in LF. */
  load(bytes: Uint8Array): void {
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
  }

  begin(at: number): void {
    this.at = at;
    this.#isPlain = true;
    this.#left = this.#width;
  }

  end(): boolean {
    return this.#isPlain && this.#left === 0;
  }

  /** Passes what ends a cell. If that is not there, it stays within the line. */
  #close(at: number): void {
    const byte = this.#bytes[at];
    if (--this.#left > 0 ? byte === COMMA : byte === LF) this.at = at + 1;
    else if (this.#left === 0 && byte === CR && this.#bytes[at + 1] === LF) this.at = at + 2;
    else this.#isPlain = false;
  }

  integer(): number {
    const bytes = this.#bytes;
    const start = this.at;
    let at = start;
    let value = 0;
    // Ids and times are long, so their digits are taken four at a time.
    for (const last = bytes.length - 4; at < last; at += 4) {
      const digits = this.#view.getInt32(at, true) ^ 0x30303030;
      if (((digits | (digits + 0x06060606)) & 0xf0f0f0f0) !== 0) break;
      const pairs = (Math.imul(digits, 10) + (digits >> 8)) & 0x00ff00ff;
      value = value * 10_000 + ((pairs & 0xff) * 100 + (pairs >> 16));
    }
    for (let digit; (digit = bytes[at] ^ ZERO) < 10; at++) value = value * 10 + digit;
    if (at === start || at - start > 16 || value > MAX_SAFE) this.#isPlain = false;
    this.#close(at);
    return value;
  }

  decimal(into: Amount): void {
    const bytes = this.#bytes;
    const start = this.at;
    let at = start;
    let units = 0;
    let scale = 0;
    let digit;
    for (; (digit = bytes[at] ^ ZERO) < 10; at++) units = units * 10 + digit;
    if (at === start) this.#isPlain = false;
    if (bytes[at] === POINT) {
      const point = at++;
      // Zeros count only once another digit follows them.
      for (; (digit = bytes[at] ^ ZERO) < 10 && at - point < MOST_DIGITS; at++) {
        if (digit === 0) continue;
        units = units * TENS[at - point - scale] + digit;
        scale = at - point;
      }
    }
    if (units > MAX_SAFE || at - start > MOST_DIGITS) this.#isPlain = false;
    into.units = units;
    into.scale = scale;
    this.#close((bytes[at] | LOWER_CASE) === LOWER_E ? this.#exponent(at, into) : at);
  }

  /** Takes an exponent from -1 to -9, such as small prices have. */
  #exponent(at: number, into: Amount): number {
    const bytes = this.#bytes;
    if (bytes[at + 1] !== MINUS) return at;
    const last = bytes[at + 2] === ZERO ? at + 3 : at + 2;
    const digit = bytes[last] ^ ZERO;
    into.scale += digit;
    return digit < 10 && into.scale <= MOST_DIGITS && Number(into.units) % 10 > 0 ? last + 1 : at;
  }

  word(words: Words): number {
    const bytes = this.#bytes;
    const at = this.at;
    const index = words.byInitial[bytes[at]];
    if (index < 0) {
      this.#isPlain = false;
      return 0;
    }
    const word = words.bytes[index];
    let same = 1;
    while (same < word.length && (bytes[at + same] | LOWER_CASE) === word[same]) same++;
    if (same < word.length) this.#isPlain = false;
    this.#close(at + same);
    return index;
  }

  /** Where the cell ends, whatever it holds. */
  #cellEnd(): number {
    const bytes = this.#bytes;
    let at = this.at;
    for (let byte; (byte = bytes[at]) > COMMA || (byte !== COMMA && byte > CR);) at++;
    return at;
  }

  #text(end: number): string {
    const text = decoder.decode(this.#bytes.subarray(this.at, end));
    if (NOT_PLAIN.test(text)) this.#isPlain = false;
    return text;
  }

  #holds({ bytes: name }: Name): boolean {
    const bytes = this.#bytes;
    const at = this.at;
    for (let i = 0; i < name.length; i++) if (bytes[at + i] !== name[i]) return false;
    return bytes[at + name.length] === COMMA;
  }

  name(): string {
    let name = this.#lastNames[this.#left];
    if (!name || !this.#holds(name)) name = this.#otherName();
    this.#close(this.at + name.bytes.length);
    return name.text;
  }

  /** A file of many symbols changes its name on most rows, so each is decoded only once. */
  #otherName(): Name {
    const end = this.#cellEnd();
    let hash = 0;
    for (let at = this.at; at < end; at++) hash = (Math.imul(hash, 131) + this.#bytes[at]) & 0x3fffffff;
    let name = this.#names.get(hash);
    if (!name || !this.#holds(name)) {
      name = { bytes: this.#bytes.slice(this.at, end), text: this.#text(end) };
      if (!this.#isPlain) return name;
      if (this.#names.size < REMEMBERED_NAMES) this.#names.set(hash, name);
    }
    return this.#lastNames[this.#left] = name;
  }

  id(): Exact | string {
    const bytes = this.#bytes;
    const end = this.#cellEnd();
    let at = this.at;
    while ((bytes[at] ^ ZERO) < 10) at++;
    if (at === end && at > this.at && (bytes[this.at] !== ZERO || end === this.at + 1)) {
      if (end - this.at < 16) return this.integer();
      const id = idOf(this.#text(end));
      this.#close(end);
      return id;
    }
    const text = end === this.at ? "" : this.#text(end);
    this.#close(end);
    return text;
  }

  skip(): void {
    const bytes = this.#bytes;
    let at = this.at;
    while (bytes[at] > COMMA) at++;
    this.#close(at);
  }

  skipEmpty(): boolean {
    const byte = this.#bytes[this.at];
    if (byte !== COMMA && byte !== LF && byte !== CR) return false;
    this.#close(this.at);
    return true;
  }
}
