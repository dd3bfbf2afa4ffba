import { systemClock } from "../core/clock.ts";
import { isLocalDamage } from "../persist/internal.ts";

/** How long a damaged symbol is left alone. It is tried again, as someone may have repaired it. */
const RETRY_MS = 10_000;

/** The symbols whose files cannot be used. They are named and passed over, so that the others go on. */
export class SymbolDamage {
  readonly #errors = new Map<string, { error: Error; atMs: number }>();
  readonly #warn: (message: string) => void;
  readonly #verb: string;

  constructor(warn: (message: string) => void, verb: "published" | "collected") {
    this.#warn = warn;
    this.#verb = verb;
  }

  has(key: string): boolean {
    return this.#errors.has(key);
  }

  isDue(key: string): boolean {
    return systemClock.elapsed() - (this.#errors.get(key)?.atMs ?? -Infinity) >= RETRY_MS;
  }

  /** Takes an error about one symbol's files, and throws any other. */
  note(key: string, error: unknown): void {
    if (!isLocalDamage(error)) throw error;
    if (!this.has(key)) this.#warn(`${error.message} The other symbols are ${this.#verb} all the same.`);
    this.#errors.set(key, { error, atMs: systemClock.elapsed() });
  }

  clear(key: string): void {
    this.#errors.delete(key);
  }

  throwIfAny(): void {
    for (const { error } of this.#errors.values()) throw error;
  }
}
