import { type Instant, type Times, timesOf } from "../../core/time.ts";
import * as L from "./layout.ts";
import type { Selected } from "./selected.ts";

/**
 * Keeps the records of a span of time. Only a stream is in time order, so a feed is read to its end, unless
 * every token that was asked for has had a later message. What follows that message is left out for its token.
 */
export class TimeWindow {
  readonly #from: Instant | undefined;
  readonly #to: Instant | undefined;
  readonly #isWanted: ((times: Times) => boolean) | undefined;
  readonly #tokenCount: number;
  readonly #pastTokens = new Set<number>();
  readonly #times = timesOf(0n, 0n);
  /** By stream, whether its last order or trade was in the span. A heartbeat has no time, and goes with that. */
  readonly #isInside = new Map<number, boolean>();

  /** `isWanted` can leave out more times within the span. */
  constructor(
    from: Instant | undefined,
    to: Instant | undefined,
    tokens: readonly number[] | undefined,
    isWanted?: (times: Times) => boolean,
  ) {
    this.#isWanted = isWanted;
    this.#from = from;
    this.#to = to;
    this.#tokenCount = tokens ? new Set(tokens).size : Infinity;
  }

  /** Whether nothing more can come. */
  get isPast(): boolean {
    return this.#pastTokens.size >= this.#tokenCount;
  }

  /** Moves the offsets of the records in the span to the front, and returns their count. */
  keep({ view, offsets, count, trailer }: Selected): number {
    if (!this.#from && !this.#to && !this.#isWanted) return count;
    let kept = 0;
    for (let i = 0; i < count; i++) if (this.#holds(view, offsets[i], trailer!)) offsets[kept++] = offsets[i];
    return kept;
  }

  #holds(view: DataView, at: number, trailer: number): boolean {
    const stream = view.getUint16(at + L.STREAM_AT, true);
    if (view.getUint8(at + L.TYPE_AT) === L.HEARTBEAT) {
      return this.#isInside.get(stream) ?? !(this.#from ?? this.#isWanted);
    }
    const token = L.tokenAt(view, at);
    L.readTimes(view, at, trailer, this.#times);
    const isLater = this.#to !== undefined && this.#to.offsetOf(this.#times) > 0;
    // A snapshot's orders are in no order of time.
    if (isLater && view.getUint32(at + L.SEQ_AT, true) > 0) this.#pastTokens.add(token);
    const holds = !isLater && !this.#pastTokens.has(token) && (this.#from?.offsetOf(this.#times) ?? 0) >= 0 &&
      (this.#isWanted?.(this.#times) ?? true);
    this.#isInside.set(stream, holds);
    return holds;
  }
}
