/** A stretch of time in Unix nanoseconds. */
export type Span = readonly [fromNs: bigint, toNs: bigint];

export const earlier = (a: bigint, b: bigint): bigint => a < b ? a : b;
export const later = (a: bigint, b: bigint): bigint => a > b ? a : b;
export const lengthOf = (spans: readonly Span[]): bigint =>
  spans.reduce((sum, [from, to]) => sum + to - from, 0n);

/** The least span that has all of these. */
export function spanAround(...spans: (Span | undefined)[]): Span | undefined {
  return spans.reduce((a, b) => a && b ? [earlier(a[0], b[0]), later(a[1], b[1])] : a ?? b, undefined);
}

/** A set of times, kept as sorted spans that neither overlap nor touch. */
export class Spans {
  readonly #spans: Span[] = [];
  /** The spans of no length, which `touches` must still find after a longer one has taken them in. */
  readonly #instants = new Set<bigint>();

  add([from, to]: Span): void {
    if (from === to) this.#instants.add(from);
    const first = this.#firstEndingAtOrAfter(from);
    let count = 0;
    for (let span; (span = this.#spans[first + count]) && span[0] <= to; count++) {
      [from, to] = [earlier(from, span[0]), later(to, span[1])];
    }
    this.#spans.splice(first, count, [from, to]);
  }

  /** Whether the set has a moment from `from` up to, but not at, `to`. A span of no length counts at either end. */
  touches([from, to]: Span): boolean {
    const span = this.#spans[this.#firstEndingAtOrAfter(from)];
    return span !== undefined && (span[0] < to || this.#instants.has(to));
  }

  /** Whether the set has all of a span. */
  holds([from, to]: Span): boolean {
    const span = this.#spans[this.#firstEndingAtOrAfter(to)];
    return span !== undefined && span[0] <= from;
  }

  /** The end of the span that has an instant; undefined if the set lacks it. */
  endAround(ns: bigint): bigint | undefined {
    const span = this.#spans[this.#firstEndingAtOrAfter(ns)];
    return span && span[0] <= ns ? span[1] : undefined;
  }

  /** The start of the first span that ends after an instant, or that is this very instant. */
  startAfter(ns: bigint): bigint | undefined {
    const start = this.#spans[this.#firstEndingAtOrAfter(ns + 1n)]?.[0];
    return this.#instants.has(ns) ? earlier(ns, start ?? ns) : start;
  }

  /** The parts of a span that lie outside the set. */
  outside([from, to]: Span): Span[] {
    const parts: Span[] = [];
    for (let i = this.#firstEndingAtOrAfter(from), span; (span = this.#spans[i]) && span[0] <= to; i++) {
      if (span[0] > from) parts.push([from, span[0]]);
      from = span[1];
      if (from >= to) return parts;
    }
    return from <= to ? [...parts, [from, to]] : parts;
  }

  #firstEndingAtOrAfter(ns: bigint): number {
    let [low, high] = [0, this.#spans.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#spans[middle][1] < ns) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
