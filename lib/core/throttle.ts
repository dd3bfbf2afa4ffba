/** Lets each text through at most once in a period, so that a lasting fault does not flood a log. */
export class Throttle {
  readonly #periodMs: number;
  /** When each text last passed, oldest first. */
  readonly #passed = new Map<string, number>();

  constructor(periodMs = 60_000) {
    this.#periodMs = periodMs;
  }

  allows(text: string, nowMs: number): boolean {
    for (const [old, atMs] of this.#passed) {
      if (nowMs - atMs < this.#periodMs) break;
      this.#passed.delete(old);
    }
    if (this.#passed.has(text)) return false;
    this.#passed.set(text, nowMs);
    return true;
  }
}
