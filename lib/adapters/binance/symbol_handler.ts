import type { StreamName } from "../../core/events.ts";
import type { JsonObject } from "../../core/json.ts";
import { SilenceCheck, SILENT_STREAM } from "../shared/silence_check.ts";
import type { SymbolOutput } from "../shared/symbol_output.ts";
import type { SendTime } from "../shared/timeline.ts";
import { BookSync, type HeldBudget } from "./book_sync.ts";
import { diffIdsOf, idIn, readLevels, readTrade, timeIn } from "./payloads.ts";
import { TradeIds } from "./trade_ids.ts";

export interface HandlerListener {
  /** A stream has stopped on a live socket, and needs another. */
  onStopped(stream: StreamName): void;
  /** A stopped book has fallen quiet at the venue too, so a snapshot will hold. */
  onBookQuiet(): void;
  onWarning(message: string): void;
}

/** After the answer that there is no trade, an id this low is a new listing's. A higher one shows that the answer meant no recent trade. */
const NEW_LISTING_IDS = 1000;
/** The same for a symbol that the list has only just gained. A higher id shows that earlier lists were faulty. */
const OPENING_IDS = 1_000_000;
const NOT_YET_SEEN = "the symbol began to trade before it was seen in the venue's list";

function idsBetween(
  last: number | undefined,
  next: number,
): { firstMissingId: bigint; lastMissingId: bigint } | undefined {
  return last !== undefined && last >= 0 && next > last + 1
    ? { firstMissingId: BigInt(last + 1), lastMissingId: BigInt(next - 1) }
    : undefined;
}

/** Turns one symbol's payloads into messages and evidence. It is given the time, and does no I/O. */
export class SymbolHandler {
  readonly output: SymbolOutput;
  readonly book: BookSync;
  readonly checks: Record<StreamName, SilenceCheck>;
  /** Futures chain their diffs by `pu`, and the ids of their single trades skip though nothing is lost. */
  readonly #isFutures: boolean;
  readonly #listener: HandlerListener;
  readonly #tradeIds = new TradeIds();
  #hasWarnedOfStrays = false;

  constructor(
    output: SymbolOutput,
    isFutures: boolean,
    depthLimit: number,
    budget: HeldBudget,
    listener: HandlerListener,
  ) {
    this.output = output;
    const book = this.book = new BookSync(output, depthLimit, budget);
    this.#isFutures = isFutures;
    this.#listener = listener;
    this.checks = {
      book: new SilenceCheck(output, "book", {
        lastId: () => book.reached,
        goOnFrom: (_, sent, isLoss) => isLoss ? listener.onBookQuiet() : book.onConfirmed(sent),
        onStopped: () => (book.reset(), listener.onStopped("book")),
      }),
      trades: new SilenceCheck(output, "trades", {
        lastId: () => this.#tradeIds.last,
        goOnFrom: (id, sent, isLoss) => this.#goOnFromTrade(id, sent, isLoss),
        onStopped: () => listener.onStopped("trades"),
      }),
    };
  }

  /** The symbol had no trade at `since`, so those that come before its subscription are a gap with ids. */
  beginAsNewListing(since: SendTime): void {
    if (!this.output.streams.includes("trades")) return;
    this.#tradeIds.goOnFrom(-1, since.venueMs);
    Object.assign(this.output.evidence.trades, { first: since, last: since, doubt: NOT_YET_SEEN });
  }

  onDepth(payload: JsonObject, nowMs: number): void {
    const { output } = this;
    const { first, last, previous } = diffIdsOf(payload, this.#isFutures);
    const levels = readLevels(payload.b, payload.a, output);
    const venueMs = timeIn(payload, "E");
    const message = output.message("diff", Math.max(0, last), levels, nowMs, venueMs);
    const { heardAtMs } = output.timeline;
    this.checks.book.onEvent(heardAtMs);
    this.book.onDiff({ first, last, previous, message, sent: output.timeline.sentAt(venueMs, heardAtMs) });
  }

  /** Returns false if the snapshot is too old to use. Spot's have no time, and take the venue's present one. */
  onSnapshot(body: JsonObject, nowMs: number): boolean {
    const { output, output: { timeline } } = this;
    const id = snapshotIdOf(body);
    const levels = readLevels(body.bids, body.asks, output);
    const stated = timeIn(body, "E");
    if (stated !== undefined && !timeline.knowsVenueClock) timeline.observe(stated, timeline.clock.elapsed());
    const venueMs = stated ?? (timeline.hasVenueTime ? Math.ceil(timeline.venueNowMs()) : undefined);
    const wasLive = this.book.isLive;
    const isUsed = this.book.onSnapshot(
      output.message("snapshot", id, levels, nowMs, venueMs),
      id,
      timeline.sentAt(venueMs),
    );
    if (isUsed && !wasLive) this.checks.book.onEvent(timeline.clock.elapsed());
    return isUsed;
  }

  /** A single trade has its id under `t`. */
  onTrade(payload: JsonObject, nowMs: number, idKey: "a" | "t" = "a"): void {
    const { output } = this;
    const id = Math.max(0, idIn(payload, idKey));
    const trade = readTrade(payload, output);
    const venueMs = timeIn(payload, "T");
    const lastId = this.#tradeIds.last;
    const { p, q, f, l, m } = payload;
    const verdict = this.#tradeIds.judge(id, venueMs, [
      Number(p),
      Number(q),
      Number(m),
      Number(f),
      Number(l),
    ]);
    if (verdict === "repeat") return;
    if (verdict === "restart") {
      const detail = `from ${lastId} to ${id}`;
      output.closeGaps(SILENT_STREAM, "trades", venueMs);
      output.noteGap({ stream: "trades", cause: "ids-restarted", detail }, venueMs);
    } else if (verdict === "stray") this.#warnOfStray(id);
    else if ((verdict !== "next" || output.hasOpenGap) && !(this.#isFutures && idKey === "t")) {
      this.#stateMissingTrades(lastId, id, venueMs);
    }
    // Futures send placeholders that use up an id.
    if (trade.size !== 0 && trade.price !== 0) {
      output.publish(output.message("trade", id, [trade], nowMs, venueMs));
    }
    if (verdict === "stray") return;
    output.evidence.trades.precedingId ??= id - 1;
    // A trade may be reported long after it was made. That is no lag, and its stream has not been silent.
    const { heardAtMs } = output.timeline;
    const { elapsedMs } = output.timeline.sentAt(timeIn(payload, "E") ?? venueMs, heardAtMs);
    output.prove("trades", { elapsedMs, venueMs: venueMs ?? output.timeline.at().venueMs });
    this.checks.trades.onEvent(heardAtMs);
  }

  /** Stores or ends the gap of the trades between two ids, if there is one. */
  #stateMissingTrades(lastId: number | undefined, nextId: number, venueMs?: number): void {
    const { output } = this;
    const { doubt } = output.evidence.trades;
    const isOpening = doubt?.startsWith(NOT_YET_SEEN) === true;
    const isFromStart = lastId === -1 && nextId < (isOpening ? OPENING_IDS : NEW_LISTING_IDS);
    const ids = idsBetween(isFromStart ? 0 : lastId, nextId);
    if (output.hasGap(SILENT_STREAM, "trades")) {
      return output.closeGaps(SILENT_STREAM, "trades", venueMs, ids);
    }
    if (!ids && !(isOpening ? !isFromStart : doubt !== undefined && lastId === undefined)) return;
    const cause = isOpening ? "not-recorded" : doubt === undefined ? "skipped-trade-id" : "disconnect";
    output.noteGap({ stream: "trades", cause, detail: doubt, ...ids }, venueMs);
  }

  #goOnFromTrade(id: number, sent: SendTime, isLoss: boolean): void {
    const { output } = this;
    if (isLoss) this.#stateMissingTrades(this.#tradeIds.last, id + 1);
    this.#tradeIds.goOnFrom(id, sent.venueMs);
    output.evidence.trades.precedingId ??= id;
    output.prove("trades", sent);
  }

  #warnOfStray(id: number): void {
    // A trade that REST has named may still have been on its way.
    if (this.#hasWarnedOfStrays || id <= this.output.evidence.trades.precedingId!) return;
    this.#hasWarnedOfStrays = true;
    this.#listener.onWarning(
      `${this.output.id.symbol} has a new trade under the id ${id}, which was used or passed before. It is kept, as any more such trades will be.`,
    );
  }
}

/** A new listing has the id -1. */
export const snapshotIdOf = (body: JsonObject): number => Math.max(0, idIn(body, "lastUpdateId"));
