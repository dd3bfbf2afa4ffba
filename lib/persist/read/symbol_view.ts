import { type Exact, exact } from "../../core/decimal.ts";
import { type StreamName, STREAMS } from "../../core/events.ts";
import { Row } from "../../core/row.ts";
import { later } from "../../core/spans.ts";
import { joinNs } from "../../core/time.ts";
import { readText } from "../../host/disk.ts";
import { type Commit, readCommit } from "../format/commit.ts";
import { type DataFile, openPlain } from "../format/data_file.ts";
import type { SegmentListing, SymbolFolder } from "../format/folder.ts";
import { Fields, parseLine } from "../format/line_parser.ts";
import { attempt } from "../persist_error.ts";
import { type OpenStream, StoreSegment } from "./segment.ts";
import { linesBackward, wholeEnd } from "../format/whole_end.ts";

/** How far a symbol's data goes. */
export interface LastPosition {
  /** The last sequence number of each stream; -1 for none. */
  readonly seq: Record<StreamName, Exact>;
  readonly recvNs: bigint;
  /** 0 in a removal mark of an earlier release. */
  readonly exchangeNs: bigint;
}

const NO_REACH: LastPosition = { seq: { book: -1, trades: -1 }, recvNs: 0n, exchangeNs: 0n };

export function encodeLastPosition({ seq, recvNs, exchangeNs }: LastPosition): string {
  return `{"schema":1,"book_seq":${seq.book},"trades_seq":${seq.trades},"ts_recv_ns":${recvNs},"ts_exchange_ns":${exchangeNs}}\n`;
}

/** How far the data went that retention has removed. */
export function lastRemovedPosition(folder: SymbolFolder, removedUpTo: number): LastPosition {
  const text = removedUpTo > 0 ? readText(folder.disk, folder.removalMark(removedUpTo)) : undefined;
  if (!text) return NO_REACH;
  return attempt("read", folder.removalMark(removedUpTo), () => {
    const fields = new Fields(text);
    const seq = { book: exact(fields.signed("book_seq")), trades: exact(fields.signed("trades_seq")) };
    return {
      seq,
      recvNs: fields.integer("ts_recv_ns"),
      exchangeNs: fields.optionalInteger("ts_exchange_ns") ?? 0n,
    };
  });
}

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

/** A stream's first line that can be read. */
export function firstRowOf(view: SymbolView, stream: StreamName): Row | undefined {
  const lines = view.segments.find((segment) => segment.end(stream) > 0)?.lines(stream);
  if (lines) lines.onBadLine = () => {};
  return lines?.advance() ? lines.row : undefined;
}

/** The last line of a stream in the newest segment that has one. */
export function newestRowOf(view: SymbolView, stream: StreamName): Row | undefined {
  const segment = view.segments.findLast((candidate) => candidate.end(stream) > 0);
  return segment && lastRowOf(segment, stream);
}

/** How far `segments` go, or the data before them where they have no line of a stream. */
export function lastPositionOf(segments: readonly StoreSegment[], before: LastPosition): LastPosition {
  const seq = { ...before.seq };
  let { recvNs, exchangeNs } = before;
  for (const stream of STREAMS) {
    for (const segment of segments.toReversed()) {
      const row = lastRowOf(segment, stream);
      if (!row) continue;
      const { seqMax } = segment.indexed(stream);
      seq[stream] = seqMax > row.seq ? seqMax : row.seq;
      recvNs = later(recvNs, joinNs(row.recvMs, row.recvNanosInMs));
      exchangeNs = later(exchangeNs, joinNs(row.exchangeMs, row.exchangeNanosInMs));
      break;
    }
  }
  return { seq, recvNs, exchangeNs };
}

interface Glimpse {
  readonly commit: Commit | undefined;
  readonly listing: SegmentListing;
  readonly files: (DataFile | undefined)[];
  readonly sizes: number[];
}

function glimpse(folder: SymbolFolder): Glimpse {
  const commit = readCommit(folder);
  const listing = folder.listSegments();
  const files = STREAMS.map((stream) => {
    // In the middle of a rotation, a file is on its way to the closed segments, or there already.
    const moved = (): DataFile | undefined =>
      commit?.state === "rotating"
        ? openPlain(folder.disk, folder.closedStream(commit.segment, stream))
        : undefined;
    const first = moved();
    if (first) return first;
    const open = openPlain(folder.disk, folder.openStream(stream));
    const second = moved();
    if (second) open?.close();
    return second ?? open;
  });
  return { commit, listing, files, sizes: files.map((file) => file?.size() ?? 0) };
}

const ATTEMPTS = 200;

/** A symbol's segments at one moment. It holds whole messages only, whatever a writer is doing. */
export class SymbolView {
  readonly folder: SymbolFolder;
  /** Oldest first; the last is the open one. A number that is skipped stands here, and fails when read. */
  readonly segments: StoreSegment[] = [];
  readonly removedUpTo: number;
  readonly commit: Commit | undefined;

  constructor(folder: SymbolFolder) {
    this.folder = folder;
    const { commit, listing, files, sizes } = attempt("read", folder.path, () => {
      for (let tries = 1;; tries++) {
        const seen = glimpse(folder);
        // A single line is appended without a commit, so the first size is checked again as well.
        const isSteady = readCommit(folder)?.generation === seen.commit?.generation &&
          (seen.commit?.state === "writing" || (seen.files[0]?.size() ?? 0) === seen.sizes[0]);
        if (isSteady || tries === ATTEMPTS) return seen;
        for (const file of seen.files) file?.close();
      }
    });
    const openId = commit?.state === "rotating" ? commit.segment : listing.open;
    const isWriting = commit?.state === "writing" && commit.segment === openId;
    const open: Partial<Record<StreamName, OpenStream>> = {};
    try {
      STREAMS.forEach((stream, i) => {
        const file = files[i];
        const size = isWriting ? Math.min(sizes[i], commit.sizes[stream]) : sizes[i];
        const end = file ? wholeEnd(file, size) : 0;
        if (file) open[stream] = { file, end, tornBytes: size - end };
      });
    } catch (error) {
      for (const file of files) file?.close();
      throw error;
    }
    for (let id = listing.closed[0] ?? openId; id < openId; id++) {
      this.segments.push(new StoreSegment(folder, id));
    }
    this.segments.push(new StoreSegment(folder, openId, open));
    this.removedUpTo = listing.removedUpTo;
    this.commit = commit;
  }

  get openSegment(): StoreSegment {
    return this.segments.at(-1)!;
  }

  lastPosition(): LastPosition {
    return lastPositionOf(this.segments, lastRemovedPosition(this.folder, this.removedUpTo));
  }

  /** A sentence for each stream that ends in a torn line or half a message. */
  tornTails(): string[] {
    return STREAMS.flatMap((stream) => {
      const open = this.openSegment.open![stream];
      if (!open?.tornBytes) return [];
      return `"${open.file.path}" ends in an unfinished write of ${open.tornBytes} bytes at byte ${open.end}, ` +
        "which is not read; the next recording sets it aside.";
    });
  }

  close(): void {
    for (const segment of this.segments.splice(0)) segment.close();
  }
}

/** Runs `action` on a view and closes it. */
export function withView<T>(folder: SymbolFolder, action: (view: SymbolView) => T): T {
  const view = new SymbolView(folder);
  try {
    return action(view);
  } finally {
    view.close();
  }
}
