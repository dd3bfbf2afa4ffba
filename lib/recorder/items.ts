import { AdapterError, type MarketDataAdapter } from "../adapters/contract.ts";
import type { Item, Outbox } from "../adapters/shared/outbox.ts";
import { QueuedAdapter } from "../adapters/shared/queued_adapter.ts";
import type { Listing, RecorderContext } from "../adapters/shared/recorder_context.ts";
import type { SymbolOutput } from "../adapters/shared/symbol_output.ts";
import type { TradeHistory } from "../adapters/shared/trade_history.ts";
import type { Clock } from "../core/clock.ts";
import { addRow, loadEvent } from "../core/convert.ts";
import { gapWithin } from "../core/coverage.ts";
import { OrderflowError } from "../core/errors.ts";
import {
  type BookEvent,
  type Gap,
  keyOf,
  type MarketEvent,
  nameOf,
  type StreamName,
  type SymbolId,
} from "../core/events.ts";
import type { Message } from "../core/message.ts";
import { Row } from "../core/row.ts";
import { later } from "../core/spans.ts";
import { joinNs, nsOfReading } from "../core/time.ts";
import { checkEvent } from "../persist/internal.ts";

/** What the recorder takes from an adapter. */
export interface ItemSource {
  /** Polls for whole messages and gaps. `isLast` says that no more will come. */
  take(isLast: boolean): Item[];
  /** Has items offered between polls too, where the adapter can do that. */
  offerBatches(onBatch: Outbox["onBatch"]): void;
  /** A symbol's evidence. A user's own adapter has none, and its data counts as assumed. */
  findOutput(id: SymbolId): SymbolOutput | undefined;
  confirmSilence(): Promise<void>;
  /** The recorder has unsubscribed a symbol, so its end is to follow its last items. */
  noteEnd(id: SymbolId): void;
  /** A count that rises with each of a symbol's messages. */
  messagesOf(id: SymbolId): number;
  /** Undefined unless the adapter can list all of its instruments. */
  readonly listing: Listing | undefined;
  readonly history?: TradeHistory;
  /** Whether a subscription may still be refused, though `subscribe` has resolved. */
  isConfirming?(): boolean;
  /** Whether its items keep until they are polled. */
  readonly canWait: boolean;
}

/** Far more than any book has. An adapter that goes past it has set `more` on every event. */
const MESSAGE_LEVELS = 1_000_000;

/** What is remembered of one symbol between polls. */
interface Track {
  readonly id: SymbolId;
  /** A message whose last level has not come yet. */
  unfinished?: Message;
  lastBook?: BookEvent;
  messages?: number;
  /** When the poll of its last event was. */
  lastPollNs?: bigint;
  /** The receive time of the last whole message. */
  lastNs?: bigint;
  /** The gap that lasts from a failed poll until the symbol's next message. */
  outage?: Gap;
  /** The gap that lasts from an unfinished message until the next snapshot. */
  spoilt?: Gap;
}

/** Without `more`, only their number and their time show that two levels belong to one message. */
const isUnmarkedSequel = (a: BookEvent | undefined, b: BookEvent): boolean =>
  a !== undefined && a.more === undefined && a.sequence === b.sequence && a.tsRecvNs === b.tsRecvNs;

function tooManyLevels(id: SymbolId): OrderflowError {
  return new OrderflowError(
    `A message of ${
      nameOf(id)
    } has more than a million levels; its adapter must leave "more" off the last level of each message.`,
  );
}

/** Puts the events of a user's own adapter together into messages, however they are spread over polls. */
class OwnAdapterItems implements ItemSource {
  readonly listing: Listing | undefined;
  readonly canWait = false;
  readonly #streams: readonly StreamName[];
  readonly #ended: SymbolId[] = [];
  readonly #adapter: MarketDataAdapter;
  readonly #clock: Clock;
  readonly #tracks = new Map<string, Track>();
  readonly #row = new Row({ venue: "", symbol: "" });
  #isDown = false;
  /** Set when a poll first finds the adapter disconnected, until that is stored. */
  #hasNewOutage = false;

  constructor(adapter: MarketDataAdapter, clock: Clock, streams: readonly StreamName[]) {
    this.listing = adapter.listInstruments && { everyMs: 60_000, isAtHand: false };
    this.#streams = streams;
    this.#adapter = adapter;
    this.#clock = clock;
  }

  take(isLast: boolean): Item[] {
    const items: Item[] = [];
    const events = this.#poll(isLast);
    const gaps = this.#adapter.pollGaps?.() ?? [];
    if (this.#hasNewOutage) this.#beginOutages(items, gaps);
    const nowNs = nsOfReading(this.#clock.now());
    for (const [i, event] of events.entries()) {
      this.#add({ ...event, tsRecvNs: event.tsRecvNs ?? 0n }, events[i + 1], nowNs, gaps, items);
    }
    for (const gap of gaps) {
      // A gap's notice goes before the first message that follows its end.
      const isLater = (item: Item): boolean =>
        "message" in item && gap.toNs !== undefined && item.message.recvMs >= Number(gap.toNs / 1_000_000n);
      const at = items.findIndex(isLater);
      items.splice(at < 0 ? items.length : at, 0, { id: gap, gap });
    }
    for (const track of isLast ? this.#tracks.values() : []) {
      this.#abandon(track, "the recording ended in the middle of a message", items);
    }
    for (const id of this.#ended.splice(0)) {
      this.#tracks.delete(keyOf(id));
      items.push({ id, isEnd: true });
    }
    return items.flatMap((item): Item | [] => {
      if ("message" in item) {
        return this.#streams.includes(item.message.kind === "trade" ? "trades" : "book") ? item : [];
      }
      if (!("gap" in item)) return item;
      const gap = gapWithin(item.gap, this.#streams);
      return gap ? { id: item.id, gap } : [];
    });
  }

  messagesOf(id: SymbolId): number {
    return this.#tracks.get(keyOf(id))?.messages ?? 0;
  }

  noteEnd(id: SymbolId): void {
    this.#ended.push(id);
  }

  offerBatches(): void {}

  findOutput(): undefined {
    return undefined;
  }

  confirmSilence(): Promise<void> {
    return Promise.resolve();
  }

  #abandon(track: Track, detail: string, items: Item[]): void {
    const { id, unfinished, lastNs } = track;
    track.unfinished = undefined;
    if (!unfinished || track.spoilt) return;
    const fromNs = lastNs ?? joinNs(unfinished.recvMs, unfinished.recvNanosInMs);
    items.push({ id, gap: track.spoilt = { ...id, stream: "book", cause: "bad-message", fromNs, detail } });
  }

  #poll(isLast: boolean): MarketEvent[] {
    try {
      const events = this.#adapter.poll();
      this.#isDown = false;
      return events;
    } catch (error) {
      if (isLast && error instanceof AdapterError) return [];
      if (error instanceof AdapterError && error.kind === "Disconnected") {
        this.#hasNewOutage ||= !this.#isDown;
        this.#isDown = true;
      }
      throw error;
    }
  }

  /** An adapter that was disconnected has a gap, whether or not it says so. */
  #beginOutages(items: Item[], stated: readonly Gap[]): void {
    this.#hasNewOutage = false;
    for (const track of this.#tracks.values()) {
      track.unfinished = undefined;
      const { id, lastNs: fromNs } = track;
      if (fromNs === undefined || track.outage || stated.some((gap) => keyOf(gap) === keyOf(id))) continue;
      items.push({ id, gap: track.outage = { ...id, stream: "both", cause: "disconnect", fromNs } });
    }
  }

  #add(event: MarketEvent, next: MarketEvent | undefined, nowNs: bigint, stated: Gap[], items: Item[]): void {
    checkEvent(event);
    const { venue, symbol } = event;
    let track = this.#tracks.get(keyOf(event));
    if (!track) this.#tracks.set(keyOf(event), track = { id: { venue, symbol } });
    const book = event.kind === "book" ? event : undefined;
    const recvNs = event.tsRecvNs || nowNs;
    // One message has one number, so another number at another time, or in another poll, begins the next.
    const { lastBook } = track;
    const isInLaterPoll = track.lastPollNs !== nowNs;
    track.lastPollNs = nowNs;
    if (
      book && track.unfinished && book.sequence !== lastBook!.sequence &&
      (book.tsExchangeNs !== lastBook!.tsExchangeNs || book.tsRecvNs !== lastBook!.tsRecvNs || isInLaterPoll)
    ) {
      this.#abandon(track, "a message was never finished", items);
    }
    const row = loadEvent(this.#row, {
      ...event,
      tsExchangeNs: event.tsExchangeNs || recvNs,
      tsRecvNs: recvNs,
    });
    row.venueSeq = row.seq;
    // The rest of a snapshot that came in two parts must add to the first part, not replace it.
    if (book && isUnmarkedSequel(track.lastBook, book)) row.snapshot = false;
    const message = addRow(book && track.unfinished, row);
    if (message.changes.length > MESSAGE_LEVELS) throw tooManyLevels(event);
    if (book) {
      const goesOn = book.more ??
        (next?.kind === "book" && keyOf(next) === keyOf(book) && isUnmarkedSequel(book, next));
      track.lastBook = book;
      track.unfinished = goesOn ? message : undefined;
      if (goesOn) return;
    }
    if (track.spoilt && message.kind === "snapshot") {
      items.push({ id: track.id, gap: { ...track.spoilt, toNs: recvNs } });
      track.spoilt = undefined;
    }
    if (track.outage) this.#endOutage(track, recvNs, stated, items);
    track.lastNs = recvNs;
    track.messages = (track.messages ?? 0) + 1;
    items.push({ id: track.id, message });
  }

  /** Where the adapter tells of the same outage, its account is merged into ours, and there is one gap. */
  #endOutage(track: Track, toNs: bigint, stated: Gap[], items: Item[]): void {
    const outage = track.outage!;
    const index = stated.findIndex((gap) =>
      keyOf(gap) === keyOf(outage) && gap.cause === outage.cause && gap.fromNs >= outage.fromNs
    );
    const [own] = index < 0 ? [] : stated.splice(index, 1);
    items.push({ id: track.id, gap: { ...own, ...outage, toNs: later(toNs, own?.toNs ?? 0n) } });
    track.outage = undefined;
  }
}

/** The built-in adapters hand over whole messages as they are. */
export function itemSourceOf(
  adapter: MarketDataAdapter,
  clock: Clock,
  streams: readonly StreamName[],
  context: RecorderContext,
): ItemSource {
  if (!(adapter instanceof QueuedAdapter)) return new OwnAdapterItems(adapter, clock, streams);
  adapter.recorder = context;
  return queuedItemsOf(adapter);
}

export function queuedItemsOf(adapter: QueuedAdapter): ItemSource {
  return {
    listing: adapter.listing,
    history: adapter.history,
    canWait: true,
    isConfirming: () => adapter.isConfirming,
    noteEnd: () => {},
    messagesOf: (id) => adapter.findOutput(id)?.messages ?? 0,
    take: () => adapter.drain(),
    offerBatches: (onBatch) => adapter.offerBatches(onBatch),
    findOutput: (id) => adapter.findOutput(id),
    confirmSilence: () => adapter.confirmSilence(),
  };
}
