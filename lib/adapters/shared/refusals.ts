import { backoffMs } from "../../core/clock.ts";
import type { SymbolOutput } from "./symbol_output.ts";

/** The subscriptions that the venue has refused after it had granted them, and when to ask for each again. */
export class Refusals {
  readonly #refused = new Map<SymbolOutput, { attempts: number; dueMs: number }>();

  get symbols(): string[] {
    return Array.from(this.#refused.keys(), (output) => output.id.symbol);
  }

  has(output: SymbolOutput): boolean {
    return this.#refused.has(output);
  }

  add(output: SymbolOutput, nowMs: number): void {
    if (!this.has(output)) this.#refused.set(output, { attempts: 1, dueMs: nowMs + subscriptionRetryMs(1) });
  }

  delete(output: SymbolOutput): boolean {
    return this.#refused.delete(output);
  }

  /** Those that are due. Each counts as asked for, whether an answer comes or not. */
  takeDue(nowMs: number): SymbolOutput[] {
    const due = [...this.#refused].filter(([, { dueMs }]) => dueMs <= nowMs);
    for (const [, refusal] of due) refusal.dueMs = nowMs + subscriptionRetryMs(++refusal.attempts);
    return due.map(([output]) => output);
  }
}

export const subscriptionRetryMs = (attempt: number): number => backoffMs(attempt, 500, 60_000);
