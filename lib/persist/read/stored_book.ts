import type { Depth } from "../../book/depth.ts";
import { concerns, type Coverage, JITTER_NS, spanOfGap } from "../../core/coverage.ts";
import type { Gap } from "../../core/events.ts";
import { earlier, later } from "../../core/spans.ts";
import { msOf, type TimeBase } from "../../core/time.ts";
import { bookAt } from "./book_at.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { readCoverage } from "./read_coverage.ts";
import { withView } from "./symbol_view.ts";

/** A book from the store, with what is known to be missing from it. */
export interface StoredBook extends Depth {
  /** The number of the last book event in it; absent if there was none by that time. */
  readonly sequence?: bigint;
  /** When that event arrived, in Unix nanoseconds. */
  readonly tsRecvNs?: bigint;
  /** The gaps in the book stream that began before this moment. */
  readonly gaps: readonly Gap[];
  /** Whether the moment is not covered, so that the real book may have been another. */
  readonly isStale: boolean;
  /** Whether the time asked for lies after the symbol's last event and last evidence. */
  readonly isPastEnd: boolean;
  /** By receive time: for how long the next event had been on its way, in milliseconds, if that is over a second. Otherwise 0. */
  readonly lateMs: number;
}

/** Which book to read. */
export interface BookOptions {
  /** The time, in Unix nanoseconds; the end of the data by default. */
  readonly atNs?: bigint;
  /** Which time `atNs` means; `receive` by default. */
  readonly timeBase?: TimeBase;
  /** The levels of each side; all by default. */
  readonly depth?: number;
  /** Reads past damage with a warning, and takes what is lost as a gap. By default damage is an error. */
  readonly skipDamage?: boolean;
}

/** Receive time minus exchange time without lag. The book's first and last evidence show that, unless the clock stepped between them. */
function steadyOffsetOf(coverage: Coverage, observedNs: bigint): bigint {
  const [first, last] = [coverage.firstEvidence("book"), coverage.lastEvidence("book")].map((at) =>
    at ? at.receive - at.exchange : observedNs
  );
  return Math.abs(Number(first - last)) < JITTER_NS ? earlier(last, observedNs) : observedNs;
}

export function readStoredBook(folder: SymbolFolder, options: BookOptions): StoredBook {
  const { atNs, timeBase = "receive", depth } = options;
  const { book, last, nextExchangeNs, lastRecvNs } = withView(folder, (view) => ({
    ...bookAt(view, atNs, timeBase),
    lastRecvNs: timeBase === "receive" && atNs !== undefined ? view.lastPosition().recvNs : 0n,
  }));
  const coverage = readCoverage(folder);
  const endNs = coverage.extent(timeBase)?.[1];
  const isPastEnd = atNs !== undefined && endNs !== undefined && atNs > later(endNs, lastRecvNs);
  const gaps = coverage.gaps.filter((gap) =>
    concerns(gap, "book") && (atNs === undefined || spanOfGap(gap, timeBase)[0] < atNs)
  );
  // A gap leaves the book stale until a later event or later evidence, even where the gap itself has ended.
  const isMended = ({ toNs, untilSequence }: Gap): boolean =>
    toNs !== undefined && last !== undefined &&
    (untilSequence === undefined ? last.recvNs >= toNs : last.seq > untilSequence);
  const isProvedAfter = (gap: Gap): boolean =>
    (coverage.lastEvidence("book")?.[timeBase] ?? 0n) > spanOfGap(gap, timeBase)[1] &&
    coverage.evidenceOf("book").at(-1) !== "assumed";
  // Evidence ends when the last event was sent. Asking for the moment at which it arrived is no mistake.
  const provedNs = coverage.lastEvidence("book")?.receive ?? 0n;
  const isLastArrival = atNs !== undefined && atNs === last?.recvNs && atNs > provedNs &&
    atNs - provedNs < JITTER_NS;
  const isUncovered = atNs !== undefined && endNs !== undefined && !isPastEnd &&
    !coverage.coversInstant("book", timeBase, isLastArrival && timeBase === "receive" ? provedNs : atNs);
  const lateNs = timeBase === "receive" && atNs !== undefined && last?.exchangeNs && nextExchangeNs
    ? atNs - nextExchangeNs - steadyOffsetOf(coverage, last.recvNs - last.exchangeNs)
    : 0n;
  return {
    ...book.depth(depth),
    sequence: last && BigInt(last.seq),
    tsRecvNs: last?.recvNs,
    gaps,
    isStale: isUncovered || !gaps.every((gap) => isMended(gap) || isProvedAfter(gap)),
    isPastEnd,
    lateMs: lateNs > JITTER_NS ? msOf(lateNs) : 0,
  };
}
