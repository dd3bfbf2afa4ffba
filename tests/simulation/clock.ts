import { setImmediate } from "node:timers";
import type { Clock } from "../../lib/core/clock.ts";

/** Virtual time: timers run in order, as fast as the code under test allows. */
export class SimulatedClock implements Clock {
  time = 0;
  wallOffset = Date.UTC(2026, 0, 5);
  /** Real work, such as compression, that must end before time moves on. */
  isBusy = () => false;
  #timers: { at: number; action: () => void }[] = [];

  now = () => this.time + this.wallOffset;
  elapsed = () => this.time;

  after(delayMs: number, action: () => void) {
    const timer = { at: this.time + Math.max(0, delayMs), action };
    this.#timers.splice(this.#timers.findLastIndex((other) => other.at <= timer.at) + 1, 0, timer);
    return () => void (this.#timers = this.#timers.filter((other) => other !== timer));
  }

  get pending() {
    return this.#timers.length;
  }

  /** Runs for `ms`, or until `isDone`. */
  async run(ms: number, isDone = () => false) {
    const end = this.time + ms;
    for (await this.#settle(); !isDone(); await this.#settle()) {
      if (!(this.#timers[0]?.at <= end)) return void (this.time = end);
      this.#runNext();
    }
  }

  /** Runs the timers of the next `ms` in one turn, as when one read of a socket brings many frames. */
  runAtOnce(ms: number) {
    for (const end = this.time + ms; this.#timers[0]?.at <= end;) this.#runNext();
  }

  /** Runs until a promise has settled, and gives its outcome. */
  async finish<T>(promise: Promise<T>, limitMs = 3_600_000): Promise<T> {
    let isDone = false;
    promise.catch(() => {}).then(() => isDone = true);
    await this.run(limitMs, () => isDone);
    if (!isDone) throw new Error(`Not finished after ${limitMs} ms of simulated time`);
    return promise;
  }

  #runNext() {
    const { at, action } = this.#timers.shift()!;
    this.time = at;
    action();
  }

  async #settle() {
    do await new Promise((resolve) => setImmediate(resolve)); while (this.isBusy());
  }
}
