import type { TradeHistory } from "../../adapters/shared/trade_history.ts";
import type { Clock } from "../../core/clock.ts";
import type { Message } from "../../core/message.ts";

/** How long a request waits for the live run to make one like it. */
const WAIT_MS = 1000;
const SPARE_PAGES = 100;

interface Query {
  readonly symbol: string;
  readonly fromId: bigint;
  readonly count: number;
}

interface Page extends Query {
  outcome?: Message[] | Error;
}

interface Request extends Query {
  settle(outcome: Message[] | Error): void;
}

const overlap = (a: Query, b: Query): boolean =>
  a.symbol === b.symbol && a.fromId < b.fromId + BigInt(b.count) && b.fromId < a.fromId + BigInt(a.count);

/**
 * The lost trades that the live run fetched. After a kill, the replayed store ends a little before the
 * live one did, so a page serves any request that it overlaps.
 */
export class ReplayHistory implements TradeHistory {
  /** The trades that were fetched, and belong to no gap of the replay so far. */
  unused = 0;
  readonly #history: TradeHistory;
  readonly #clock: Clock;
  readonly #underWay = new Map<number, Page>();
  readonly #waiting = new Set<Request>();
  readonly #spare: (Query & { trades: Message[] })[] = [];

  constructor(history: TradeHistory, clock: Clock) {
    this.#history = history;
    this.#clock = clock;
  }

  page(symbol: string, fromId: bigint, count: number): Promise<Message[]> {
    return new Promise((resolve, reject) => {
      const query = { symbol, fromId, count };
      const at = this.#spare.findIndex((page) => overlap(page, query));
      if (at >= 0) {
        const [{ trades }] = this.#spare.splice(at, 1);
        this.unused -= trades.length;
        return resolve(trades);
      }
      const giveUp = (): void => {
        if (![...this.#underWay.values()].some((page) => overlap(page, query))) return request.settle([]);
        cancel = this.#clock.after(WAIT_MS, giveUp);
      };
      let cancel = this.#clock.after(WAIT_MS, giveUp);
      const request: Request = {
        ...query,
        settle: (outcome) => {
          cancel();
          this.#waiting.delete(request);
          if (Array.isArray(outcome)) resolve(outcome);
          else reject(outcome);
        },
      };
      this.#waiting.add(request);
    });
  }

  /** The live run asked its adapter for a page. */
  ask(call: number, query: Query): void {
    const page: Page = { ...query };
    this.#underWay.set(call, page);
    const keep = (outcome: Message[] | Error): void => void (page.outcome = outcome);
    this.#history.page(query.symbol, query.fromId, query.count).then(keep, keep);
  }

  /** The live run got that page. */
  handOver(call: number): void {
    const page = this.#underWay.get(call);
    this.#underWay.delete(call);
    if (!page?.outcome) return;
    const { outcome } = page;
    const request = [...this.#waiting].find((each) => overlap(each, page));
    if (request) return request.settle(outcome);
    if (!Array.isArray(outcome) || outcome.length === 0) return;
    this.unused += outcome.length;
    if (this.#spare.push({ ...page, trades: outcome }) > SPARE_PAGES) this.#spare.shift();
  }
}
