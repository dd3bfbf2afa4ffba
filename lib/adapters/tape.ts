import { Levels } from "../book/levels.ts";
import type { Clock } from "../core/clock.ts";
import { type Decimal, type Exact, unitsAt } from "../core/decimal.ts";
import type { Gap, SymbolId } from "../core/events.ts";
import { type Change, change, type Message, widenMessage } from "../core/message.ts";
import type { Scale } from "../core/row.ts";
import { msOf, nsOfReading, subOf, subOfReading } from "../core/time.ts";
import type { Outbox } from "./outbox.ts";

/** A level or a trade as a venue states it. */
export interface Entry {
  readonly side: number;
  readonly price: Decimal;
  readonly size: Decimal;
}

/** What an adapter knows of a gap when it begins. */
export interface GapStart
  extends Pick<Gap, "stream" | "cause" | "firstMissingId" | "lastMissingId" | "detail"> {
  /** The last clock reading at which the data was whole. */
  readonly sinceMs: number;
  /** Keeps a book gap open past a snapshot, which otherwise ends it. */
  readonly outlastsSnapshot?: boolean;
}

interface OpenGap {
  readonly gap: Gap;
  readonly outlastsSnapshot: boolean;
  /** False for one that began during an overload. If it also ends in that, it adds nothing and is dropped. */
  isAnnounced: boolean;
}

/** One symbol's output. It ranks levels, keeps the scale, tracks gaps, and turns overload into one. */
export class Tape implements Scale {
  readonly id: SymbolId;
  readonly book = new Levels();
  priceScale = 0;
  sizeScale = 0;
  /** When its last message was queued. */
  lastMs: number;
  readonly #outbox: Outbox;
  readonly #clock: Clock;
  #openGaps: OpenGap[] = [];
  #lastBookSeq: Exact = 0;
  #needsSnapshot = true;
  #isOverloaded = false;

  constructor(id: SymbolId, outbox: Outbox, clock: Clock) {
    this.id = id;
    this.#outbox = outbox;
    this.#clock = clock;
    this.lastMs = clock.now();
  }

  get hasOpenGap(): boolean {
    return this.#openGaps.length > 0;
  }

  widen(scale: Partial<Scale>): void {
    this.priceScale = Math.max(this.priceScale, scale.priceScale ?? 0);
    this.sizeScale = Math.max(this.sizeScale, scale.sizeScale ?? 0);
  }

  /** A message at this tape's scale, received at the clock reading `nowMs`. */
  message(
    kind: Message["kind"],
    venueSeq: Exact,
    changes: Change[],
    nowMs: number,
    exchangeMs?: number,
  ): Message {
    const recvMs = Math.floor(nowMs);
    const recvSub = subOfReading(nowMs);
    const { priceScale, sizeScale } = this;
    const exchangeSub = exchangeMs === undefined ? recvSub : 0;
    return {
      kind,
      venueSeq,
      changes,
      priceScale,
      sizeScale,
      exchangeMs: exchangeMs ?? recvMs,
      exchangeSub,
      recvMs,
      recvSub,
    };
  }

  /** The same from exact decimals, which widen the scale if they are finer. */
  compose(kind: Message["kind"], venueSeq: Exact, entries: readonly Entry[], exchangeNs?: bigint): Message {
    for (const { price, size } of entries) this.widen({ priceScale: price.scale, sizeScale: size.scale });
    const changes = entries.map(({ side, price, size }) =>
      change(side, unitsAt(price, this.priceScale), unitsAt(size, this.sizeScale))
    );
    const message = this.message(kind, venueSeq, changes, this.#clock.now());
    if (exchangeNs !== undefined) {
      [message.exchangeMs, message.exchangeSub] = [msOf(exchangeNs), subOf(exchangeNs)];
    }
    return message;
  }

  /** `inspect` runs when the book has the message but the queue has not, so that a gap it opens covers the message. */
  publish(message: Message, inspect?: () => void): void {
    if (!this.#isOverloaded && this.#outbox.isFull) this.#beginOverload();
    if (message.kind !== "trade") {
      this.book.applyMessage(message);
      this.#lastBookSeq = message.venueSeq ?? 0;
    }
    if (message.kind === "snapshot") {
      this.#needsSnapshot = false;
      this.#endGaps(
        ({ gap, outlastsSnapshot }) => gap.stream !== "trades" && !outlastsSnapshot,
        message.recvMs + message.recvSub / 1e6,
      );
    }
    inspect?.();
    if (this.#isOverloaded || (message.changes.length === 0 && message.kind === "diff")) return;
    this.lastMs = message.recvMs + message.recvSub / 1e6;
    this.#outbox.push({ id: this.id, message });
  }

  /** Publishes a whole picture of the book: as what changed, or as a snapshot at first and after a gap. */
  publishPicture(picture: Message): void {
    picture.kind = this.#needsSnapshot ? "snapshot" : "diff";
    if (picture.kind === "diff") {
      const { book } = this;
      book.widen(picture);
      widenMessage(picture, book);
      const changed = picture.changes.filter(({ side, price, size }) =>
        book.sides[side].sizeOf(price) !== size
      );
      picture.changes = [...book.absentFrom(picture.changes), ...changed];
    }
    this.publish(picture);
  }

  /** Begins a gap, unless one with this stream and cause is open. */
  openGap({ sinceMs, outlastsSnapshot = false, ...facts }: GapStart): void {
    if (this.#openGaps.some(({ gap }) => gap.stream === facts.stream && gap.cause === facts.cause)) return;
    if (facts.stream !== "trades" && !outlastsSnapshot) this.#needsSnapshot = true;
    const gap = { ...this.id, ...facts, fromNs: nsOfReading(sinceMs) };
    this.#openGaps.push({ gap, outlastsSnapshot, isAnnounced: !this.#isOverloaded });
    if (!this.#isOverloaded) this.#outbox.push({ id: this.id, gap });
  }

  /** Ends the open gaps with this cause, or all; of one stream only, if that is given. */
  closeGaps(cause?: string, stream?: Gap["stream"]): void {
    if (this.#openGaps.length === 0) return;
    this.#endGaps(
      ({ gap }) => gap.cause === (cause ?? gap.cause) && gap.stream === (stream ?? gap.stream),
      this.#clock.now(),
    );
  }

  /** A gap that is over by now. */
  noteGap(start: GapStart): void {
    const { sinceMs, outlastsSnapshot: _, ...facts } = start;
    if (!this.#isOverloaded && this.#outbox.isFull) this.#beginOverload();
    if (!this.#isOverloaded) {
      this.#pushEnded({ ...this.id, ...facts, fromNs: nsOfReading(sinceMs) }, this.#clock.now());
    }
  }

  #endGaps(isOver: (open: OpenGap) => boolean, nowMs: number): void {
    const over = this.#openGaps.filter(isOver);
    this.#openGaps = this.#openGaps.filter((open) => !over.includes(open));
    for (const { gap, isAnnounced } of over) if (isAnnounced) this.#pushEnded(gap, nowMs);
  }

  #pushEnded(gap: Gap, nowMs: number): void {
    const nowNs = nsOfReading(nowMs);
    this.#outbox.push({ id: this.id, gap: { ...gap, toNs: nowNs > gap.fromNs ? nowNs : gap.fromNs } });
  }

  #beginOverload(): void {
    const detail = "events came faster than they were taken";
    this.openGap({ stream: "both", cause: "overload", sinceMs: this.lastMs, outlastsSnapshot: true, detail });
    const shown = new Levels();
    shown.applyMessage(this.#pictureMessage());
    this.#isOverloaded = true;
    this.#outbox.whenRoom(() => this.#endOverload(shown));
  }

  #endOverload(shown: Levels): void {
    this.#isOverloaded = false;
    for (const open of this.#openGaps) {
      if (!open.isAnnounced) this.#outbox.push({ id: this.id, gap: open.gap });
      open.isAnnounced = true;
    }
    this.closeGaps("overload");
    const message = this.#pictureMessage();
    shown.applyMessage(message);
    this.lastMs = this.#clock.now();
    // A book that is itself stale must not be shown as a fresh one.
    if (this.#needsSnapshot) message.kind = "diff";
    if (message.changes.length > 0) this.#outbox.push({ id: this.id, message });
  }

  #pictureMessage(): Message {
    const { priceScale, sizeScale } = this.book;
    return {
      ...this.message("snapshot", this.#lastBookSeq, this.book.picture(), this.#clock.now()),
      priceScale,
      sizeScale,
    };
  }
}
