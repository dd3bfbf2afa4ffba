import { Levels } from "../../book/levels.ts";
import type { Exact } from "../../core/decimal.ts";
import { copyTimes, Instant, joinNs, type TimeBase, timesOf } from "../../core/time.ts";
import { type Block, totalOf } from "../index/blocks.ts";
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

/**
 * The book just before the first event after `atNs`, or at the end. Each segment starts with a
 * whole book and has checkpoints, so the work does not depend on how much came before.
 */
export function bookAt(
  view: Segments & Pick<SymbolView, "folder">,
  atNs?: bigint,
  base: TimeBase = "receive",
): BookState {
  const until = atNs === undefined ? undefined : new Instant(atNs, base);
  const segment = view.segments.findLast((candidate) => {
    if (candidate.end("book") === 0) return false;
    if (until && (candidate.summary("book")?.firstMs(base) ?? 0) > until.ms) return false;
    const lines = candidate.lines("book");
    return lines.advance() && (!until || until.offsetOf(lines.row) <= 0);
  });
  if (!segment) return { book: new Levels() };
  const blocks = segment.blocks("book");
  const later = blocks.findIndex((block) => until !== undefined && block.lastMs(base) >= until.ms);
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
  while ((hasNext = lines.advance()) && (!until || until.offsetOf(row) <= 0)) {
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
    nextExchangeNs: hasNext ? joinNs(row.exchangeMs, row.exchangeNanosInMs) : undefined,
  };
}
