import { Levels } from "../../book/levels.ts";
import type { Exact } from "../../core/decimal.ts";
import type { Row } from "../../core/row.ts";
import { earlier } from "../../core/spans.ts";
import { copyTimes, Instant, joinNs, type TimeBase, timesOf, U64_END } from "../../core/time.ts";
import { type Block, totalOf } from "../index/blocks.ts";
import { additionsOf, rangeOf, rangesBetween, type SeqRange } from "./additions.ts";
import type { Segments } from "./ends.ts";
import { LineCursor, type StreamCursor } from "./line_cursor.ts";
import type { StoreSegment } from "./segment.ts";
import { SortedCursor } from "./sorted_cursor.ts";
import type { SymbolView } from "./symbol_view.ts";

/** The book of a segment at its last sound checkpoint among `blocks`, and the byte where that lies. */
export function lastCheckpoint(
  segment: StoreSegment,
  blocks: readonly Block[],
): { book: Levels; end: number } {
  for (const block of blocks.toReversed()) {
    const book = segment.checkpoint(block);
    if (book) return { book, end: block.end };
  }
  return { book: new Levels(), end: 0 };
}

/** A book, with the last event that went into it; that is absent if there was none. */
export interface BookState {
  readonly book: Levels;
  readonly last?: { readonly seq: Exact; readonly recvNs: bigint; readonly exchangeNs: bigint };
  /** The exchange time of the event after it, if its segment has one. */
  readonly nextExchangeNs?: bigint;
}

function isInOrder(segment: StoreSegment, from: number): boolean {
  const blocks = segment.blocks("book");
  if (!totalOf(blocks).isSorted) return false;
  const lines = segment.lines("book", Math.max(from, blocks.at(-1)?.end ?? 0));
  lines.onBadLine = () => {};
  for (let seq = blocks.at(-1)?.seqMax ?? 0; lines.skim(); seq = lines.row.seq) {
    if (lines.row.seq < seq) return false;
  }
  return true;
}

/** The book just before the first event after `atNs`, or at the end, wherever late lines have put that. */
export function bookAt(view: SymbolView, atNs?: bigint, base: TimeBase = "receive"): BookState {
  const late = additionsOf(view).filter(({ isLate, extents }) => isLate && extents.book);
  if (late.length === 0) return bookInRange(view, EVERY_SEQ, atNs, base);
  const limitNs = atNs ?? U64_END;
  const candidates = [
    ...rangesBetween(late).map((range) => ({ range, untilNs: limitNs })),
    ...late.filter(({ extents }) => extents.book![0][base] <= limitNs)
      .map((addition) => ({
        range: rangeOf(addition),
        untilNs: earlier(limitNs, addition.extents.book![1][base]),
      })),
  ];
  let best = { state: { book: new Levels() } as BookState, ns: -1n };
  for (const { range, untilNs } of candidates.sort((a, b) => Number(b.untilNs - a.untilNs))) {
    if (untilNs < best.ns) break;
    const state = bookInRange(view, range, atNs, base);
    const ns = state.last && state.last.seq > range[0]
      ? state.last[base === "exchange" ? "exchangeNs" : "recvNs"]
      : -1n;
    if (ns > best.ns) best = { state, ns };
  }
  return best.state;
}

export const EVERY_SEQ: SeqRange = [-1, Infinity];

/**
 * The book in stored order, just before the first event of a range that is after `atNs`, or at the range's
 * end. Each segment starts with a whole book and has checkpoints, so the work does not depend on how much came before.
 */
export function bookInRange(
  view: Segments & Pick<SymbolView, "folder">,
  [afterSeq, untilSeq]: SeqRange,
  atNs?: bigint,
  base: TimeBase = "receive",
): BookState {
  const until = atNs === undefined ? undefined : new Instant(atNs, base);
  const isPast = (row: Row): boolean =>
    row.seq > untilSeq || (until !== undefined && row.seq > afterSeq && until.offsetOf(row) > 0);
  const segment = view.segments.findLast((candidate) => {
    if (candidate.end("book") === 0) return false;
    const summary = candidate.summary("book");
    if (
      summary &&
      (summary.seqMin > untilSeq || (until && summary.seqMin > afterSeq && summary.firstMs(base) > until.ms))
    ) return false;
    const lines = candidate.lines("book");
    return lines.advance() && !isPast(lines.row);
  });
  if (!segment) return { book: new Levels() };
  const blocks = segment.blocks("book");
  // The block in which a range begins has the times of the lines before it too, so the next one speaks for it.
  const reaches = (block: Block | undefined): boolean =>
    !block || block.seqMax > untilSeq || block.lastMs(base) >= (until?.ms ?? Infinity);
  const later = blocks.findIndex((block, i) =>
    block.seqMax > afterSeq
      ? reaches(block) && (block.seqMin > afterSeq || block.seqMax > untilSeq || reaches(blocks[i + 1]))
      : block.seqMax > untilSeq
  );
  // The last block is replayed even if it has a checkpoint, to learn the last event exactly.
  const start = lastCheckpoint(
    segment,
    blocks.slice(0, Math.max(0, (later < 0 ? blocks.length : later) - 1)),
  );
  const isSorted = isInOrder(segment, start.end);
  const book = isSorted ? start.book : new Levels();
  const pieces = [segment.piece("book", isSorted ? start.end : 0)];
  const lines: StreamCursor = new (isSorted ? LineCursor : SortedCursor)(view.folder.id, "book", pieces);
  const { row } = lines;
  let seq: Exact = -1;
  const times = timesOf(0n, 0n);
  let hasNext;
  while ((hasNext = lines.advance()) && !isPast(row)) {
    book.applyRow(row);
    ({ seq } = row);
    copyTimes(row, times);
  }
  const last = {
    seq,
    recvNs: joinNs(times.recvMs, times.recvNanosInMs),
    exchangeNs: joinNs(times.exchangeMs, times.exchangeNanosInMs),
  };
  return {
    book,
    last: seq < 0 ? undefined : last,
    nextExchangeNs: hasNext && row.seq <= untilSeq
      ? joinNs(row.exchangeMs, row.exchangeNanosInMs)
      : undefined,
  };
}
