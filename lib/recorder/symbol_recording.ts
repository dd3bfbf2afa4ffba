import type { SymbolOutput } from "../adapters/shared/symbol_output.ts";
import type { TradeHistory } from "../adapters/shared/trade_history.ts";
import type { Clock } from "../core/clock.ts";
import {
  concerns,
  FIRST_SNAPSHOT,
  gapEndedAt,
  gapStartingAt,
  isRoutineWait,
  JITTER_NS,
  type Moment,
  NO_EVIDENCE,
  UNPROVED_LIMIT_MS,
} from "../core/coverage.ts";
import { add, type Exact } from "../core/decimal.ts";
import { type Gap, nameOf, type StreamName, STREAMS, type SymbolId } from "../core/events.ts";
import { type AddedSpan, ExtentFinder, momentOfTimes } from "../core/incoming.ts";
import { type Message, widenMessage } from "../core/message.ts";
import { later } from "../core/spans.ts";
import { joinNs, msOf, nsOfReading } from "../core/time.ts";
import { describeGap, gapKey, readCoverage, type SymbolWriter } from "../persist/internal.ts";
import { PeriodKeeper } from "./period_keeper.ts";
import { Restart } from "./restart.ts";
import { TradeFiller } from "./trade_filler.ts";

/** The present state of one stream. */
export interface StreamState {
  /** Whether it is being covered: it has no open gap, and its evidence is not overdue. */
  readonly covered: boolean;
  /** When it last had evidence, in Unix milliseconds; 0 if this run has had none. */
  readonly lastEvidenceMs: number;
  /** Set if it is not expected to be covered: it was not asked for, or the symbol has ended. */
  readonly isLeftOut?: boolean;
}

export const LEFT_OUT: StreamState = { covered: false, lastEvidenceMs: 0, isLeftOut: true };

/** Whether a stream should be covered now, and is not. */
export const isUncovered = ({ covered, isLeftOut }: StreamState): boolean => !covered && !isLeftOut;

/** What one run has stored of a symbol. */
export interface SymbolStats extends SymbolId {
  /** Book lines written. */
  readonly bookEvents: number;
  /** Trades written. */
  readonly trades: number;
  /** Gaps that have ended, apart from the wait for the first book. */
  readonly gaps: number;
  /** The last event's receive time, in Unix milliseconds; 0 before the first. */
  readonly lastEventMs: number;
  /** How often the book was compared with a fresh snapshot. */
  readonly audits: number;
  /** How often the two differed. */
  readonly failedAudits: number;
  /** Whether each stream is being covered now. */
  readonly streams: Readonly<Record<StreamName, StreamState>>;
}

/** Evidence that events do not show is stored this often. A crash loses no more of it. */
const EVIDENCE_EVERY_MS = 5000;

/** What a symbol's recording needs of its provider. */
export interface SymbolFeed {
  /** Absent for a user's own adapter. */
  readonly output: SymbolOutput | undefined;
  readonly history: TradeHistory | undefined;
  readonly streams: readonly StreamName[];
  log(level: "info" | "warning", message: string): void;
}

/** One symbol in one run: it numbers the messages, keeps the evidence, and states the time before the run as a gap. */
export class SymbolRecording {
  readonly #counts = { bookEvents: 0, trades: 0, gaps: 0, lastEventMs: 0, audits: 0, failedAudits: 0 };
  readonly #writer: SymbolWriter;
  readonly #clock: Clock;
  readonly #output: SymbolOutput | undefined;
  readonly #streams: readonly StreamName[];
  readonly #warn: (message: string) => void;
  readonly #filler: TradeFiller | undefined;
  readonly #periods: PeriodKeeper[];
  /** The end of the highest receive time in the book of earlier runs. Up to there, a reader finds that book. */
  readonly #oldBookUntilNs: bigint;
  readonly #lastEnded: Partial<Record<StreamName, Gap>> = {};
  #savedAtMs = -Infinity;
  #seq: Exact;
  /** The store's last number when the book was last known to equal a snapshot. */
  #auditedSeq: Exact = 0;
  #hasBookOfRun = false;
  /** The gaps with which the run began, until their streams have evidence. */
  #startGaps: Gap[] = [];
  /** The last trade of the run before, while this run's ids may yet continue it or repeat it. */
  #lastTrade: { id: Exact; exchangeNs: bigint; gap?: Gap; hasRepeats?: boolean } | undefined;

  constructor(writer: SymbolWriter, clock: Clock, { output, history, streams, log }: SymbolFeed) {
    this.#streams = streams;
    this.#writer = writer;
    this.#clock = clock;
    this.#output = output;
    this.#warn = (message) => log("warning", message);
    this.#filler = history &&
      new TradeFiller(writer.folder.id, history, clock, { store: this.#storeFilled, log });
    this.#seq = writer.lastSeq < 0 ? 0 : writer.lastSeq;
    this.#oldBookUntilNs = joinNs(Math.max(0, writer.found.indexer.total("book").recvMax + 1), 0);
    const before = readCoverage(writer.folder, () => {});
    const leftOpen = [...writer.openGaps.values()];
    if (writer.lastSeq >= 0 || before.extent("receive")) this.#beginAgain(new Restart(writer, before));
    else if (output && !output.proofs.startsAtOnce && streams.includes("book")) {
      const { fromNs } = gapStartingAt(output.timeline.momentOf(output.subscribedAt));
      this.#startGaps = [{ ...writer.folder.id, stream: "book", cause: FIRST_SNAPSHOT, fromNs }];
    }
    for (const gap of this.#startGaps) writer.noteGap(gap);
    this.#startGaps = this.#startGaps.map((gap) => writer.openGaps.get(gapKey(gap))!);
    this.#endAll(leftOpen.filter((gap) => !this.#startGaps.includes(gap)));
    this.#periods = output ? streams.map((stream) => new PeriodKeeper(writer, output, stream, before)) : [];
  }

  get stats(): SymbolStats {
    const [book, trades] = STREAMS.map((stream) =>
      this.#streams.includes(stream) ? this.#stateOf(stream) : LEFT_OUT
    );
    return { ...this.#writer.folder.id, ...this.#counts, streams: { book, trades } };
  }

  /** Counts on from what the symbol stored earlier in this run. */
  countOn({ bookEvents, trades, gaps, lastEventMs, audits, failedAudits }: SymbolStats): void {
    Object.assign(this.#counts, { bookEvents, trades, gaps, lastEventMs, audits, failedAudits });
  }

  store(message: Message): void {
    const isTrade = message.kind === "trade";
    if (isTrade && this.#lastTrade && this.#wasStoredBefore(message)) return;
    if (isTrade && this.#filler?.hasTaken(message.venueSeq!)) return;
    if (this.#startGaps.length > 0) this.#endStartGaps(isTrade ? "trades" : "book", momentOfTimes(message));
    if (!isTrade && !this.#hasBookOfRun) {
      // The stored book is stale, so even a venue without snapshots must replace it.
      if (this.#writer.hasBook) message.kind = "snapshot";
      this.#hasBookOfRun = true;
    }
    const seq = add(this.#seq, 1);
    const lines = this.#writer.appendMessage(message, seq);
    if (lines > 0) {
      this.#seq = seq;
      this.#counts[isTrade ? "trades" : "bookEvents"] += lines;
      this.#counts.lastEventMs = message.recvMs;
    }
    if (message.kind === "snapshot") this.#auditedSeq = this.#seq;
  }

  noteGap(notice: Gap): void {
    const gap = {
      ...notice,
      toNs: notice.toNs === undefined ? undefined : later(notice.fromNs, notice.toNs),
      afterSequence: notice.cause === "audit-failed" ? BigInt(this.#auditedSeq) : notice.afterSequence,
    };
    this.#writer.noteGap(gap);
    if (gap.toNs === undefined || isRoutineWait(gap)) return;
    for (const stream of STREAMS) if (concerns(gap, stream)) this.#lastEnded[stream] = gap;
    this.#counts.gaps++;
    this.#warn(describeGap(gap));
    this.#filler?.add(gap);
  }

  noteAudit(hasPassed: boolean): void {
    this.#counts.audits++;
    if (!hasPassed) this.#counts.failedAudits++;
    this.#auditedSeq = this.#seq;
    this.#periods[0].countAudit(hasPassed);
  }

  /** Stores the evidence, if that is due. Call only when every item that the adapter has queued is stored. */
  keepEvidence(nowMs: number): void {
    const isDue = nowMs - this.#savedAtMs >= EVIDENCE_EVERY_MS ||
      this.#periods.some((period) => period.hasNewClocks);
    if (!(this.#noticeTradeEvidence() || isDue)) return;
    this.#savedAtMs = nowMs;
    for (const period of this.#periods) period.save(false);
  }

  /** Ends the open gaps and the periods of evidence, as the run stops. */
  finish(isWhole: boolean): void {
    this.#filler?.close();
    if (isWhole) {
      this.#noticeTradeEvidence();
      for (const stream of this.#streams) this.#stateIfOverdue(stream);
    }
    this.#endAll([...this.#writer.openGaps.values()]);
    if (isWhole) { for (const period of this.#periods) period.save(true); }
  }

  readonly #storeFilled = (trades: readonly Message[], spans: readonly AddedSpan[]): void => {
    const writer = this.#writer;
    const finder = new ExtentFinder();
    for (const trade of trades) {
      finder.add(trade);
      if (this.#output) widenMessage(trade, this.#output);
    }
    try {
      const end = writer.beginAddition({
        isLate: trades.length > 0,
        extents: { trades: finder.extent },
        spans,
      });
      for (const trade of trades) writer.appendMessage(trade, this.#seq = add(this.#seq, 1));
      end();
      this.#counts.trades += trades.length;
    } catch (error) {
      // The writer keeps its failure, which ends the run at the next tick.
      if (!writer.failure) throw error;
    }
  };

  #hasOpenGap(stream: StreamName): boolean {
    return [...this.#writer.openGaps.values()].some((gap) => concerns(gap, stream));
  }

  /** Readers see only evidence, and not for how long the run went on without any. */
  #stateIfOverdue(stream: StreamName): void {
    const output = this.#output;
    if (!output || this.#hasOpenGap(stream) || this.#stateOf(stream).covered) return;
    const from = output.momentOf(output.evidence[stream].reach ?? output.subscribedAt);
    // A gap that has lasted until now states that time already, and with its cause.
    const { fromNs = 0n, toNs = 0n } = this.#lastEnded[stream] ?? {};
    if (fromNs <= from.receive + JITTER_NS && toNs >= output.now().receive - JITTER_NS) return;
    this.noteGap(
      gapEndedAt({ ...output.id, stream, cause: NO_EVIDENCE, ...gapStartingAt(from) }, output.now()),
    );
  }

  #stateOf(stream: StreamName): StreamState {
    const hasGap = this.#hasOpenGap(stream);
    if (!this.#output) return { covered: !hasGap, lastEvidenceMs: this.#counts.lastEventMs };
    const { evidence: { [stream]: { reach, arrivedAtMs } }, subscribedAt, timeline } = this.#output;
    const renewedAtMs = Math.max(arrivedAtMs, (reach ?? subscribedAt).elapsedMs);
    const isOverdue = this.#clock.elapsed() - renewedAtMs > UNPROVED_LIMIT_MS;
    return {
      covered: !hasGap && !isOverdue,
      lastEvidenceMs: reach ? msOf(timeline.momentOf(reach).receive) : 0,
    };
  }

  #beginAgain(restart: Restart): void {
    const proofs = this.#output?.proofs;
    const last = this.#writer.found.lastTrade;
    const streams = this.#streams;
    if (proofs?.trades === "ids" && last?.venueSeq !== undefined && streams.includes("trades")) {
      this.#lastTrade = { id: last.venueSeq, exchangeNs: last.exchange, gap: restart.gapIn("trades") };
      this.#startGaps = streams.includes("book") ? [restart.gapIn("book")] : [];
    } else if (streams.length > 1 && (!proofs || proofs.trades === "liveness")) {
      this.#startGaps = [restart.gapIn("both")];
    } else this.#startGaps = streams.map((stream) => restart.gapIn(stream, proofs?.[stream]));
  }

  /** Settles what the trades' first evidence shows, where that came without a trade. Returns whether it just came. */
  #noticeTradeEvidence(): boolean {
    const isWaiting = this.#lastTrade?.gap || this.#startGaps.some((gap) => concerns(gap, "trades"));
    const first = isWaiting && this.#output?.evidence.trades.first;
    if (!first) return false;
    const at = this.#output!.firstMomentOf(first);
    this.#stateMissedTrades(at);
    this.#endStartGaps("trades", at);
    return true;
  }

  /** Whether a trade is one that the run before has stored, as when a capture is played twice. */
  #wasStoredBefore(message: Message): boolean {
    const last = this.#lastTrade!;
    const at = momentOfTimes(message);
    if (message.venueSeq! <= last.id && at.exchange <= last.exchangeNs) {
      if (!last.hasRepeats) {
        this.#warn(
          `${
            nameOf(this.#writer.folder.id)
          } has its trades up to id ${last.id} already, so those are not stored again.`,
        );
      }
      [last.hasRepeats, last.gap] = [true, undefined];
      return true;
    }
    this.#stateMissedTrades(at);
    this.#lastTrade = undefined;
    return false;
  }

  /** Trades whose ids go on from the last stored one are whole, however long no recorder ran. */
  #stateMissedTrades(to: Moment): void {
    const last = this.#lastTrade;
    if (!last?.gap) return;
    const { precedingId = -1 } = this.#output!.evidence.trades;
    const ids = precedingId > last.id &&
      { firstMissingId: BigInt(last.id) + 1n, lastMissingId: BigInt(precedingId) };
    if (precedingId !== last.id) this.noteGap(this.#ended({ ...last.gap, ...ids }, to));
    last.gap = undefined;
  }

  #endStartGaps(stream: StreamName, to: Moment): void {
    const over = this.#startGaps.filter((gap) => concerns(gap, stream));
    this.#startGaps = this.#startGaps.filter((gap) => !over.includes(gap));
    for (const gap of over) {
      if (gap.stream === "both" && stream === "trades" && (this.#writer.hasBook || this.#output)) {
        const rest: Gap = { ...gap, stream: "book" };
        this.#writer.noteGap(rest);
        this.#startGaps.push(rest);
      }
      this.noteGap(this.#ended(gap, to));
    }
  }

  #endAll(gaps: readonly Gap[]): void {
    const receive = nsOfReading(this.#clock.now());
    for (const gap of gaps) {
      const why = this.#output?.whyNoBook?.replace(/\.$/, "");
      const detail = gap.cause === FIRST_SNAPSHOT ? `no book came${why ? `: ${why}` : ""}` : gap.detail;
      // An exchange time that is not known follows from the gap's length.
      const exchange = this.#output?.timeline.hasVenueTime || gap.fromExchangeNs === undefined
        ? this.#output?.now().exchange
        : gap.fromExchangeNs + later(0n, receive - gap.fromNs);
      this.noteGap(
        exchange === undefined
          ? { ...gap, detail, toNs: receive }
          : this.#ended({ ...gap, detail }, { receive, exchange }),
      );
    }
  }

  /** If the clock was set back while no recorder ran, the exchange's clock still shows how long that was. */
  #ended(gap: Gap, to: Moment): Gap {
    if (to.receive >= gap.fromNs || gap.fromExchangeNs === undefined) {
      const isHidden = gap.cause === "restart" && concerns(gap, "book");
      return gapEndedAt(gap, isHidden ? { ...to, receive: later(to.receive, this.#oldBookUntilNs) } : to);
    }
    const fromNs = later(0n, to.receive - later(0n, to.exchange - gap.fromExchangeNs));
    return gapEndedAt({ ...gap, fromNs, openedNs: gap.openedNs ?? gap.fromNs }, to);
  }
}
