import { UsageError } from "../core/errors.ts";

/** Stops polling an adapter that keeps failing. */
export interface CircuitBreakerPolicy {
  /** The failed polls in a row that open it. */
  readonly failures: number;
  /** How long it stays open before one poll is tried again. */
  readonly cooldownMs: number;
}

/** Without a policy it only counts, and never opens. */
export class CircuitBreaker {
  failures = 0;
  readonly #policy: CircuitBreakerPolicy | undefined;
  #openUntilMs = -Infinity;

  constructor(policy?: CircuitBreakerPolicy) {
    if (policy && !(policy.failures >= 1 && policy.cooldownMs >= 0)) {
      throw new UsageError("A circuit breaker needs 1 or more failures, and a cooldown of 0 or more.");
    }
    this.#policy = policy;
  }

  /** Open from the failure that trips it until a success. */
  get isOpen(): boolean {
    return this.failures >= (this.#policy?.failures ?? Infinity);
  }

  allows(nowMs: number): boolean {
    return nowMs >= this.#openUntilMs;
  }

  succeeded(): void {
    this.failures = 0;
  }

  failed(nowMs: number): void {
    this.failures++;
    if (this.isOpen) this.#openUntilMs = nowMs + this.#policy!.cooldownMs;
  }
}
