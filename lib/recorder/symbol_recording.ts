import type { Clock } from "../core/clock.ts";
import { add, type Exact } from "../core/decimal.ts";
import type { Gap, SymbolId } from "../core/events.ts";
import type { Message } from "../core/message.ts";
import { joinNs, nsOfReading } from "../core/time.ts";
import { gapKey } from "../persist/gap_log.ts";
import { SymbolRows } from "../persist/symbol_rows.ts";
import type { SymbolWriter } from "../persist/symbol_writer.ts";

/** What one run has stored of a symbol. */
export interface SymbolStats extends SymbolId {
  /** Book lines written. */
  readonly bookEvents: number;
  /** Trades written. */
  readonly trades: number;
  /** Gaps that have ended. */
  readonly gaps: number;
  /** The last event's receive time, in Unix milliseconds; 0 before the first. */
  readonly lastEventMs: number;
}

/** Binance's aggregate trade ids rise by exactly 1, so they tell what a restart has missed. */
const COUNTS_ITS_TRADES = /^BINANCE(_|$)/;

/** The last event before which nothing is missing. After a power loss, one stream may have lost more than the other. */
function lastWholeEvent({ folder, found, lastSeq }: SymbolWriter): { seq: Exact; recvNs: bigint } {
  const last = { seq: lastSeq, recvNs: found.reach.recvNs };
  if (!found.commit || found.commit.state === "closed") return last;
  const { durableSeq } = found.commit;
  const rows = new SymbolRows(folder, { fromSequence: durableSeq });
  let whole = { seq: durableSeq, recvNs: 0n };
  try {
    rows.refresh();
    for (let row; (row = rows.next());) {
      const recvNs = joinNs(row.recvMs, row.recvSub);
      if (row.seq > add(whole.seq, 1) && row.venueSeq !== undefined) {
        return { seq: whole.seq, recvNs: whole.recvNs || recvNs };
      }
      whole = { seq: row.seq, recvNs };
    }
    return last;
  } catch {
    // A malformed line was reported when the writer opened; what follows it cannot be vouched for.
    return { seq: whole.seq, recvNs: whole.recvNs || last.recvNs };
  } finally {
    rows.close();
  }
}

/** One symbol in one run: it numbers the messages, and stores the time since the last run as a gap. */
export class SymbolRecording {
  readonly stats: { -readonly [Key in keyof SymbolStats]: SymbolStats[Key] };
  readonly #writer: SymbolWriter;
  readonly #clock: Clock;
  readonly #onGap: (gap: Gap) => void;
  #seq: Exact;
  #restart: Gap | undefined;
  #tradeBeforeRestart: { id: Exact; fromNs: bigint } | undefined;

  constructor(writer: SymbolWriter, clock: Clock, onGap: (gap: Gap) => void) {
    const { id } = writer.folder;
    this.#writer = writer;
    this.#clock = clock;
    this.#onGap = onGap;
    this.stats = { ...id, bookEvents: 0, trades: 0, gaps: 0, lastEventMs: 0 };
    this.#seq = writer.lastSeq < 0 ? 0 : writer.lastSeq;
    if (writer.lastSeq >= 0) {
      const { seq, recvNs: fromNs } = lastWholeEvent(writer);
      const hasCrashed = writer.found.commit !== undefined && writer.found.commit.state !== "closed";
      const detail = hasCrashed ? "the last recording did not end in good order" : undefined;
      writer.noteGap(
        this.#restart = {
          ...id,
          stream: "both",
          cause: "restart",
          fromNs,
          afterSequence: BigInt(seq),
          detail,
        },
      );
      const lastId = COUNTS_ITS_TRADES.test(id.venue) ? writer.found.lastTradeId : undefined;
      if (lastId !== undefined) this.#tradeBeforeRestart = { id: lastId, fromNs };
    }
    this.endGaps(this.#restart);
  }

  store(message: Message): void {
    const isTrade = message.kind === "trade";
    if (this.#restart && (!isTrade || !this.#writer.hasBook)) {
      this.noteGap({ ...this.#restart, toNs: joinNs(message.recvMs, message.recvSub) });
      this.#restart = undefined;
      // The stored book is stale, so even a venue without snapshots must replace it.
      if (!isTrade) message.kind = "snapshot";
    }
    if (isTrade && this.#tradeBeforeRestart) this.#noteMissedTrades(message, this.#tradeBeforeRestart);
    const seq = add(this.#seq, 1);
    const lines = this.#writer.appendMessage(message, seq);
    if (lines === 0) return;
    this.#seq = seq;
    this.stats[isTrade ? "trades" : "bookEvents"] += lines;
    this.stats.lastEventMs = message.recvMs;
  }

  noteGap(notice: Gap): void {
    const gap = notice.toNs !== undefined && notice.toNs < notice.fromNs
      ? { ...notice, toNs: notice.fromNs }
      : notice;
    this.#writer.noteGap(gap);
    if (gap.toNs === undefined) return;
    this.stats.gaps++;
    this.#onGap(gap);
  }

  /** Ends the open gaps now: those of a run that died, or of this one as it stops. */
  endGaps(except?: Gap): void {
    for (const [key, gap] of [...this.#writer.openGaps]) {
      if (!except || key !== gapKey(except)) this.noteGap({ ...gap, toNs: nsOfReading(this.#clock.now()) });
    }
  }

  #noteMissedTrades({ venueSeq = 0, recvMs, recvSub }: Message, before: { id: Exact; fromNs: bigint }): void {
    this.#tradeBeforeRestart = undefined;
    if (venueSeq <= add(before.id, 1)) return;
    const ids = { firstMissingId: BigInt(before.id) + 1n, lastMissingId: BigInt(venueSeq) - 1n };
    this.noteGap({
      ...this.#writer.folder.id,
      stream: "trades",
      cause: "restart",
      fromNs: before.fromNs,
      toNs: joinNs(recvMs, recvSub),
      ...ids,
    });
  }
}
