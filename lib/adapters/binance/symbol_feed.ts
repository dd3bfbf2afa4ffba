import type { JsonObject } from "../../core/json.ts";
import type { Change } from "../../core/message.ts";
import { ASK, BID } from "../../core/row.ts";
import { OrderflowError } from "../../core/errors.ts";
import type { Tape } from "../tape.ts";
import { BookSync, type HeldBudget } from "./book_sync.ts";
import type { Channel } from "./markets.ts";
import { idIn, readLevels, readPair, timeIn } from "./payloads.ts";

/** A channel counts as silent after this long, if the other one has had this many messages meanwhile. */
const SILENCE: Record<Channel, { ms: number; others: number }> = {
  book: { ms: 30_000, others: 10 },
  trades: { ms: 60_000, others: 300 },
};

/** Turns one symbol's payloads into messages. It is given the time, and does no I/O. */
export class SymbolFeed {
  readonly tape: Tape;
  readonly book: BookSync;
  readonly depthLimit: number;
  readonly #isFutures: boolean;
  #lastTradeId: number | undefined;
  /** For each channel, when it was last heard and how many messages the other has had since. */
  readonly #quiet: Record<Channel, { sinceMs: number; others: number; isReported: boolean }>;

  constructor(tape: Tape, isFutures: boolean, depthLimit: number, budget: HeldBudget) {
    this.tape = tape;
    this.depthLimit = depthLimit;
    this.book = new BookSync(tape, depthLimit, budget);
    this.#isFutures = isFutures;
    const quiet = { sinceMs: tape.lastMs, others: 0, isReported: false };
    this.#quiet = { book: { ...quiet }, trades: { ...quiet } };
  }

  onDepth(payload: JsonObject, nowMs: number): void {
    const { tape } = this;
    const first = idIn(payload, "U");
    const last = idIn(payload, "u");
    const previous = this.#isFutures ? idIn(payload, "pu") : undefined;
    const levels = readLevels(payload.b, payload.a, tape);
    const message = tape.message("diff", Math.max(0, last), levels, nowMs, timeIn(payload, "E"));
    this.#hear(this.#quiet.book, this.#quiet.trades, nowMs);
    this.book.onDiff({ first, last, previous, message });
  }

  /** Returns false if the snapshot is too old to use. Spot's have no time, and take the venue's latest. */
  onSnapshot(body: JsonObject, nowMs: number, venueMs?: number): boolean {
    // A new listing has the id -1.
    const id = Math.max(0, idIn(body, "lastUpdateId"));
    const levels = readLevels(body.bids, body.asks, this.tape);
    return this.book.onSnapshot(
      this.tape.message("snapshot", id, levels, nowMs, timeIn(body, "E") ?? venueMs),
      id,
    );
  }

  onTrade(payload: JsonObject, nowMs: number): void {
    const { tape } = this;
    const id = Math.max(0, idIn(payload, "a"));
    if (typeof payload.m !== "boolean") throw new OrderflowError('its "m" is not true or false');
    let trade: Change | undefined;
    // m means that the buyer's order was resting, so the aggressor sold.
    while (!trade) trade = readPair(payload.m ? BID : ASK, payload.p, payload.q, tape);
    const lastId = this.#lastTradeId ?? id - 1;
    if (id <= lastId) return;
    if (id > lastId + 1) {
      const ids = { firstMissingId: BigInt(lastId + 1), lastMissingId: BigInt(id - 1) };
      tape.noteGap({
        stream: "trades",
        cause: "skipped-trade-id",
        sinceMs: this.#quiet.trades.sinceMs,
        ...ids,
      });
    }
    this.#lastTradeId = id;
    this.#hear(this.#quiet.trades, this.#quiet.book, nowMs);
    // Futures send placeholders that use up an id.
    if (trade.size !== 0 && trade.price !== 0) {
      tape.publish(tape.message("trade", id, [trade], nowMs, timeIn(payload, "T")));
    }
  }

  /** The channel that has newly fallen silent while the other is busy. */
  silentChannel(nowMs: number): Channel | undefined {
    for (const channel of ["book", "trades"] as const) {
      const quiet = this.#quiet[channel];
      if (
        quiet.isReported || nowMs - quiet.sinceMs < SILENCE[channel].ms ||
        quiet.others < SILENCE[channel].others
      ) continue;
      quiet.isReported = true;
      return channel;
    }
  }

  #hear(
    own: { sinceMs: number; others: number; isReported: boolean },
    other: { others: number },
    nowMs: number,
  ): void {
    own.sinceMs = nowMs;
    own.others = 0;
    own.isReported = false;
    other.others++;
  }
}
