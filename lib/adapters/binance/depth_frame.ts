import { type JsonObject, parseObject } from "../../core/json.ts";
import type { Change } from "../../core/message.ts";
import { ASK, BID, type Scale } from "../../core/row.ts";

// Diffs are most of the traffic, and `JSON.parse` would make two strings and a list of each level.
// This reads the usual spelling directly, and declines any other.

const HEAD =
  /^\{"stream":"([\w@]+)","data":\{"e":"depthUpdate","E":([1-9]\d*),(?:"T":[1-9]\d*,)?"s":"\w+",(?:"ps":"\w+",)?"U":([1-9]\d*),"u":([1-9]\d*),(?:"pu":([1-9]\d*),)?"b":\[/;
/** What may follow the asks: keys that Binance has added since. */
const TAIL = /(?:,"(?:ps|st)":(?:"\w+"|\d))*\}\}$/y;
const TENS = Array.from({ length: 16 }, (_, exponent) => 10 ** exponent);
const [QUOTE, COMMA, POINT, OPEN, CLOSE] = [...'",.[]'].map((char) => char.charCodeAt(0));

/** A diff's two lists of levels, still as the frame's text. */
export class UnreadLevels {
  readonly #text: string;
  readonly #start: number;
  #at = 0;

  constructor(text: string, start: number) {
    this.#text = text;
    this.#start = start;
  }

  /** The levels in units of `scale`; undefined if one is finer than that or too large, or the text is unusual. */
  read({ priceScale, sizeScale }: Scale): Change[] | undefined {
    const levels: Change[] = [];
    this.#at = this.#start;
    if (!this.#readSide(BID, priceScale, sizeScale, levels) || !this.#text.startsWith(',"a":[', this.#at)) {
      return undefined;
    }
    this.#at += 6;
    if (!this.#readSide(ASK, priceScale, sizeScale, levels)) return undefined;
    TAIL.lastIndex = this.#at;
    return TAIL.test(this.#text) ? levels : undefined;
  }

  /** The whole payload, read the plain way. */
  payload(): JsonObject {
    return Object(parseObject(this.#text).data);
  }

  #readSide(side: number, priceScale: number, sizeScale: number, into: Change[]): boolean {
    const text = this.#text;
    if (text.charCodeAt(this.#at) === CLOSE) {
      this.#at++;
      return true;
    }
    for (;;) {
      const price = this.#readNumber(OPEN, priceScale);
      const size = price < 0 ? -1 : this.#readNumber(COMMA, sizeScale);
      if (size < 0 || text.charCodeAt(this.#at) !== CLOSE) return false;
      into.push({ side, price, size, rank: 0 });
      const next = text.charCodeAt(this.#at + 1);
      this.#at += 2;
      if (next !== COMMA) return next === CLOSE;
    }
  }

  /** Reads `before` and a quoted decimal; -1 if it declines. */
  #readNumber(before: number, scale: number): number {
    const text = this.#text;
    const start = this.#at + 2;
    if (text.charCodeAt(start - 2) !== before || text.charCodeAt(start - 1) !== QUOTE) return -1;
    let at = start;
    let units = 0;
    let spare = scale;
    let char = text.charCodeAt(at);
    for (; char >= 48 && char <= 57; char = text.charCodeAt(++at)) units = units * 10 + (char - 48);
    if (at === start) return -1;
    if (char === POINT) {
      for (
        char = text.charCodeAt(++at);
        spare > 0 && char >= 48 && char <= 57;
        char = text.charCodeAt(++at), spare--
      ) {
        units = units * 10 + (char - 48);
      }
      while (char === 48) char = text.charCodeAt(++at);
    }
    this.#at = at + 1;
    units *= TENS[spare];
    return char === QUOTE && units <= Number.MAX_SAFE_INTEGER ? units : -1;
  }
}

/** A diff in the usual spelling, with its levels unread under `b`. */
export function peekDepthFrame(frame: string): { stream: string; data: JsonObject } | undefined {
  const head = HEAD.exec(frame);
  if (!head) return undefined;
  // A `pu` that follows the levels would be missed.
  if (head[5] === undefined && !frame.endsWith("]}}") && frame.includes('"pu"')) return undefined;
  const b = new UnreadLevels(frame, head[0].length);
  return {
    stream: head[1],
    data: { E: +head[2], U: +head[3], u: +head[4], pu: head[5] === undefined ? undefined : +head[5], b },
  };
}
