import { backoffMs, type Clock, sleep } from "../../core/clock.ts";
import { messageOf } from "../../core/errors.ts";
import type { StreamName } from "../../core/events.ts";
import type { JsonObject } from "../../core/json.ts";
import { LOCKED_OUT_MS } from "../shared/outage.ts";
import type { LastEvent } from "../shared/silence_check.ts";
import type { Market } from "./markets.ts";
import { readLastTrade } from "./payloads.ts";
import { type BinanceRest, type CallOptions, HttpRefusal } from "./rest.ts";
import { snapshotIdOf, type SymbolHandler } from "./symbol_handler.ts";

/** A book that breaks again within this time after a snapshot waits longer for the next. */
const STABLE_BOOK_MS = 10_000;
/** This many snapshots in a row that could not be used are worth a warning. */
const LASTING_ATTEMPTS = 5;
/** How long the diffs get to reach a snapshot, where one before it was never reached. */
const JOIN_WAIT_MS = 1000;
const AUDIT_EVERY_MS = 600_000;
/** An audit whose snapshot failed or was too old is tried again after this long. */
const AUDIT_AGAIN_MS = 60_000;
/** How long a snapshot without a time waits for a socket's first payload, which shows what the venue's clock reads. */
const VENUE_CLOCK_WAIT_MS = 250;

export interface CallsListener {
  /** A snapshot could not be used, and another will be asked for. `isLasting` is true once in a long run of such. */
  onStale(why: string, isLasting?: boolean): void;
  onFailure(why: string): void;
  /** No call can ever succeed. */
  onRefusedForGood(error: Error): void;
}

/** One symbol's REST calls: snapshots for its book, audits, and the last id of a silent stream. */
export class RestCalls {
  readonly #handler: SymbolHandler;
  readonly #market: Market;
  readonly #rest: BinanceRest;
  readonly #clock: Clock;
  readonly #listener: CallsListener;
  readonly #stop = new AbortController();
  #isFetching = false;
  #recentSnapshots = 0;
  #lastSnapshotAtMs = -Infinity;
  /** When the last audit ended; Infinity while one is under way. */
  #auditTriedAtMs = -Infinity;
  /** When the calls for a missing book began to fail; Infinity if they have not. */
  #failingSinceMs = Infinity;

  constructor(
    handler: SymbolHandler,
    market: Market,
    rest: BinanceRest,
    clock: Clock,
    listener: CallsListener,
  ) {
    this.#handler = handler;
    this.#market = market;
    this.#rest = rest;
    this.#clock = clock;
    this.#listener = listener;
  }

  /** Whether the book has been missing for long because its calls fail. Waiting for its turn does not count. */
  get isLockedOut(): boolean {
    return this.#clock.elapsed() - this.#failingSinceMs >= LOCKED_OUT_MS;
  }

  close(): void {
    this.#stop.abort();
  }

  /** Fetches until the book has what it wants. Each symbol has its own loop, so none waits for another. */
  async fetchSnapshots(): Promise<void> {
    if (this.#isFetching) return;
    this.#isFetching = true;
    const { book, checks, output: { id: { symbol } } } = this.#handler;
    const clock = this.#clock;
    const { signal } = this.#stop;
    // A snapshot that is taken while no diffs flow could not be joined.
    const isWanted = (): boolean =>
      !signal.aborted && checks.book.subscribedAt !== undefined && !checks.book.hasStopped &&
      book.wantsSnapshot;
    while (isWanted()) {
      if (clock.elapsed() - this.#lastSnapshotAtMs > STABLE_BOOK_MS + this.#pauseMs) {
        this.#recentSnapshots = 0;
      }
      if (this.#recentSnapshots > 1) await sleep(this.#pauseMs, signal, clock);
      this.#recentSnapshots++;
      const { limit } = book;
      try {
        const body = await this.#getDepth(limit, { isWanted });
        if (body && body.E === undefined) await this.#awaitVenueClock();
        if (body && book.needsJoinFirst) await sleep(JOIN_WAIT_MS, signal, clock);
        const isRefresh = book.isLive;
        if (!body || !isWanted() || limit !== book.limit) continue;
        const isUsed = this.#handler.onSnapshot(body, clock.now());
        if (isUsed) this.#failingSinceMs = Infinity;
        if (!isUsed) {
          this.#listener.onStale(
            `the snapshot of ${symbol} does not join its diffs`,
            !isRefresh && this.#recentSnapshots === LASTING_ATTEMPTS,
          );
        } // A fast market needs one refresh after another, and that is no reason to back off.
        else if (isRefresh) this.#recentSnapshots = 0;
      } catch (error) {
        if (signal.aborted) break;
        if (error instanceof HttpRefusal && error.status === 451) {
          return this.#listener.onRefusedForGood(error);
        }
        if (!book.isLive) this.#failingSinceMs = Math.min(this.#failingSinceMs, clock.elapsed());
        this.#listener.onFailure(messageOf(error));
      }
      this.#lastSnapshotAtMs = clock.elapsed();
    }
    this.#isFetching = false;
  }

  /** Compares the book with a fresh snapshot, if that is due. */
  async auditIfDue(nowMs: number): Promise<void> {
    const { book } = this.#handler;
    const clock = this.#clock;
    const isWanted = (): boolean => !this.#stop.signal.aborted && book.isLive && !book.wantsSnapshot;
    if (!isWanted() || nowMs - Math.max(book.auditedAt!.elapsedMs, this.#lastSnapshotAtMs) < AUDIT_EVERY_MS) {
      return;
    }
    if (nowMs - this.#auditTriedAtMs < AUDIT_AGAIN_MS) return;
    this.#auditTriedAtMs = Infinity;
    try {
      const onSend = (): void => book.beginAudit();
      const { limit } = book;
      const body = await this.#getDepth(limit, { purpose: "audit", isWanted, onSend });
      if (body && book.isAuditing && limit === book.limit && this.#handler.onSnapshot(body, clock.now())) {
        this.#lastSnapshotAtMs = clock.elapsed();
      }
    } catch (error) {
      if (!this.#stop.signal.aborted) this.#listener.onStale(`an audit got no snapshot: ${messageOf(error)}`);
    }
    book.cancelAudit();
    this.#auditTriedAtMs = clock.elapsed();
  }

  /** Asks for the venue's last id of a stream, by the lightest call that tells it. */
  async askLast(stream: StreamName, onSend: () => void): Promise<LastEvent | undefined> {
    const { book, checks, output } = this.#handler;
    // A book that waits for its snapshot has no id to compare.
    const isWanted = (): boolean =>
      !this.#stop.signal.aborted && (stream === "trades" || book.isLive || checks.book.hasStopped);
    const options = { purpose: "check", isWanted, onSend } as const;
    if (stream === "book") {
      const body = await this.#getDepth(5, options);
      return body && isWanted() ? { id: snapshotIdOf(body) } : undefined;
    }
    const path = `/aggTrades?symbol=${encodeURIComponent(output.id.symbol)}&limit=1`;
    const body = await this.#rest.get(path, this.#market.tradesWeight, options);
    return body === undefined ? undefined : readLastTrade(body);
  }

  get #pauseMs(): number {
    return backoffMs(this.#recentSnapshots, 100, 30_000);
  }

  #getDepth(limit: number, options: CallOptions): Promise<JsonObject | undefined> {
    const [, weight] = this.#market.depthWeights.find(([levels]) => levels >= limit)!;
    const symbol = encodeURIComponent(this.#handler.output.id.symbol);
    return this.#rest.getObject(`/depth?symbol=${symbol}&limit=${limit}`, weight, options);
  }

  async #awaitVenueClock(): Promise<void> {
    const { output: { timeline }, checks } = this.#handler;
    const { signal } = this.#stop;
    const sinceMs = checks.book.subscribedAt?.elapsedMs ?? 0;
    while (
      !timeline.hasFrameSince(sinceMs) && !signal.aborted &&
      this.#clock.elapsed() < sinceMs + VENUE_CLOCK_WAIT_MS
    ) {
      await sleep(5, signal, this.#clock);
    }
  }
}
