import type { Gap } from "../core/events.ts";
import { msOf, subOf } from "../core/time.ts";

/** Milliseconds with a fraction, which tell times apart to a quarter of a microsecond. */
export const fractionalMs = (ms: number, sub: number): number => ms + sub / 1e6;
const fractionalMsOf = (ns: bigint): number => fractionalMs(msOf(ns), subOf(ns));

export function spanOf({ fromNs, toNs }: Gap): [fromMs: number, toMs: number] {
  return [fractionalMsOf(fromNs), toNs === undefined ? Infinity : fractionalMsOf(toNs)];
}

/** The time that gaps cover, as sorted spans that do not overlap. */
export class GapSpans {
  readonly #spans: [number, number][] = [];

  add(gap: Gap): void {
    let [from, to] = spanOf(gap);
    const first = this.#firstEndingAtOrAfter(from);
    let count = 0;
    for (let span; (span = this.#spans[first + count]) && span[0] <= to; count++) {
      [from, to] = [Math.min(from, span[0]), Math.max(to, span[1])];
    }
    this.#spans.splice(first, count, [from, to]);
  }

  /** Whether a gap has a moment from `startMs` up to, but not at, `endMs`. One of no length counts at either end. */
  touches(startMs: number, endMs: number): boolean {
    const span = this.#spans[this.#firstEndingAtOrAfter(startMs)];
    return span !== undefined && (span[0] < endMs || span[1] <= endMs);
  }

  #firstEndingAtOrAfter(ms: number): number {
    let [low, high] = [0, this.#spans.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#spans[middle][1] < ms) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
