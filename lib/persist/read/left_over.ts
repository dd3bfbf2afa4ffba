import { type Exact, higher } from "../../core/decimal.ts";
import type { StreamName } from "../../core/events.ts";
import { Row } from "../../core/row.ts";
import { readRange } from "../../host/disk.ts";
import type { Commit } from "../format/commit.ts";
import type { DataFile } from "../format/data_file.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { parseLine } from "../format/line_parser.ts";
import { unlessDamaged } from "../persist_error.ts";
import { knownRemovedPosition, lastSeqOf, type Segments } from "./ends.ts";
import { LineCursor } from "./line_cursor.ts";
import type { StoreSegment } from "./segment.ts";

// A backup without deletion keeps an open file after the source has rotated it away, and any copy may
// take an open file just before a rotation. Such a file repeats the start of a closed segment.

/** Longer than any line that orderflow writes. */
const FIRST_LINE_BYTES = 512;

/** The closed segments of a symbol, and what else is known of it. */
interface Closed extends Segments {
  readonly folder: SymbolFolder;
  readonly marks: readonly number[];
  readonly commit: Commit | undefined;
}

function firstLineOf(file: DataFile): string {
  return new TextDecoder().decode(readRange(file, 0, FIRST_LINE_BYTES)).split("\n")[0];
}

function hasTwin(segments: readonly StoreSegment[], stream: StreamName, line: string, seq: Exact): boolean {
  return segments.some((segment) => {
    const { seqMin = seq, seqMax = seq } = segment.summary(stream) ?? {};
    if (seq < seqMin || seq > seqMax || segment.lacks(stream)) return false;
    const isTwin = unlessDamaged(() => firstLineOf(segment.piece(stream, 0, 0).file()) === line);
    segment.release(stream);
    return isTwin;
  });
}

/** Whether the first `end` bytes of an open file belong to a segment before the open one. */
export function isLeftOver(
  closed: Closed,
  openId: number,
  stream: StreamName,
  file: DataFile,
  end: number,
): boolean {
  const { folder, segments, marks, commit } = closed;
  if (end === 0 || openId === 1) return false;
  const line = firstLineOf(file);
  const first = Object.assign(new Row(folder.id), { isTrade: stream === "trades" });
  try {
    parseLine(line, first);
  } catch {
    // Reading the stream reports the line.
    return false;
  }
  const removed = knownRemovedPosition(folder, marks.at(-1)).seq;
  const lastOf = (name: StreamName): Exact => higher(lastSeqOf(segments, name), removed[name]);
  const isRecorded = first.venueSeq !== undefined;
  const last = isRecorded ? higher(lastOf("book"), lastOf("trades")) : lastOf(stream);
  if (first.seq > last) return false;
  // Lines that restate the book have the number of its last event, which is in the segment before.
  if (first.opening && first.seq >= lastOf("book")) {
    if (!isRecorded || !segments.at(-1)?.lacks("book")) return false;
    const lines = new LineCursor(folder.id, stream, [{ file: () => file, from: 0, to: end }]);
    lines.onBadLine = () => {};
    while (lines.advance()) if (!lines.row.opening) return lines.row.seq <= last;
    return false;
  }
  // A program may append numbers in any order. Only the recorder's are sure to rise.
  const isAsWritten = commit?.segment === openId && commit.sizes[stream] === end;
  return isAsWritten
    ? isRecorded && hasTwin(segments, stream, line, first.seq)
    : isRecorded || hasTwin(segments, stream, line, first.seq);
}
