import { systemClock } from "../core/clock.ts";

/** A queue that never blocks its writer: when it is full, the newest item is dropped and counted. */
export class BoundedQueue<T> {
  dropped = 0;
  readonly #capacity: number;
  #items: T[] = [];
  #head = 0;
  readonly #waiting = new Set<() => void>();
  #isEnded = false;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  /** Whether nothing is left and nothing more will come. */
  get isDrained(): boolean {
    return this.#isEnded && this.#head === this.#items.length;
  }

  /** Returns false if the item was dropped. */
  push(item: T): boolean {
    if (this.#items.length - this.#head >= this.#capacity) {
      this.dropped++;
      return false;
    }
    this.#items.push(item);
    this.#wakeAll();
    return true;
  }

  setEnded(isEnded: boolean): void {
    this.#isEnded = isEnded;
    this.#wakeAll();
  }

  /** The next item; undefined after the timeout, or when the queue is drained. */
  async take(timeoutMs = Infinity, signal?: AbortSignal): Promise<T | undefined> {
    const deadline = systemClock.elapsed() + timeoutMs;
    while (this.#head === this.#items.length) {
      signal?.throwIfAborted();
      if (this.#isEnded || systemClock.elapsed() >= deadline) return undefined;
      await this.#change(deadline - systemClock.elapsed(), signal);
    }
    const item = this.#items[this.#head++];
    if (this.#head * 2 >= this.#items.length) [this.#items, this.#head] = [this.#items.slice(this.#head), 0];
    return item;
  }

  #wakeAll(): void {
    for (const wake of this.#waiting) wake();
  }

  #change(timeoutMs: number, signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        cancel?.();
        signal?.removeEventListener("abort", wake);
        this.#waiting.delete(wake);
        resolve();
      };
      const cancel = timeoutMs === Infinity ? undefined : systemClock.after(timeoutMs, wake);
      signal?.addEventListener("abort", wake);
      this.#waiting.add(wake);
    });
  }
}
