import { LIMITS } from "../../core/limits.ts";
import { joinNs, type Times } from "../../core/time.ts";
import { indianDayOf } from "../decode/layout.ts";

/** What one stream's sequence numbers showed, before any filter. */
export interface StreamReport {
  /** The stream's id. */
  readonly stream: number;
  /** The first number seen. */
  readonly firstSeq: number;
  /** The last number seen, or announced by a heartbeat. */
  readonly lastSeq: number;
  /** Runs of numbers that never arrived. */
  readonly gaps: number;
  /** The messages in those runs. */
  readonly missing: number;
  /** Messages that arrived again. */
  readonly duplicates: number;
  /** Messages that arrived after a higher number, whether in time to be put in their place or not. */
  readonly late: number;
  /** Times that the count began again, as after a switch to the recovery site. */
  readonly restarts: number;
}

export type Arrival = "next" | "gap" | "late" | "duplicate" | "restart";

/** A run of numbers not seen yet. Those before the first message are no loss. */
interface Hole {
  first: number;
  last: number;
  isLoss: boolean;
}

/** The newest message seen before a restart, and the first one seen after it. Times are those of `nsInDay`. */
export interface Restart {
  readonly lastNs: number;
  readonly firstSeq: number;
  readonly firstNs: number;
}

/** Whether a message is from before a restart. After it, a higher number cannot have an earlier time. */
export const precedes = (seq: number, ns: number, { lastNs, firstSeq, firstNs }: Restart): boolean =>
  ns <= lastNs || (ns < firstNs && seq > firstSeq);

/** Follows one stream's numbers. A capture of both multicast groups has each message twice. */
export class StreamSequence {
  readonly stream: number;
  /** The number that should come next; 0 before the first. */
  next = 0;
  /** The exchange time, in Unix milliseconds, of the newest message. */
  newestMs = 0;
  newestNanosInMs = 0;
  /** The exchange time, in Unix nanoseconds, of the first message; 0 before it. */
  firstNs = 0n;
  /** The late messages that were taken after their place had passed. */
  outOfOrder = 0;
  /** Whether its numbers began again on a later day. */
  spansDays = false;
  /** Whether it began with a recovery snapshot. */
  hasSnapshot = false;
  #holes: Hole[] = [];
  /** The latest restart, with the last number before it. */
  #restart: (Restart & { readonly lastSeq: number }) | undefined = undefined;
  /** The last number that is in a recovery snapshot, until a later one has come. */
  #snapshotSeq = 0;
  #baseMs = 0;
  #counts = { firstSeq: 0, gaps: 0, missing: 0, duplicates: 0, late: 0, restarts: 0 };

  constructor(stream: number) {
    this.stream = stream;
  }

  accept(seq: number, ms: number, nanosInMs: number): Arrival {
    // Messages of a recovery snapshot have no number.
    if (seq === 0) {
      if (this.#snapshotSeq > 0 && ms >= this.newestMs) {
        [this.newestMs, this.newestNanosInMs] = [ms, nanosInMs];
      }
      return "next";
    }
    if (seq <= this.#snapshotSeq || this.isFromBeforeRestart(seq, ms, nanosInMs)) return this.noteDuplicate();
    if (this.#snapshotSeq > 0) this.firstNs = joinNs(ms, nanosInMs);
    this.#snapshotSeq = 0;
    let arrival: Arrival = "next";
    if (this.next === 0) {
      this.#begin(this.#counts.firstSeq = seq);
      this.firstNs = joinNs(ms, nanosInMs);
    } else if (seq >= this.next) arrival = this.skipTo(seq) ? "gap" : "next";
    else if (this.isRestart(seq, ms, nanosInMs)) {
      const firstNs = this.nsInDay({ exchangeMs: ms, exchangeNanosInMs: nanosInMs });
      this.#restart = { lastSeq: this.next - 1, lastNs: this.nsInDay(this.newest), firstSeq: seq, firstNs };
      this.#counts.restarts++;
      this.spansDays ||= this.newestMs > 0 && indianDayOf(ms) > indianDayOf(this.newestMs);
      this.#begin(seq);
      arrival = "restart";
    } else if (this.#fill(seq)) return "late";
    else return this.noteDuplicate();
    this.next = seq + 1;
    this.newestMs = ms;
    this.newestNanosInMs = nanosInMs;
    return arrival;
  }

  get restarts(): number {
    return this.#counts.restarts;
  }

  get newest(): Pick<Times, "exchangeMs" | "exchangeNanosInMs"> {
    return { exchangeMs: this.newestMs, exchangeNanosInMs: this.newestNanosInMs };
  }

  /** Whether it has had an order, a trade or a snapshot. */
  get hasBegun(): boolean {
    return this.next > 0 || this.#baseMs > 0;
  }

  /** Whether it has had a snapshot and no tick since. */
  get isAtSnapshot(): boolean {
    return this.#snapshotSeq > 0;
  }

  /** An exchange time as nanoseconds from the first that this was asked about, which a number holds exactly. */
  nsInDay({ exchangeMs, exchangeNanosInMs }: Pick<Times, "exchangeMs" | "exchangeNanosInMs">): number {
    return (exchangeMs - (this.#baseMs ||= exchangeMs)) * 1e6 + exchangeNanosInMs;
  }

  noteDuplicate(): Arrival {
    this.#counts.duplicates++;
    return "duplicate";
  }

  noteReordered(): void {
    this.#counts.late++;
  }

  /** Begins at a recovery snapshot, which has every message up to `lastSeq`. */
  startAfter(lastSeq: number): void {
    if (lastSeq === 0) return;
    this.hasSnapshot = true;
    this.#snapshotSeq = lastSeq;
    this.next = this.#counts.firstSeq = lastSeq + 1;
  }

  /** The lagging group still has the old numbers when the other has begun again. */
  isFromBeforeRestart(seq: number, exchangeMs: number, exchangeNanosInMs: number): boolean {
    return this.#restart !== undefined &&
      precedes(seq, this.nsInDay({ exchangeMs, exchangeNanosInMs }), this.#restart);
  }

  /** Whether a heartbeat with this number is from before the latest restart. */
  endedAt(lastSent: number): boolean {
    return this.#restart?.lastSeq === lastSent && lastSent >= this.next;
  }

  /** Notes that every number below `seq` was sent; returns whether that reveals a loss. */
  skipTo(seq: number): boolean {
    if (this.next === 0 || seq <= this.next) return false;
    this.#holes.push({ first: this.next, last: seq - 1, isLoss: true });
    // The oldest holes stay counted, but can no longer be filled.
    if (this.#holes.length > 2 * LIMITS.feedHoles) this.#holes.splice(0, LIMITS.feedHoles);
    this.#counts.gaps++;
    this.#counts.missing += seq - this.next;
    this.next = seq;
    return true;
  }

  /** Continues with the report of a later part of the feed in which the numbers only rose. */
  append(later: StreamReport): void {
    if (this.next === 0) this.#counts.firstSeq = later.firstSeq;
    this.skipTo(later.firstSeq);
    this.#counts.gaps += later.gaps;
    this.#counts.missing += later.missing;
    this.next = later.lastSeq + 1;
  }

  report(): StreamReport {
    return { stream: this.stream, ...this.#counts, lastSeq: Math.max(0, this.next - 1) };
  }

  #begin(seq: number): void {
    this.#holes = seq > 1 ? [{ first: 1, last: seq - 1, isLoss: false }] : [];
  }

  /** A copy of an old message cannot be newer than the newest one. */
  isRestart(seq: number, ms: number, nanosInMs: number): boolean {
    if (seq <= this.#snapshotSeq) return false;
    const isNewer = (ms - this.newestMs || nanosInMs - this.newestNanosInMs) > 0;
    if (seq === 1) return isNewer;
    return ms - this.newestMs > 1000 && !this.#holes[this.#holeOf(seq)]?.isLoss;
  }

  #holeOf(seq: number): number {
    for (let low = 0, high = this.#holes.length; low < high;) {
      const middle = (low + high) >> 1;
      if (seq < this.#holes[middle].first) high = middle;
      else if (seq > this.#holes[middle].last) low = middle + 1;
      else return middle;
    }
    return -1;
  }

  #fill(seq: number): boolean {
    const index = this.#holeOf(seq);
    if (index < 0) return false;
    const hole = this.#holes[index];
    const rest = [{ ...hole, last: seq - 1 }, { ...hole, first: seq + 1 }].filter((h) => h.first <= h.last);
    this.#holes.splice(index, 1, ...rest);
    this.#counts.late++;
    this.outOfOrder++;
    if (hole.isLoss) {
      this.#counts.gaps += rest.length - 1;
      this.#counts.missing--;
    }
    return true;
  }
}
