import { concerns } from "../../core/coverage.ts";
import type { Exact } from "../../core/decimal.ts";
import { type Gap, type StreamName, STREAMS } from "../../core/events.ts";
import type { Row } from "../../core/row.ts";
import { joinNs, type TimeBase } from "../../core/time.ts";
import type { Block } from "../index/blocks.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { describeGap, gapKey, readGaps } from "../format/gap_log.ts";
import type { SeqRange } from "./additions.ts";
import { Bounds } from "./bounds.ts";
import { findHoles } from "./holes.ts";
import { LineCursor, type Piece, type StreamCursor } from "./line_cursor.ts";
import { PersistError } from "../persist_error.ts";
import { isLoss } from "./loss.ts";
import { readCoverage } from "./read_coverage.ts";
import { removalsBefore } from "./rejoin.ts";
import type { StoreSegment } from "./segment.ts";
import { SortedCursor } from "./sorted_cursor.ts";
import { SymbolView } from "./symbol_view.ts";

/** Which events to read. Every bound is inclusive, and an absent one is open. */
export interface ReadRange {
  /** The lowest sequence number. */
  readonly fromSequence?: bigint | number;
  /** The highest sequence number. */
  readonly toSequence?: bigint | number;
  /** The earliest time, in Unix nanoseconds. */
  readonly fromNs?: bigint;
  /** The latest time, in Unix nanoseconds. */
  readonly toNs?: bigint;
  /** Which time the bounds mean; `receive` by default. */
  readonly timeBase?: TimeBase;
  /** Reads past damage with a warning, and takes what is lost as a gap. By default damage is an error. */
  readonly skipDamage?: boolean;
}

export interface RowQuery extends ReadRange {
  readonly streams?: readonly StreamName[];
  /** Reads one stream as it lies in its files, without sorting. */
  readonly fileOrder?: boolean;
  /** Shows the lines that restate the book in every segment, not only in the oldest. */
  readonly allOpenings?: boolean;
  /** Reads only the lines in these ranges, which are in order. */
  readonly only?: readonly SeqRange[];
  readonly onGap?: (gap: Gap) => void;
  readonly onWarning?: (message: string) => void;
}

interface PlannedPiece extends Piece {
  /** Whether its opening lines are news to the reader, who has not seen the segment before it. */
  readonly showsOpening: boolean;
}

/** Where a reader that follows a recording has got to. */
interface Position {
  readonly segment: number;
  readonly ends: Record<StreamName, number>;
}

/** The order of a run of lines, found by skimming them. */
function orderOf(lines: LineCursor): Pick<Block, "isSorted" | "seqMin" | "seqMax"> | undefined {
  lines.onBadLine = () => {};
  if (!lines.skim()) return undefined;
  const seqMin = lines.row.seq;
  let seqMax = seqMin;
  for (; lines.skim(); seqMax = lines.row.seq) {
    if (lines.row.seq < seqMax) return { isSorted: false, seqMin, seqMax };
  }
  return { isSorted: true, seqMin, seqMax };
}

/** One symbol's rows by rising sequence number, book first on a tie. The index skips what is out of range. */
export class SymbolRows {
  /** Whether a row beyond the range was seen, so that following on can bring no more. */
  isPastRange = false;
  readonly #folder: SymbolFolder;
  readonly #query: RowQuery;
  readonly #bounds: Bounds;
  #view: SymbolView | undefined;
  #position: Position | undefined;
  #pieces: PlannedPiece[] = [];
  #book: StreamCursor | undefined;
  #trades: StreamCursor | undefined;
  /** The cursor whose row was handed out last; it moves on at the next call. */
  #given: StreamCursor | undefined;
  /** Gaps not yet crossed, the next one last. */
  #gaps: Gap[] = [];
  #bookLosses: Gap[] = [];
  #gapFileSizes = "";
  readonly #knownGaps = new Set<string>();

  constructor(folder: SymbolFolder, query: RowQuery) {
    this.#folder = folder;
    this.#query = query;
    this.#bounds = new Bounds(query);
  }

  /** The store as the last `refresh` saw it. */
  get view(): SymbolView {
    return this.#view!;
  }

  /** The text of the line that `next` gave last. */
  line(): Uint8Array {
    return this.#given!.line();
  }

  /** Looks at the store, for the first time or for what was appended since the last. */
  refresh(): void {
    this.close();
    const view = this.#view = new SymbolView(this.#folder);
    const oldest = view.segments[0].id;
    if (!this.#position) {
      for (const text of view.tornTails()) this.#query.onWarning?.(text);
      this.#noteLosses(view);
    } else if (oldest > this.#position.segment) {
      const message =
        `Retention removed part of "${this.#folder.path}" before it was read; read again to start from what is left.`;
      throw new PersistError("invalid-data", message, { path: this.#folder.path });
    }
    this.#loadGaps();
    const [book, trades] = STREAMS.map((stream) => this.#cursorFor(view, stream));
    const { openSegment } = view;
    this.#position = {
      segment: openSegment.id,
      ends: { book: openSegment.end("book"), trades: openSegment.end("trades") },
    };
    this.#book = book && this.#step(book) ? book : undefined;
    this.#trades = trades && this.#step(trades) ? trades : undefined;
  }

  /** The next row; undefined when the last `refresh` has no more. */
  next(): Row | undefined {
    const given = this.#given;
    if (given !== undefined && !this.#step(given)) {
      if (given === this.#book) this.#book = undefined;
      else this.#trades = undefined;
    }
    const book = this.#book;
    const trades = this.#trades;
    const next = this.#given = book !== undefined && (trades === undefined || book.row.seq <= trades.row.seq)
      ? book
      : trades;
    if (this.#gaps.length > 0) this.#crossGaps(next?.row);
    return next?.row;
  }

  close(): void {
    this.#view?.close();
    this.#view =
      this.#book =
      this.#trades =
      this.#given =
        undefined;
  }

  #step(cursor: StreamCursor): boolean {
    const { row } = cursor;
    while (cursor.advance()) {
      if (row.opening && !this.#pieces[cursor.pieceIndex].showsOpening) continue;
      if (this.#bounds.holds(row)) return true;
      if (this.#bounds.isPast(row)) this.isPastRange = true;
    }
    return false;
  }

  #cursorFor(view: SymbolView, stream: StreamName): StreamCursor | undefined {
    if (!(this.#query.streams ?? STREAMS).includes(stream)) return undefined;
    const pieces: PlannedPiece[] = [];
    const order = { isSorted: true, seqMax: -1 as Exact };
    const { segments } = view;
    const oldestWithBook = segments.findIndex((segment) => !segment.lacks("book"));
    segments.forEach((segment, i) => {
      if (segment.id < (this.#position?.segment ?? 0)) return;
      const start = segment.id === this.#position?.segment ? this.#position.ends[stream] : 0;
      const ranges: [number, number][] = [];
      for (const part of this.#partsOf(segment, stream, start)) {
        const known = this.#query.fileOrder
          ? undefined
          : part.block ?? orderOf(segment.lines(stream, part.from, part.to));
        if (known) {
          order.isSorted &&= known.isSorted && known.seqMin >= order.seqMax;
          order.seqMax = known.seqMax;
        }
        if (ranges.at(-1)?.[1] === part.from) ranges.at(-1)![1] = part.to;
        else ranges.push([part.from, part.to]);
      }
      const mend = stream === "book" && ranges[0]?.[0] === 0 && !this.#query.allOpenings
        ? removalsBefore(view, i, this.#bookLosses)
        : undefined;
      const showsOpening = this.#query.allOpenings || (!this.#position && i === oldestWithBook) ||
        mend !== undefined;
      if (mend) pieces.push({ ...mend, showsOpening });
      for (const [from, to] of ranges) pieces.push({ ...segment.piece(stream, from, to), showsOpening });
      segment.release(stream);
    });
    if (stream === "book") this.#pieces = pieces;
    return new (order.isSorted ? LineCursor : SortedCursor)(this.#folder.id, stream, pieces);
  }

  /** Notes where the book's lines do not follow one another. A reader who does not ask for gaps is warned. */
  #noteLosses(view: SymbolView): void {
    const stated = readGaps(this.#folder, () => {});
    const holes = findHoles(view, stated).map(({ gap }) => gap);
    const { onGap, onWarning, streams = STREAMS } = this.#query;
    for (const gap of onGap ? [] : holes) {
      if (this.#bounds.touchesGap(gap) && streams.some((stream) => concerns(gap, stream))) {
        onWarning?.(describeGap(gap));
      }
    }
    this.#bookLosses = [...stated.filter(isLoss), ...holes].filter((gap) => concerns(gap, "book"));
  }

  /** The byte ranges of a segment's stream that may hold rows in range, with their blocks where indexed. */
  *#partsOf(
    segment: StoreSegment,
    stream: StreamName,
    start: number,
  ): Generator<{ from: number; to: number; block?: Block }> {
    const summary = start === 0 ? segment.summary(stream) : undefined;
    if (summary && !this.#bounds.touches(summary)) {
      return void (this.isPastRange ||= !summary.isEmpty && this.#bounds.precedes(summary));
    }
    // A segment keeps the blocks that it has read, so a long range must not ask for them.
    if (summary && this.#bounds.covers(summary)) return yield { from: 0, to: summary.end, block: summary };
    let covered = start;
    for (const block of start === 0 ? segment.blocks(stream) : []) {
      if (this.#bounds.touches(block)) yield { from: block.start, to: block.end, block };
      else this.isPastRange ||= !block.isEmpty && this.#bounds.precedes(block);
      covered = block.end;
    }
    const end = segment.end(stream);
    if (covered < end) yield { from: covered, to: end };
  }

  #loadGaps(): void {
    if (!this.#query.onGap) return;
    const { disk } = this.#folder;
    const sizes = (["gaps.jsonl", "gaps.open"] as const).map((name) =>
      disk.stat(this.#folder.file(name))?.size
    ).join();
    if (sizes === this.#gapFileSizes) return;
    this.#gapFileSizes = sizes;
    const fresh = readCoverage(this.#folder).gaps.filter((gap) => {
      const key = `${gapKey(gap)} ${gap.afterSequence} ${gap.firstMissingId} ${gap.toNs}`;
      return this.#bounds.touchesGap(gap) && !this.#knownGaps.has(key) && this.#knownGaps.add(key);
    });
    const order = (a: Gap, b: Gap): number =>
      Number(
        (a.afterSequence ?? b.afterSequence ?? 0n) - (b.afterSequence ?? a.afterSequence ?? 0n) ||
          a.fromNs - b.fromNs,
      );
    this.#gaps = [...this.#gaps, ...fresh].sort(order).reverse();
  }

  #crossGaps(row: Row | undefined): void {
    for (let gap; (gap = this.#gaps.at(-1));) {
      const isAhead = row !== undefined &&
        (gap.afterSequence === undefined
          ? joinNs(row.recvMs, row.recvNanosInMs) <= gap.fromNs
          : row.seq <= gap.afterSequence);
      if (isAhead) return;
      this.#query.onGap!(this.#gaps.pop()!);
    }
  }
}
