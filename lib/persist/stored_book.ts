import type { Depth } from "../book/depth.ts";
import { concerns, spanOfGap } from "../core/coverage.ts";
import type { Gap } from "../core/events.ts";
import type { TimeBase } from "../core/time.ts";
import { bookAt } from "./book_at.ts";
import type { SymbolFolder } from "./folder.ts";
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
}

/** Which book to read. */
export interface BookOptions {
  /** The time, in Unix nanoseconds; the end of the data by default. */
  readonly atNs?: bigint;
  /** Which time `atNs` means; `receive` by default. */
  readonly timeBase?: TimeBase;
  /** The levels of each side; all by default. */
  readonly depth?: number;
}

export function readStoredBook(folder: SymbolFolder, options: BookOptions): StoredBook {
  const { atNs, timeBase = "receive", depth } = options;
  const { book, last } = withView(folder, (view) => bookAt(view, atNs, timeBase));
  const coverage = readCoverage(folder);
  const endNs = coverage.extent(timeBase)?.[1];
  const isPastEnd = atNs !== undefined && endNs !== undefined && atNs > endNs;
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
  const isUncovered = atNs !== undefined && endNs !== undefined && !isPastEnd &&
    !coverage.coversInstant("book", timeBase, atNs);
  return {
    ...book.depth(depth),
    sequence: last && BigInt(last.seq),
    tsRecvNs: last?.recvNs,
    gaps,
    isStale: isUncovered || !gaps.every((gap) => isMended(gap) || isProvedAfter(gap)),
    isPastEnd,
  };
}
