import type { Depth } from "../book/depth.ts";
import type { Gap } from "../core/events.ts";
import type { TimeBase } from "../core/time.ts";
import { bookAt } from "./book_at.ts";
import type { SymbolFolder } from "./folder.ts";
import { readGaps } from "./gap_log.ts";
import { withView } from "./symbol_view.ts";

/** A book from the store, with what is known to be missing from it. */
export interface StoredBook extends Depth {
  /** The number of the last book event in it; absent if there was none by that time. */
  readonly sequence?: bigint;
  /** When that event arrived, in Unix nanoseconds. */
  readonly tsRecvNs?: bigint;
  /** The gaps in the book stream that began before this moment. */
  readonly gaps: readonly Gap[];
  /** Whether one of them had not ended by then, so that the real book may have been another. */
  readonly isStale: boolean;
  /** Whether the time asked for lies after the symbol's last event. */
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

export function readStoredBook(folder: SymbolFolder, { atNs, timeBase, depth }: BookOptions): StoredBook {
  const { book, last, isPastEnd } = withView(folder, (view) => ({
    ...bookAt(view, atNs, timeBase),
    isPastEnd: atNs !== undefined && timeBase !== "exchange" && atNs > view.reach().recvNs,
  }));
  const moment = timeBase === "exchange" && atNs !== undefined ? last?.recvNs ?? 0n : atNs;
  const gaps = readGaps(folder).filter((gap) =>
    gap.stream !== "trades" && gap.fromNs < (moment ?? gap.fromNs + 1n)
  );
  const isMended = ({ toNs, untilSequence }: Gap): boolean =>
    toNs !== undefined && last !== undefined &&
    (untilSequence === undefined ? (moment ?? toNs) >= toNs : last.seq > untilSequence);
  const sequence = last && BigInt(last.seq);
  return {
    ...book.depth(depth),
    sequence,
    tsRecvNs: last?.recvNs,
    gaps,
    isStale: !gaps.every(isMended),
    isPastEnd,
  };
}
