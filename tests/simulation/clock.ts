import { nextTick } from "node:process";
import { setImmediate } from "node:timers";
import type { Clock } from "../../lib/core/clock.ts";

interface Timer {
  readonly at: number;
  readonly action: () => void;
}

/** Virtual time: timers run in order, as fast as the code under test allows. */
export class SimulatedClock implements Clock {
  time = 0;
  wallOffset = Date.UTC(2026, 0, 5);
  /** Real work, such as compression, that must end before time moves on. */
  isBusy = () => false;
  /**
   * For code that waits for nothing real but what `isBusy` reports. The event loop then gets no turn between
   * timers, and a timer that repeats within this many milliseconds does not wait for promises either.
   */
  quickTickMs: number | undefined;
  /** The timers of the process, which wait while it is frozen, and those of the world outside it. */
  #own: Timer[] = [];
  #outside: Timer[] = [];
  #frozenUntil = 0;
  #frozenMs = 0;

  now = () => this.time + this.wallOffset;
  elapsed = () => this.time;

  after(delayMs: number, action: () => void) {
    return this.at(this.time + Math.max(0, delayMs), action);
  }

  at(time: number, action: () => void) {
    return schedule(this.#own, { at: time, action });
  }

  /** A timer of the venue or the network, which a freeze does not hold up. */
  outsideAt(time: number, action: () => void) {
    return schedule(this.#outside, { at: time, action });
  }

  /** Holds the process's timers for the next `ms`. Zero ends a freeze. */
  freeze(ms: number) {
    this.#frozenMs += this.time + ms - Math.max(this.time, this.#frozenUntil);
    this.#frozenUntil = this.time + ms;
  }

  /** The time for which the process has not been frozen. */
  get awakeMs() {
    return Math.max(this.time, this.#frozenUntil) - this.#frozenMs;
  }

  get pending() {
    return this.#own.length + this.#outside.length;
  }

  /** Runs for `ms`, or until `isDone`. */
  async run(ms: number, isDone = () => false) {
    const end = this.time + ms;
    for (await this.#settle(); !isDone(); await this.#settle()) {
      if (this.#nextAt > end) return void (this.time = end);
      const action = this.#runNext();
      while (this.#repeatsSoon(action, end) && !isDone()) this.#runNext();
    }
  }

  /** Runs the timers of the next `ms` in one turn, as when one read of a socket brings many frames. */
  runAtOnce(ms: number) {
    for (const end = this.time + ms; this.#nextAt <= end;) this.#runNext();
  }

  /** Runs until a promise has settled, and gives its outcome. */
  async finish<T>(promise: Promise<T>, limitMs = 3_600_000): Promise<T> {
    let isDone = false;
    promise.catch(() => {}).then(() => isDone = true);
    await this.run(limitMs, () => isDone);
    if (!isDone) throw new Error(`Not finished after ${limitMs} ms of simulated time`);
    return promise;
  }

  get #ownAt() {
    return Math.max(this.#own[0]?.at ?? Infinity, this.#frozenUntil);
  }

  get #nextAt() {
    return Math.min(this.#ownAt, this.#outside[0]?.at ?? Infinity);
  }

  #repeatsSoon(action: () => void, end: number) {
    const next = this.#own[0];
    return this.quickTickMs !== undefined && next?.action === action && next.at === this.#nextAt &&
      next.at <= Math.min(end, this.time + this.quickTickMs);
  }

  #runNext() {
    const at = this.#nextAt;
    const { action } = (at === this.#ownAt ? this.#own : this.#outside).shift()!;
    this.time = at;
    action();
    return action;
  }

  async #settle() {
    // A tick that is asked for within a promise job runs when no such job is left.
    await new Promise((resolve) =>
      this.quickTickMs === undefined ? setImmediate(resolve) : nextTick(resolve)
    );
    while (this.isBusy()) await new Promise((resolve) => setImmediate(resolve));
  }
}

/** Puts a timer behind all that are due no later, and returns its cancellation. */
function schedule(timers: Timer[], timer: Timer) {
  if (timers.length === 0 || timer.at < timers[0].at) timers.unshift(timer);
  else timers.splice(timers.findLastIndex((other) => other.at <= timer.at) + 1, 0, timer);
  return () => {
    const index = timers.indexOf(timer);
    if (index >= 0) timers.splice(index, 1);
  };
}
