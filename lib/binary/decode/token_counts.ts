import { grouped, OrderflowError } from "../../core/errors.ts";
import { LIMITS } from "../../core/limits.ts";
import { SMALL_TOKENS } from "./scan_run.ts";

/** How many messages each token has. */
export class TokenCounts {
  readonly #small: BigUint64Array;
  readonly #large = new Map<number, number>();

  /** `small` is the table that the fast loop counts in. */
  constructor(small: BigUint64Array) {
    this.#small = small;
  }

  add(token: number, count: number): void {
    if (token < SMALL_TOKENS) this.#small[token] += BigInt(count);
    else if (this.#large.set(token, this.of(token) + count).size > LIMITS.feedTokens) {
      throw new OrderflowError(
        `The feed has more than the limit of ${grouped(LIMITS.feedTokens)} tokens; it is probably damaged.`,
      );
    }
  }

  of(token: number): number {
    return token < SMALL_TOKENS ? Number(this.#small[token]) : this.#large.get(token) ?? 0;
  }

  /** Every token that occurs with its count, busiest first. */
  busiest(): { token: number; messages: number }[] {
    const all = Array.from(this.#large, ([token, messages]) => ({ token, messages }));
    // Most of the table is empty, and its halves are quicker to test than a bigint.
    const halves = new Int32Array(this.#small.buffer, this.#small.byteOffset, 2 * SMALL_TOKENS);
    for (let token = 0; token < SMALL_TOKENS; token++) {
      if ((halves[2 * token] | halves[2 * token + 1]) !== 0) all.push({ token, messages: this.of(token) });
    }
    return all.sort((a, b) => b.messages - a.messages || a.token - b.token);
  }
}
