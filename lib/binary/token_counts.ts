import { grouped, OrderflowError } from "../core/errors.ts";
import { LIMITS } from "../core/limits.ts";

/** Real tokens are below this, and are counted and filtered by plain array look-ups. */
export const SMALL_TOKENS = 1 << 18;

/** How many messages each token has. */
export class TokenCounts {
  readonly small = new Float64Array(SMALL_TOKENS);
  readonly #large = new Map<number, number>();

  add(token: number, count: number): void {
    if (token < SMALL_TOKENS) this.small[token] += count;
    else if (this.#large.set(token, this.of(token) + count).size > LIMITS.feedTokens) {
      throw new OrderflowError(
        `The feed has more than the limit of ${grouped(LIMITS.feedTokens)} tokens; it is probably damaged.`,
      );
    }
  }

  of(token: number): number {
    return token < SMALL_TOKENS ? this.small[token] : this.#large.get(token) ?? 0;
  }

  /** Every token that occurs with its count, busiest first. */
  busiest(): { token: number; messages: number }[] {
    const all = Array.from(this.#large, ([token, messages]) => ({ token, messages }));
    const small = this.small;
    for (let token = 0; token < SMALL_TOKENS; token++) {
      if (small[token] > 0) all.push({ token, messages: small[token] });
    }
    return all.sort((a, b) => b.messages - a.messages || a.token - b.token);
  }
}
