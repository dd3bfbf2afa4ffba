import type { Cancel, Clock } from "../../core/clock.ts";

/** The wall clock and the monotonic one at one moment, in whole microseconds, which a line holds exactly. */
export interface Stamp {
  readonly wallUs: number;
  readonly elapsedUs: number;
}

interface Timer {
  readonly dueUs: number;
  action: (() => void) | undefined;
}

/** A clock that stands still between two inputs. Live and replayed, an adapter reads the same times from it. */
export class InputClock implements Clock {
  stamp: Stamp;
  /** Runs when a timer is set that is due before all others. */
  onEarlierTimer = (): void => {};
  /** By due time, and then in the order of setting. */
  readonly #timers: Timer[] = [];

  constructor(stamp: Stamp) {
    this.stamp = stamp;
  }

  get nextDueUs(): number {
    return this.#timers[0]?.dueUs ?? Infinity;
  }

  now(): number {
    // The middle of the microsecond, as a float may fall just short of its start.
    return (this.stamp.wallUs + 0.5) / 1000;
  }

  elapsed(): number {
    return this.stamp.elapsedUs / 1000;
  }

  after(delayMs: number, action: () => void): Cancel {
    const timers = this.#timers;
    const timer: Timer = {
      dueUs: this.stamp.elapsedUs + (delayMs > 0 ? Math.ceil(delayMs * 1000) : 0),
      action,
    };
    const at = timers.findLastIndex(({ dueUs }) => dueUs <= timer.dueUs) + 1;
    timers.splice(at, 0, timer);
    if (at === 0) this.onEarlierTimer();
    return () => {
      timer.action = undefined;
      if (timers.includes(timer)) timers.splice(timers.indexOf(timer), 1);
    };
  }

  /** Fires the timers that are due. Those that they set wait for the next tick. */
  tick(): void {
    const count = this.#timers.findLastIndex(({ dueUs }) => dueUs <= this.stamp.elapsedUs) + 1;
    for (const timer of this.#timers.splice(0, count)) timer.action?.();
  }
}
