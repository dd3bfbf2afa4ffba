import { fetchFromHole, type IdHole, type TradeHistory } from "../adapters/shared/trade_history.ts";
import { backoffMs, type Clock, sleep } from "../core/clock.ts";
import { spanOfGap } from "../core/coverage.ts";
import type { Exact } from "../core/decimal.ts";
import { messageOf, plural } from "../core/errors.ts";
import { type Gap, nameOf, type SymbolId } from "../core/events.ts";
import { type AddedSpan, fillGap } from "../core/incoming.ts";
import type { Message } from "../core/message.ts";
import { retryAfterOf } from "../net/faults.ts";

/** Trades are stored in batches of about this many, as each batch waits for the device. */
const BATCH_TRADES = 10_000;
/** Beyond this many, the oldest holes are left to `fill`. */
const MOST_HOLES = 1000;
/** REST may lag behind the stream, or be down as well. */
const ATTEMPTS = 8;

interface Task {
  readonly gap: Gap;
  hole: IdHole;
  attempts: number;
  dueMs: number;
}

export interface FillerHost {
  /** Stores trades that were fetched, and what they prove. */
  store(trades: readonly Message[], spans: readonly AddedSpan[]): void;
  log(level: "info" | "warning", message: string): void;
}

/** Fetches one symbol's lost trades while it is being recorded. */
export class TradeFiller {
  readonly #id: SymbolId;
  readonly #history: TradeHistory;
  readonly #clock: Clock;
  readonly #host: FillerHost;
  readonly #stop = new AbortController();
  #tasks: Task[] = [];
  /** The ids of open holes that the stream has delivered after all. */
  readonly #late = new Set<Exact>();
  /** The latest runs of ids that were filled. */
  #filled: (readonly [bigint, bigint])[] = [];
  /** The highest id of any hole. */
  #highestId = -1;
  #wake: AbortController | undefined;

  constructor(id: SymbolId, history: TradeHistory, clock: Clock, host: FillerHost) {
    this.#id = id;
    this.#history = history;
    this.#clock = clock;
    this.#host = host;
  }

  /** Takes a gap that has ended. */
  add(gap: Gap): void {
    const { firstMissingId: firstId, lastMissingId: lastId } = gap;
    if (gap.stream !== "trades") return;
    // Ids that have begun again say nothing of the earlier ones.
    if (gap.cause === "ids-restarted") [this.#tasks, this.#filled, this.#highestId] = [[], [], -1];
    if (firstId === undefined || lastId === undefined) return;
    const hole = { firstId, lastId, span: spanOfGap(gap, "exchange") };
    this.#highestId = Math.max(this.#highestId, Number(lastId));
    if (this.#tasks.push({ gap, hole, attempts: 0, dueMs: 0 }) > MOST_HOLES) this.#tasks.shift();
    if (this.#wake) this.#wake.abort();
    else this.#work();
  }

  /** Whether a trade from the stream was fetched already. If not, it will not be. */
  hasTaken(id: Exact): boolean {
    if (id > this.#highestId) return false;
    if (this.#filled.some(([first, last]) => first <= id && id <= last)) return true;
    if (this.#tasks.some(({ hole }) => hole.firstId <= id && id <= hole.lastId)) this.#late.add(id);
    return false;
  }

  close(): void {
    this.#stop.abort();
    this.#wake?.abort();
  }

  async #work(): Promise<void> {
    while (this.#tasks.length > 0 && !this.#stop.signal.aborted) {
      const task = this.#tasks.reduce((a, b) => b.dueMs < a.dueMs ? b : a);
      const { signal } = this.#wake = new AbortController();
      // Even without a wait, this lets the batch that told of the gap be stored first.
      await sleep(task.dueMs - this.#clock.elapsed(), signal, this.#clock);
      if (!signal.aborted) await this.#step(task);
    }
    this.#late.clear();
    this.#wake = undefined;
  }

  async #step(task: Task): Promise<void> {
    const trades: Message[] = [];
    let { hole } = task;
    let why: string | undefined;
    let mayPass = true;
    try {
      while (hole.firstId <= hole.lastId && trades.length < BATCH_TRADES && !why) {
        const page = await fetchFromHole(this.#history, this.#id.symbol, hole);
        if (page.length === 0) why = "the venue does not give them";
        else hole = { ...hole, firstId: BigInt(page.at(-1)!.venueSeq!) + 1n };
        trades.push(...page);
      }
    } catch (error) {
      [why, mayPass] = [messageOf(error).replace(/\.$/, ""), retryAfterOf(error) !== undefined];
    }
    if (this.#stop.signal.aborted || !this.#tasks.includes(task)) return;
    if (trades.length > 0) this.#store(task.gap, trades);
    task.hole = hole;
    task.attempts = why ? task.attempts + 1 : 0;
    task.dueMs = this.#clock.elapsed() + (why ? backoffMs(task.attempts, 500, 60_000) : 0);
    const isLost = why !== undefined && (!mayPass || task.attempts >= ATTEMPTS);
    if (isLost || hole.firstId > hole.lastId) this.#tasks.splice(this.#tasks.indexOf(task), 1);
    if (!isLost) return;
    this.#host.log(
      "warning",
      `Cannot fetch the trades ${hole.firstId} to ${hole.lastId} of ${nameOf(this.#id)}: ${why}. ` +
        "Run `orderflow fill` later, or import the venue's archive.",
    );
  }

  #store(gap: Gap, fetched: readonly Message[]): void {
    const spans = fillGap(gap, fetched);
    const trades = fetched.filter(({ venueSeq, changes }) =>
      !this.#late.delete(venueSeq!) && changes[0].size !== 0
    );
    this.#filled = [...this.#filled, ...spans.map(({ ids }) => ids!)].slice(-MOST_HOLES);
    this.#host.store(trades, spans);
    this.#host.log("info", `Fetched ${plural(trades.length, "lost trade")} of ${nameOf(this.#id)}.`);
  }
}
