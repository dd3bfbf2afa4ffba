import type { MissingIds } from "../../adapters/shared/open_gaps.ts";
import type { Moment } from "../../core/coverage.ts";
import { add, type Exact, multiply, subtract } from "../../core/decimal.ts";
import { ExtentFinder } from "../../core/incoming.ts";
import type { Times } from "../../core/time.ts";

/** Trades whose ids follow one another. */
export interface Run {
  readonly from: Moment;
  readonly to: Moment;
  readonly ids: readonly [first: bigint, last: bigint];
}

/** Beyond this many runs, the holes that follow count as one. */
const MOST_RUNS = 10_000;
/** An id that falls by no more than this is a late trade, and no new count. */
const STRAY_IDS = 1000;

/** Finds the runs of consecutive ids among trades that come in order. */
export class TradeRuns {
  readonly #ended: Run[] = [];
  #times = new ExtentFinder();
  #firstId: Exact = 0;
  #lastId: Exact | undefined = undefined;

  get all(): Run[] {
    return this.#ended.concat(this.#current() ?? []);
  }

  add(id: Exact, times: Times): void {
    const last = this.#lastId;
    if (last === undefined) this.#firstId = id;
    else if (id !== add(last, 1)) {
      const isStray = id <= last && id >= subtract(last, STRAY_IDS) && multiply(id, 2) >= last;
      if (isStray) return this.#times.add(times);
      if (this.#ended.length < MOST_RUNS) this.#ended.push(this.#current()!);
      [this.#times, this.#firstId] = [new ExtentFinder(), id];
    }
    this.#lastId = id;
    this.#times.add(times);
  }

  #current(): Run | undefined {
    const [from, to] = this.#times.extent ?? [];
    return from && to && { from, to, ids: [BigInt(this.#firstId), BigInt(this.#lastId!)] };
  }
}

/** The ids that lie between two runs; none where the count has begun again. */
export function missingBetween({ ids: [, last] }: Run, { ids: [first] }: Run): MissingIds {
  return first > last + 1n ? { firstMissingId: last + 1n, lastMissingId: first - 1n } : {};
}
