import { type Exact, exact, higher } from "../../core/decimal.ts";
import { messageOf } from "../../core/errors.ts";
import { type StreamName, STREAMS } from "../../core/events.ts";
import { Row } from "../../core/row.ts";
import { later } from "../../core/spans.ts";
import { joinNs } from "../../core/time.ts";
import { readText } from "../../host/disk.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { Fields, parseLine } from "../format/line_parser.ts";
import { linesBackward } from "../format/whole_end.ts";
import { Block } from "../index/blocks.ts";
import { attempt, badLine, unlessDamaged } from "../persist_error.ts";
import type { StoreSegment } from "./segment.ts";

/** How far a symbol's data goes. */
export interface LastPosition {
  /** The last sequence number of each stream; -1 for none. */
  readonly seq: Record<StreamName, Exact>;
  readonly recvNs: bigint;
  /** 0 in a removal mark of an earlier release. */
  readonly exchangeNs: bigint;
}

/** A view, or some of its segments. */
export interface Segments {
  readonly segments: readonly StoreSegment[];
}

const NO_REACH: LastPosition = { seq: { book: -1, trades: -1 }, recvNs: 0n, exchangeNs: 0n };

export function encodeLastPosition({ seq, recvNs, exchangeNs }: LastPosition): string {
  return `{"schema":1,"book_seq":${seq.book},"trades_seq":${seq.trades},"ts_recv_ns":${recvNs},"ts_exchange_ns":${exchangeNs}}\n`;
}

/** How far the data went that retention has removed. */
export function lastRemovedPosition(folder: SymbolFolder, mark = 0): LastPosition {
  if (mark === 0) return NO_REACH;
  const path = folder.removalMark(mark);
  const text = attempt("read", path, () => readText(folder.disk, path));
  if (!text) return NO_REACH;
  try {
    const fields = new Fields(text);
    const seq = { book: exact(fields.signed("book_seq")), trades: exact(fields.signed("trades_seq")) };
    return {
      seq,
      recvNs: fields.integer("ts_recv_ns"),
      exchangeNs: fields.optionalInteger("ts_exchange_ns") ?? 0n,
    };
  } catch (error) {
    throw badLine(path, 1, messageOf(error));
  }
}

/** The same, for those who can do without a mark that is damaged. */
export const knownRemovedPosition = (folder: SymbolFolder, mark?: number): LastPosition =>
  unlessDamaged(() => lastRemovedPosition(folder, mark)) ?? NO_REACH;

/** The last line of a segment's stream that can be read. */
function lastRowOf(segment: StoreSegment, stream: StreamName): Row | undefined {
  const end = segment.end(stream);
  if (end === 0) return undefined;
  const row = new Row(segment.folder.id);
  row.isTrade = stream === "trades";
  try {
    for (const { text } of linesBackward(segment.piece(stream).file(), end)) {
      try {
        parseLine(text, row);
        return row;
      } catch {
        // Blank, or malformed: reading the stream reports that with its place.
      }
    }
  } finally {
    segment.release(stream);
  }
}

/** A stream's first line that can be read. `isWanted` may pass over some, such as those that restate the book. */
export function firstRowOf(
  { segments }: Segments,
  stream: StreamName,
  isWanted: (row: Row) => boolean = () => true,
): Row | undefined {
  for (const segment of segments) {
    if (segment.end(stream) === 0) continue;
    const lines = segment.lines(stream);
    lines.onBadLine = () => {};
    while (lines.advance()) if (isWanted(lines.row)) return lines.row;
  }
}

/** The last line of a stream in the newest segment that has one. */
export function newestRowOf({ segments }: Segments, stream: StreamName): Row | undefined {
  const segment = segments.findLast((candidate) => candidate.end(stream) > 0);
  return segment && lastRowOf(segment, stream);
}

/** A stream's highest number in the newest segment that has a line; -1 for none. The index spares unpacking. */
export function lastSeqOf(segments: readonly StoreSegment[], stream: StreamName): Exact {
  for (const segment of segments.toReversed()) {
    const seq = segment.summary(stream)?.seqMax ?? unlessDamaged(() => lastRowOf(segment, stream))?.seq ?? -1;
    if (seq >= 0) return seq;
  }
  return -1;
}

/** How far `segments` and the data before them go. Where a file is damaged, its index stands in for it. */
export function lastPositionOf(segments: readonly StoreSegment[], before: LastPosition): LastPosition {
  const seq = { ...before.seq };
  let { recvNs, exchangeNs } = before;
  for (const stream of STREAMS) {
    for (const segment of segments.toReversed()) {
      const row = unlessDamaged(() => lastRowOf(segment, stream));
      const indexed = unlessDamaged(() => segment.indexed(stream)) ?? new Block();
      if (!row && indexed.isEmpty) continue;
      seq[stream] = higher(seq[stream], higher(indexed.seqMax, row?.seq ?? -1));
      recvNs = later(recvNs, row ? joinNs(row.recvMs, row.recvNanosInMs) : joinNs(indexed.recvMax, 0));
      exchangeNs = later(
        exchangeNs,
        row ? joinNs(row.exchangeMs, row.exchangeNanosInMs) : joinNs(indexed.exchangeMax, 0),
      );
      // Where the last line is a late one, only the index knows how far the others go.
      if (segment.folder.disk.stat(segment.folder.file("additions"))) {
        recvNs = later(recvNs, joinNs(Math.max(0, indexed.recvMax), 0));
        exchangeNs = later(exchangeNs, joinNs(Math.max(0, indexed.exchangeMax), 0));
      }
      break;
    }
  }
  return { seq, recvNs, exchangeNs };
}
