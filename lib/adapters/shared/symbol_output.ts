import { Levels } from "../../book/levels.ts";
import { concerns, type Evidence, gapStartingAt, gapWithin, type Moment } from "../../core/coverage.ts";
import { type Decimal, type Exact, unitsAt } from "../../core/decimal.ts";
import { type Gap, type StreamName, STREAMS, type SymbolId } from "../../core/events.ts";
import { type Change, change, type Message, widenMessage } from "../../core/message.ts";
import type { Scale } from "../../core/row.ts";
import { later } from "../../core/spans.ts";
import { joinNs, msOf, nanosInMsOf, nanosInMsOfReading, nanosInMsOfVenueTime } from "../../core/time.ts";
import { type MissingIds, OpenGaps, STEPPED_NS } from "./open_gaps.ts";
import type { Outbox } from "./outbox.ts";
import { StreamEvidence, type Witness } from "./stream_evidence.ts";
import type { SendTime, Timeline } from "./timeline.ts";

/** A level or a trade as a venue states it. */
export interface Entry {
  readonly side: number;
  readonly price: Decimal;
  readonly size: Decimal;
}

/** What a provider can prove of each stream. */
export interface Proofs extends Record<StreamName, Evidence> {
  /** True for invented data, whose book is there from the moment of subscribing. */
  readonly startsAtOnce?: boolean;
}

/** What an adapter knows of a gap when it begins. */
export interface GapStart extends MissingIds, Pick<Gap, "stream" | "cause" | "detail"> {
  /** Where it begins, if that is before the stream's last evidence. */
  readonly since?: SendTime;
  /** Keeps a book gap open past a snapshot, which otherwise ends it. */
  readonly outlastsSnapshot?: boolean;
}

/** A stored gap has room for a few causes. */
const DETAIL_LENGTH = 500;

function withCause(detail: string | undefined, why: string): string {
  if (detail === undefined) return why;
  if (detail.includes(why.replace(/\.$/, ""))) return detail;
  const longer = `${detail.replace(/\.$/, "")}; then ${why}`;
  return longer.length <= DETAIL_LENGTH || !detail.includes("; then ") ? longer : detail;
}

/** One symbol's output. It ranks levels, keeps the scale, tracks evidence and gaps, and turns overload into a gap. */
export class SymbolOutput implements Scale {
  readonly id: SymbolId;
  readonly book: Levels = new Levels();
  readonly evidence: Record<StreamName, StreamEvidence>;
  readonly proofs: Proofs;
  /** The streams that are wanted. Nothing is queued of another. */
  readonly streams: readonly StreamName[];
  readonly timeline: Timeline;
  readonly subscribedAt: SendTime;
  priceScale = 0;
  sizeScale = 0;
  /** When its last message was queued, by the wall clock. */
  lastMs: number;
  /** How many messages it has had, which tells busy symbols from quiet ones. */
  messages = 0;
  /** How long after its exchange time the venue passes this symbol's data on, as for a user without real-time rights. */
  delayMs = 0;
  hasEnded = false;
  /** Why the last request for a snapshot, or for the subscription that brings one, failed. */
  whyNoBook: string | undefined = undefined;
  readonly #outbox: Outbox;
  readonly #gaps: OpenGaps;
  #lastBookSeq: Exact = 0;
  #lastBookExchangeMs: number | undefined;
  #needsSnapshot = true;
  #isOverloaded = false;

  constructor(
    id: SymbolId,
    outbox: Outbox,
    timeline: Timeline,
    proofs: Proofs,
    streams: readonly StreamName[] = STREAMS,
  ) {
    this.id = id;
    this.#outbox = outbox;
    this.timeline = timeline;
    this.streams = streams;
    this.#gaps = new OpenGaps(timeline, (gap) => outbox.push({ id, gap: gapWithin(gap, streams)! }));
    this.proofs = proofs;
    this.evidence = { book: new StreamEvidence(proofs.book), trades: new StreamEvidence(proofs.trades) };
    this.subscribedAt = timeline.at();
    this.lastMs = timeline.clock.now();
  }

  get hasOpenGap(): boolean {
    return this.#gaps.count > 0;
  }

  hasGap(cause: string, stream: Gap["stream"]): boolean {
    return this.#gaps.some((gap) => gap.stream === stream && gap.cause === cause);
  }

  /** The end of what is known to be whole, on the clocks of this symbol's events. */
  momentOf(sent: SendTime): Moment {
    return this.#delayed(this.timeline.momentOf(sent));
  }

  /** The start of it. */
  firstMomentOf(first: SendTime): Moment {
    return this.#delayed(this.timeline.firstMomentOf(first));
  }

  /** The present, with `venueMs` where an event gives its exchange time. */
  now(venueMs?: number): Moment {
    return venueMs === undefined ? this.#delayed(this.timeline.now()) : this.timeline.now(venueMs);
  }

  widen(scale: Partial<Scale>): void {
    this.priceScale = Math.max(this.priceScale, scale.priceScale ?? 0);
    this.sizeScale = Math.max(this.sizeScale, scale.sizeScale ?? 0);
  }

  /** A message at this output's scale, received at the clock reading `nowMs`. */
  message(
    kind: Message["kind"],
    venueSeq: Exact,
    changes: Change[],
    nowMs: number,
    exchangeMs?: number,
  ): Message {
    const recvMs = Math.floor(nowMs);
    const recvNanosInMs = nanosInMsOfReading(nowMs);
    const { priceScale, sizeScale } = this;
    return {
      kind,
      venueSeq,
      changes,
      priceScale,
      sizeScale,
      exchangeMs: exchangeMs === undefined ? recvMs : Math.floor(exchangeMs),
      exchangeNanosInMs: exchangeMs === undefined ? recvNanosInMs : nanosInMsOfVenueTime(exchangeMs),
      recvMs,
      recvNanosInMs,
    };
  }

  /** The same from exact decimals, which widen the scale if they are finer. */
  compose(kind: Message["kind"], venueSeq: Exact, entries: readonly Entry[], exchangeNs?: bigint): Message {
    for (const { price, size } of entries) this.widen({ priceScale: price.scale, sizeScale: size.scale });
    const changes = entries.map(({ side, price, size }) =>
      change(side, unitsAt(price, this.priceScale), unitsAt(size, this.sizeScale))
    );
    const message = this.message(kind, venueSeq, changes, this.timeline.clock.now());
    if (exchangeNs !== undefined) {
      [message.exchangeMs, message.exchangeNanosInMs] = [msOf(exchangeNs), nanosInMsOf(exchangeNs)];
    }
    return message;
  }

  /**
   * Queues a message. Call `prove` after it, so that a gap which the message brings about begins before it.
   * `inspect` runs when the book has the message but the queue has not, so that a gap it opens covers the message.
   */
  publish(message: Message, inspect?: () => void): void {
    if (!this.streams.includes(message.kind === "trade" ? "trades" : "book")) return;
    if (!this.#isOverloaded && this.#outbox.isFull) this.#beginOverload();
    this.messages++;
    if (message.kind !== "trade") {
      this.book.applyMessage(message);
      this.#lastBookSeq = message.venueSeq ?? 0;
      this.#lastBookExchangeMs = message.exchangeMs + message.exchangeNanosInMs / 1e6;
      this.#gaps.noteBookLine(message);
    }
    if (message.kind === "snapshot") this.#endGapsBySnapshot(message);
    inspect?.();
    if (this.#isOverloaded || (message.changes.length === 0 && message.kind === "diff")) return;
    this.lastMs = message.recvMs + message.recvNanosInMs / 1e6;
    this.#outbox.push({ id: this.id, message });
  }

  /** Publishes a whole snapshot of the book: as what changed, or as a snapshot at first and after a gap. */
  publishWholeBook(snapshot: Message): void {
    snapshot.kind = this.#needsSnapshot ? "snapshot" : "diff";
    if (snapshot.kind === "diff") {
      const { book } = this;
      book.widen(snapshot);
      widenMessage(snapshot, book);
      const changed = snapshot.changes.filter(({ side, price, size }) =>
        book.sides[side].sizeOf(price) !== size
      );
      snapshot.changes = [...book.absentFrom(snapshot.changes), ...changed];
    }
    this.publish(snapshot);
  }

  /** Notes that nothing of a stream is missing up to a sending, but for its gaps. `witness` vouches for the time after it. */
  prove(stream: StreamName, sent: SendTime, witness?: Witness): void {
    const evidence = this.evidence[stream];
    evidence.arrivedAtMs = this.timeline.heardAtMs;
    // By receive time, a stream begins when its first event arrives, however long that was on its way.
    evidence.first ??= { elapsedMs: this.timeline.clock.elapsed(), venueMs: sent.venueMs };
    evidence.last = sent;
    evidence.witness = witness;
    evidence.doubt = undefined;
  }

  /** Tells the recorder of a comparison of the book with a fresh snapshot. */
  noteAudit(hasPassed: boolean): void {
    this.#outbox.push({ id: this.id, audit: hasPassed ? "passed" : "failed" });
  }

  /** The connection is lost, so the last sign of life is the last evidence, and a gap begins there. */
  disconnect(stream: Gap["stream"], detail: string | undefined, outlastsSnapshot = false): void {
    for (const evidence of this.#evidenceOf(stream)) {
      evidence.last = evidence.reach;
      evidence.witness = undefined;
    }
    this.openGap({ stream, cause: "disconnect", detail, outlastsSnapshot });
    if (detail !== undefined) this.explainOutage(detail);
  }

  /** Adds to the gaps of a lost connection why it lasts. */
  explainOutage(why: string): void {
    const { trades } = this.evidence;
    trades.doubt &&= withCause(trades.doubt, why);
    this.#gaps.explain(({ cause }) => cause === "disconnect", (detail) => withCause(detail, why));
  }

  /** Adds to the book's gaps why no snapshot ends them. */
  explainMissingBook(why: string): void {
    this.whyNoBook = why;
    this.#gaps.explain(({ stream }) => stream === "book", (detail) => withCause(detail, why));
  }

  /** The connection of the trades is lost. Whether that is a gap, the next id or running volume will show. */
  doubtTrades(detail: string): void {
    const { trades } = this.evidence;
    trades.witness = undefined;
    trades.doubt = withCause(trades.doubt, detail);
  }

  /** Begins a gap at the stream's last evidence, unless one with this stream and cause is open. */
  openGap({ since: given, outlastsSnapshot = false, ...facts }: GapStart): void {
    if (this.hasGap(facts.cause, facts.stream) || this.#evidenceOf(facts.stream).length === 0) return;
    if (facts.stream !== "trades" && !outlastsSnapshot) this.#needsSnapshot = true;
    const since = given ?? this.#lastEvidence(facts.stream);
    const gap = { ...this.id, ...facts, ...this.#gapStartAt(since) };
    this.#gaps.begin({ gap, since, outlastsSnapshot });
  }

  /** Ends the open gaps with this cause, or all; of one stream only, if that is given. They end now, or at an event's venue time. */
  closeGaps(cause?: string, stream?: Gap["stream"], venueMs?: number, ids?: MissingIds): void {
    if (!this.hasOpenGap) return;
    this.#gaps.end(
      ({ gap }) => gap.cause === (cause ?? gap.cause) && gap.stream === (stream ?? gap.stream),
      this.now(venueMs),
      ids,
    );
  }

  /** A gap from the stream's last evidence that is over by now, or by the venue time of the event that showed it. */
  noteGap({ since: given, outlastsSnapshot: _, ...facts }: GapStart, venueMs?: number): void {
    if (this.#evidenceOf(facts.stream).length === 0) return;
    if (!this.#isOverloaded && this.#outbox.isFull) this.#beginOverload();
    const since = given ?? this.#lastEvidence(facts.stream);
    const gap = { ...this.id, ...facts, ...this.#gapStartAt(since) };
    this.#gaps.addEnded(gap, since, this.now(venueMs));
  }

  /** The subscription is over: gaps end, and a doubt that nothing has lifted is one too. */
  end(): void {
    const { trades, book } = this.evidence;
    if (trades.doubt !== undefined && !this.#gaps.some((gap) => concerns(gap, "trades"))) {
      this.noteGap({ stream: "trades", cause: "disconnect", detail: trades.doubt });
    }
    for (const evidence of [book, trades]) evidence.witness &&= { lastSent: evidence.witness.lastSent };
    this.closeGaps();
    this.hasEnded = true;
  }

  #delayed({ receive, exchange }: Moment): Moment {
    return {
      receive,
      exchange: this.timeline.hasVenueTime
        ? later(0n, exchange - BigInt(this.delayMs) * 1_000_000n)
        : exchange,
    };
  }

  /** Where a gap begins, and what the clock read there if it has stepped back since. */
  #gapStartAt(since: SendTime): Pick<Gap, "fromNs" | "fromExchangeNs" | "openedNs"> {
    const start = gapStartingAt(this.momentOf(since));
    const openedNs = this.firstMomentOf(since).receive;
    return start.fromNs < openedNs - STEPPED_NS ? { ...start, openedNs } : start;
  }

  #evidenceOf(stream: Gap["stream"]): StreamEvidence[] {
    return this.streams.filter((name) => concerns({ stream }, name)).map((name) => this.evidence[name]);
  }

  /** A stream that has had no evidence is not covered anyway, and need not lengthen the other one's gap. */
  #lastEvidence(stream: Gap["stream"]): SendTime {
    const [a, b = a] = this.#evidenceOf(stream).flatMap(({ last }) => last ?? []);
    if (!a) return this.subscribedAt;
    const venueMs = a.venueMs === undefined || b.venueMs === undefined
      ? undefined
      : Math.min(a.venueMs, b.venueMs);
    return { elapsedMs: Math.min(a.elapsedMs, b.elapsedMs), venueMs };
  }

  #endGapsBySnapshot({ recvMs, recvNanosInMs, exchangeMs, exchangeNanosInMs }: Message): void {
    this.#needsSnapshot = false;
    this.#gaps.end(
      ({ gap, outlastsSnapshot }) => gap.stream !== "trades" && !outlastsSnapshot,
      { receive: joinNs(recvMs, recvNanosInMs), exchange: joinNs(exchangeMs, exchangeNanosInMs) },
    );
  }

  #beginOverload(): void {
    const detail = "events came faster than they were taken";
    const since = this.#lastEvidence("both");
    this.openGap({ stream: "both", cause: "overload", since, outlastsSnapshot: true, detail });
    const shown = new Levels();
    shown.applyMessage(this.#snapshotMessage());
    this.#isOverloaded = true;
    this.#gaps.holdBack(since);
    this.#outbox.whenRoom(() => this.#endOverload(shown));
  }

  #endOverload(shown: Levels): void {
    this.#isOverloaded = false;
    this.#gaps.release();
    this.closeGaps("overload");
    const message = this.#snapshotMessage();
    shown.applyMessage(message);
    this.lastMs = this.timeline.clock.now();
    // A book that is itself stale must not be shown as a fresh one.
    if (this.#needsSnapshot) message.kind = "diff";
    if (message.changes.length > 0) this.#outbox.push({ id: this.id, message });
  }

  /** The book as it stands, with the venue's time of its last change. */
  #snapshotMessage(): Message {
    const { priceScale, sizeScale } = this.book;
    const nowMs = this.timeline.clock.now();
    return {
      ...this.message("snapshot", this.#lastBookSeq, this.book.snapshot(), nowMs, this.#lastBookExchangeMs),
      priceScale,
      sizeScale,
    };
  }
}
