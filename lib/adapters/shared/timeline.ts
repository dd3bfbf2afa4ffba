import type { ClockReadings } from "../../core/clock.ts";
import { ClockWatch } from "../../core/clock_watch.ts";
import type { Moment } from "../../core/coverage.ts";
import { nsOfReading, nsOfVenueTime } from "../../core/time.ts";

/** How often an adapter looks after its streams. */
export const WATCH_MS = 1000;
/** Two clocks may drift apart by this share of the time that passes, and that is no lag. */
const DRIFT = 1e-4;
/** A frame that seems this much quicker than any before may have a wrong time, unless several in a row agree with it. */
const SUDDEN_MS = 1000;
const FRAMES_TO_BELIEVE = 5;

/** When the venue sent something: on our monotonic clock, and on the venue's own if that is known. */
export interface SendTime {
  readonly elapsedMs: number;
  readonly venueMs: number | undefined;
}

/**
 * The steady difference between our monotonic clock and a venue's: the least that any frame has shown.
 * It holds the clocks' disagreement and the network's best time. What a frame takes beyond it is lag.
 */
export class ClockOffset {
  ms: number | undefined = undefined;
  observedAtMs = -Infinity;
  /** After a sudden fall: the offset before it, and how many frames have borne it out. */
  #fall: { fromMs: number; frames: number } | undefined;

  /** Takes in a frame's time, and returns its lag. */
  observe(venueMs: number, elapsedMs: number): number {
    const offsetMs = elapsedMs - venueMs;
    let leastMs = this.ms === undefined ? Infinity : this.ms + (elapsedMs - this.observedAtMs) * DRIFT;
    const fall = this.#fall;
    if (fall && offsetMs > fall.fromMs - SUDDEN_MS) [leastMs, this.#fall] = [fall.fromMs, undefined];
    else if (fall && ++fall.frames >= FRAMES_TO_BELIEVE) this.#fall = undefined;
    else if (!fall && leastMs < Infinity && offsetMs < leastMs - SUDDEN_MS) {
      this.#fall = { fromMs: leastMs, frames: 1 };
    }
    this.ms = Math.min(offsetMs, leastMs);
    this.observedAtMs = elapsedMs;
    return offsetMs - this.ms;
  }

  forget(): void {
    this.ms = this.#fall = undefined;
  }
}

/** Relates an adapter's three clocks: the venue's, the wall clock, and the monotonic one, which alone never steps. */
export class Timeline {
  readonly clock: ClockReadings;
  readonly watch: ClockWatch;
  /** When the latest frame arrived, by the monotonic clock. Reading that clock again for each use would slow recording. */
  heardAtMs = -Infinity;
  readonly #offset = new ClockOffset();
  /** The first offset that was seen, which also places what happened before it. */
  #firstOffsetMs: number | undefined;
  /** The offset by a server's own clock, which stands in until data has shown the exchange's. */
  #serverOffsetMs: number | undefined;
  #steppedAtLastFrameMs = 0;
  /** A socket that connects from this monotonic time on sets the offset anew. */
  #relearnFromMs = Infinity;

  constructor(clock: ClockReadings) {
    this.clock = clock;
    this.watch = new ClockWatch(clock, WATCH_MS);
  }

  get knowsVenueClock(): boolean {
    return this.#offset.ms !== undefined;
  }

  /** Whether a frame has shown the venue's time since a monotonic time, and since the wall clock last stepped forward. */
  hasFrameSince(elapsedMs: number): boolean {
    return this.#offset.observedAtMs >= elapsedMs && this.#sleptMs() === 0;
  }

  /** Whether exchange times rest on anything better than our wall clock. */
  get hasVenueTime(): boolean {
    return this.knowsVenueClock || this.#serverOffsetMs !== undefined;
  }

  /** Takes in the venue's time of a frame that has just arrived, on a socket that connected at `connectedAtMs`. */
  observe(venueMs: number, elapsedMs: number, connectedAtMs = -Infinity): void {
    if (connectedAtMs >= this.#relearnFromMs) {
      this.#offset.forget();
      this.#relearnFromMs = Infinity;
    }
    this.#offset.observe(venueMs, elapsedMs);
    this.#firstOffsetMs ??= this.#offset.ms;
    this.#steppedAtLastFrameMs = this.watch.steppedMs;
  }

  /** Takes in the present time as a server told it at `elapsedMs`. That is a better guess than our wall clock. */
  noteServerTime(serverMs: number, elapsedMs: number): void {
    this.#serverOffsetMs = Math.min(this.#serverOffsetMs ?? Infinity, elapsedMs - serverMs);
  }

  /** Learns the offset anew from the next socket, as a lag that never ends may be a step of the venue's clock. */
  relearn(): void {
    this.#relearnFromMs = this.clock.elapsed();
  }

  /** A moment of ours. The venue's clock had reached at least this result's `venueMs` by then. */
  at(elapsedMs: number = this.clock.elapsed()): SendTime {
    const offsetMs = this.#offset.ms;
    return { elapsedMs, venueMs: offsetMs === undefined ? undefined : elapsedMs - offsetMs };
  }

  /** When an event with this venue time was sent, however late it has come. */
  sentAt(venueMs: number | undefined, nowMs: number = this.clock.elapsed()): SendTime {
    if (venueMs === undefined) return this.at(nowMs);
    return { elapsedMs: Math.min(nowMs, venueMs + (this.#offset.ms ?? Infinity)), venueMs };
  }

  /** The venue's time now, or its server's or our wall clock's where that is unknown. */
  venueNowMs(): number {
    if (this.knowsVenueClock) return this.at().venueMs! + this.#sleptMs();
    return this.#serverOffsetMs === undefined
      ? this.clock.now()
      : this.clock.elapsed() - this.#serverOffsetMs;
  }

  /** The end of what is known to be whole, on both stored clocks. A step of the wall clock can only make it earlier. */
  momentOf({ elapsedMs, venueMs }: SendTime): Moment {
    const wallMs = this.watch.earliestReadingAt(elapsedMs);
    const offsetMs = this.#firstOffsetMs ?? this.#serverOffsetMs;
    const exchangeMs = venueMs ?? (offsetMs === undefined ? wallMs : elapsedMs - offsetMs);
    return { receive: nsOfReading(Math.max(0, wallMs)), exchange: nsOfVenueTime(Math.max(0, exchangeMs)) };
  }

  /** The start of what is known to be whole, as the wall clock read then. */
  firstMomentOf(first: SendTime): Moment {
    return { ...this.momentOf(first), receive: nsOfReading(this.watch.readingAt(first.elapsedMs)) };
  }

  /** The present on both stored clocks, with `venueMs` where an event gives the venue's time. */
  now(venueMs: number = this.venueNowMs()): Moment {
    return { receive: nsOfReading(this.clock.now()), exchange: nsOfVenueTime(Math.max(0, venueMs)) };
  }

  /** A machine that slept wakes with its wall clock ahead of the monotonic one, and the venue's has moved on too. */
  #sleptMs(): number {
    this.watch.look();
    return Math.max(0, this.watch.steppedMs - this.#steppedAtLastFrameMs);
  }
}
