import { backoffMs } from "../core/clock.ts";
import { atLeast } from "./errors.ts";

/** The settings of a `RetryPolicy`; the defaults are those of the conservative preset. */
export interface RetryOptions {
  /** Attempts in all, the first included. */
  readonly maxAttempts?: number;
  /** The unit of the waits, and the bound of their jitter. */
  readonly initialBackoffMs?: number;
  /** The longest wait, before jitter. */
  readonly maxBackoffMs?: number;
}

/** When to repeat a REST call after a 429, a 5xx, a timeout or a lost connection. */
export class RetryPolicy {
  /** Attempts in all, the first included. */
  readonly maxAttempts: number;
  /** The unit of the waits, and the bound of their jitter. */
  readonly initialBackoffMs: number;
  /** The longest wait, before jitter. */
  readonly maxBackoffMs: number;

  /** Throws a `ConfigError` on settings that contradict each other. */
  constructor({ maxAttempts = 3, initialBackoffMs = 100, maxBackoffMs = 2000 }: RetryOptions = {}) {
    this.maxAttempts = atLeast("maxAttempts", maxAttempts, 1);
    this.initialBackoffMs = atLeast("initialBackoffMs", initialBackoffMs, 0);
    this.maxBackoffMs = atLeast("maxBackoffMs", maxBackoffMs, initialBackoffMs);
  }

  /** 3 attempts, from 100 ms up to 2 s. */
  static conservative(): RetryPolicy {
    return new RetryPolicy();
  }

  /** 5 attempts, from 250 ms up to 10 s. */
  static aggressive(): RetryPolicy {
    return new RetryPolicy({ maxAttempts: 5, initialBackoffMs: 250, maxBackoffMs: 10_000 });
  }

  /** The wait before attempt n = 2, 3, ...; `random` is in [0, 1). The first is twice the initial backoff. */
  delayMs(attempt: number, random: number = Math.random()): number {
    return backoffMs(attempt, this.initialBackoffMs, this.maxBackoffMs) + random * this.initialBackoffMs;
  }
}
