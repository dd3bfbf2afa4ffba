import type { Cancel, Clock } from "../../core/clock.ts";
import { InputClock, type Stamp } from "./input_clock.ts";

/** Two readings that lie further apart than this were interrupted, and would look like a step of the clock. */
const SIMULTANEOUS_MS = 0.25;
const READING_ATTEMPTS = 5;

type Receiver<T> = (value: T) => void;

/**
 * Hands a live adapter its inputs in an order that can be repeated. Runtimes differ in how many promise
 * jobs they run between two frames, so each input is stamped as it arrives and then waits for a timer.
 * All that have waited are handed over in one turn, and every promise job ends before the next turn.
 */
export class InputQueue {
  readonly clock: InputClock;
  readonly #realClock: Clock;
  readonly #onTick: () => void;
  readonly #beforeEach: () => void;
  // What waits here survives garbage collections, so an input has no object of its own.
  #receivers: Receiver<never>[] = [];
  #values: unknown[] = [];
  /** The wall clock and the monotonic one of each input, in turn. */
  #readingsUs: number[] = [];
  #offsetUs = NaN;
  #lookedAtMs = -Infinity;
  #wakeAtUs = Infinity;
  #cancelWake: Cancel = () => {};
  #isClosed = false;

  /** `onTick` is the input that fires the timers. `beforeEach` runs before any input, with the clock at its time. */
  constructor(realClock: Clock, beforeEach: () => void, onTick: () => void) {
    this.#beforeEach = beforeEach;
    this.#realClock = realClock;
    this.#onTick = onTick;
    this.clock = new InputClock(this.#read());
    this.clock.onEarlierTimer = () => this.#wakeBy(this.clock.nextDueUs);
  }

  push<T>(receiver: Receiver<T>, value: T): void {
    if (this.#isClosed) return;
    this.#add(receiver, value, this.#read());
    this.#wakeBy(-Infinity);
  }

  /** The time for an input that cannot wait. It must not pass those that do. */
  presentStamp(): Stamp {
    return this.#receivers.length > 0 ? this.clock.stamp : this.#read();
  }

  close(): void {
    this.#isClosed = true;
    this.#cancelWake();
  }

  #wakeBy(atUs: number): void {
    if (atUs >= this.#wakeAtUs || this.#isClosed) return;
    this.#cancelWake();
    this.#wakeAtUs = atUs;
    const delayMs = Math.max(0, (atUs + 0.5) / 1000 - this.#realClock.elapsed());
    this.#cancelWake = this.#realClock.after(delayMs, () => this.#runTurn());
  }

  #add(receiver: Receiver<never>, value: unknown, { wallUs, elapsedUs }: Stamp): void {
    this.#receivers.push(receiver);
    this.#values.push(value);
    this.#readingsUs.push(wallUs, elapsedUs);
  }

  #runTurn(): void {
    const stamp = this.#read();
    if (this.clock.nextDueUs <= stamp.elapsedUs) this.#add(this.#onTick, undefined, stamp);
    const [receivers, values, readingsUs] = [this.#receivers, this.#values, this.#readingsUs];
    [this.#receivers, this.#values, this.#readingsUs] = [[], [], []];
    this.#wakeAtUs = Infinity;
    for (let i = 0; i < receivers.length; i++) {
      this.clock.stamp = { wallUs: readingsUs[2 * i], elapsedUs: readingsUs[2 * i + 1] };
      this.#beforeEach();
      receivers[i](values[i] as never);
    }
    this.#wakeBy(this.clock.nextDueUs);
  }

  /** The wall clock is taken as the monotonic one plus an offset, so that rounding cannot make the two disagree. */
  #read(): Stamp {
    const clock = this.#realClock;
    let elapsedMs = clock.elapsed();
    // In a burst, one look at the wall clock serves the inputs that come at the same moment.
    const isKnown = elapsedMs - this.#lookedAtMs < SIMULTANEOUS_MS;
    for (let attempt = 1; !isKnown && attempt <= READING_ATTEMPTS; attempt++) {
      elapsedMs = this.#lookedAtMs = clock.elapsed();
      const offsetMs = clock.now() - elapsedMs;
      if (Math.abs(offsetMs - this.#offsetUs / 1000) < SIMULTANEOUS_MS) break;
      if (clock.elapsed() - elapsedMs >= SIMULTANEOUS_MS / 2 && attempt < READING_ATTEMPTS) continue;
      this.#offsetUs = Math.round(offsetMs * 1000);
      break;
    }
    const elapsedUs = Math.floor(elapsedMs * 1000);
    return { wallUs: elapsedUs + this.#offsetUs, elapsedUs };
  }
}
