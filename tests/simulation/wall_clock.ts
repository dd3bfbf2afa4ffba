import type { SimulatedClock } from "./clock.ts";
import { EPOCH_MS } from "./market.ts";

/** One setting of the wall clock, which lasts from a true time until the next step. */
interface Setting {
  readonly atMs: number;
  readonly errorMs: number;
}

/** Sets the recorder's wall clock, and relates its readings to true time. Both count from the simulation's start. */
export class WallClock {
  readonly #settings: Setting[] = [];

  constructor(private clock: SimulatedClock, errorMs: number) {
    this.#set(-Infinity, errorMs);
  }

  step(byMs: number) {
    this.#set(this.clock.time, this.#settings.at(-1)!.errorMs + byMs);
  }

  readingAt(atMs: number) {
    return atMs + this.#settings.findLast((setting) => setting.atMs <= atMs)!.errorMs;
  }

  /** The readings on both sides of each step. */
  get readingsAtSteps() {
    return this.#settings.slice(1).flatMap(({ atMs, errorMs }, i) => [
      atMs + this.#settings[i].errorMs,
      atMs + errorMs,
    ]);
  }

  /** Each true time at which the clock showed a reading, or stepped forward over it. After a step back there are several. */
  timesOf(readingMs: number) {
    const times: number[] = [];
    this.#settings.forEach(({ atMs, errorMs }, i) => {
      const time = readingMs - errorMs;
      if (time >= atMs && time < (this.#settings[i + 1]?.atMs ?? Infinity)) times.push(time);
      else if (time < atMs && readingMs >= atMs + this.#settings[i - 1].errorMs) times.push(atMs);
    });
    return times;
  }

  #set(atMs: number, errorMs: number) {
    this.#settings.push({ atMs, errorMs });
    this.clock.wallOffset = EPOCH_MS + errorMs;
  }
}
