import type { ClockReadings } from "./clock.ts";

/** A smaller change of the wall clock against the monotonic one is drift, or the time between two readings. */
const STEP_MS = 10;
/** How late a tick may come before the process counts as having been frozen. */
const FREEZE_MS = 1500;
const KEPT_STEPS = 16;

/** Watches the wall clock and the process's own pace against the monotonic clock. */
export class ClockWatch {
  /** The sum of all steps so far, forward ones counting as positive. */
  steppedMs = 0;
  readonly #clock: ClockReadings;
  readonly #tickMs: number;
  /** The wall clock minus the monotonic one. */
  #offsetMs: number;
  /** The offsets before the latest steps, each with the monotonic time at which it was found to be over. */
  readonly #earlier: { untilMs: number; offsetMs: number }[] = [];
  #tickedAtMs: number | undefined;
  #freeze = { fromMs: 0, toMs: -Infinity };

  /** The owner calls `tick` every `tickMs`. */
  constructor(clock: ClockReadings, tickMs: number) {
    this.#clock = clock;
    this.#tickMs = tickMs;
    this.#offsetMs = clock.now() - clock.elapsed();
  }

  /** Returns by how much the wall clock has stepped since the last look, and for how long the process stood still. */
  tick(): { stepMs: number; frozenMs: number } {
    const nowMs = this.#clock.elapsed();
    const lateMs = nowMs - (this.#tickedAtMs ?? nowMs) - this.#tickMs;
    if (lateMs > FREEZE_MS) this.#freeze = { fromMs: this.#tickedAtMs!, toMs: nowMs };
    this.#tickedAtMs = nowMs;
    return { stepMs: this.look(), frozenMs: lateMs > FREEZE_MS ? lateMs : 0 };
  }

  /** Stops expecting ticks, so that a pause is not taken for a freeze. */
  rest(): void {
    this.#tickedAtMs = undefined;
  }

  /** Returns by how much the wall clock has stepped since the last look. */
  look(): number {
    const nowMs = this.#clock.elapsed();
    const stepMs = this.#clock.now() - nowMs - this.#offsetMs;
    // A process that was interrupted between the two readings would take that for a step.
    if (this.#clock.elapsed() - nowMs > STEP_MS / 10) return 0;
    const isStep = Math.abs(stepMs) >= STEP_MS;
    if (isStep) {
      if (this.#earlier.push({ untilMs: nowMs, offsetMs: this.#offsetMs }) > KEPT_STEPS) {
        this.#earlier.shift();
      }
      this.steppedMs += stepMs;
    }
    // Two readings are never quite simultaneous, and that must not make one moment read differently twice.
    if (Math.abs(stepMs) >= 1) this.#offsetMs += stepMs;
    return isStep ? stepMs : 0;
  }

  /** The earliest reading that any setting of the wall clock since then would give a monotonic time. */
  earliestReadingAt(elapsedMs: number): number {
    this.look();
    const offsets = this.#earlier.filter(({ untilMs }) => untilMs > elapsedMs).map(({ offsetMs }) =>
      offsetMs
    );
    return elapsedMs + Math.min(this.#offsetMs, ...offsets);
  }

  /** What the wall clock read at a monotonic time. */
  readingAt(elapsedMs: number): number {
    this.look();
    return elapsedMs + (this.#earlier.find(({ untilMs }) => untilMs > elapsedMs)?.offsetMs ?? this.#offsetMs);
  }

  /** The lowest reading that a step has left the wall clock at since a monotonic time; undefined without a step. */
  lowestReadingSince(elapsedMs: number): number | undefined {
    const readings = this.#earlier.filter(({ untilMs }) => untilMs > elapsedMs).map(({ untilMs }) =>
      this.readingAt(untilMs)
    );
    return readings.length > 0 ? Math.min(...readings) : undefined;
  }

  /** If the process has just been frozen, the monotonic time at which that began. What it reads now may be that old. */
  frozenSince(nowMs: number): number | undefined {
    if (nowMs - (this.#tickedAtMs ?? nowMs) - this.#tickMs > FREEZE_MS) return this.#tickedAtMs;
    return nowMs - this.#freeze.toMs < FREEZE_MS ? this.#freeze.fromMs : undefined;
  }
}
