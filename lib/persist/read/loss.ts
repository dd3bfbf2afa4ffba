import { gapEndedAt, gapStartingAt, type Moment } from "../../core/coverage.ts";
import { compare, type Exact, higher, subtract } from "../../core/decimal.ts";
import { type Gap, type StreamName, STREAMS, type SymbolId } from "../../core/events.ts";
import type { Row } from "../../core/row.ts";
import { later } from "../../core/spans.ts";
import { unlessDamaged } from "../persist_error.ts";
import { firstRowOf, knownRemovedPosition, newestRowOf, type Segments } from "./ends.ts";
import { type Landmark, landmarkOf } from "./neighbours.ts";
import type { StoreSegment } from "./segment.ts";
import type { SymbolView } from "./symbol_view.ts";

/** The cause of a gap where a file, or the end of one, is absent. */
export const MISSING = "missing";
/** The cause of a gap where stored lines cannot be read, or cannot be right. */
export const DAMAGED = "damaged";

/** The causes of the gaps in which a copy lacks what its source had. */
export const NEVER_COPIED = ["retention", "expired"];

/** Whether stored events were lost in a gap. The lines around it then need not fit together. */
export const isLoss = ({ cause }: Gap): boolean => cause === MISSING || cause === DAMAGED;

function find(
  segments: readonly StoreSegment[],
  read: (one: Segments) => Row | undefined,
): Landmark | undefined {
  for (const segment of segments) {
    const row = unlessDamaged(() => read({ segments: [segment] }));
    if (row) return landmarkOf(row);
  }
}

/** The lines on both sides of a place between two segments. Damaged files are passed over. */
export class Edges {
  readonly #view: SymbolView;

  constructor(view: SymbolView) {
    this.#view = view;
  }

  /** A stream's last line in the segments before this index. */
  before(index: number, stream: StreamName): Landmark | undefined {
    return find(this.#view.segments.slice(0, index).reverse(), (one) => newestRowOf(one, stream));
  }

  /** A stream's first line from this index on. The book is whole again from the lines that restate it. */
  from(index: number, stream: StreamName): Landmark | undefined {
    return find(this.#view.segments.slice(index), (one) => firstRowOf(one, stream));
  }

  /** The same, without the lines that restate the book. */
  firstEventFrom(index: number, stream: StreamName): Landmark | undefined {
    return find(this.#view.segments.slice(index), (one) => firstRowOf(one, stream, (row) => !row.opening));
  }

  /** The last line of either stream before this index, or else the last that retention has removed. */
  lastBefore(index: number): Landmark | undefined {
    const { folder, marks, segments } = this.#view;
    const mark = marks.findLast((id) => id < (segments[index]?.id ?? Infinity));
    const { seq, recvNs: receive, exchangeNs } = knownRemovedPosition(folder, mark);
    const removed = {
      seq: higher(seq.book, seq.trades),
      receive,
      exchange: exchangeNs || receive,
      venueSeq: undefined,
      isSnapshot: false,
    };
    return bySeq(STREAMS.map((stream) => this.before(index, stream))).at(-1) ??
      (removed.seq < 0 ? undefined : removed);
  }

  /** The last number before a stream goes on from this index. In a copy, the other stream may go on sooner. */
  lastSeqBefore(index: number, stream: StreamName): Exact {
    const [own, next] = [this.firstEventFrom(index, stream), this.firstFrom(index)!];
    const restated = this.from(index, stream);
    const isRestated = restated !== undefined && restated.seq !== own?.seq;
    return higher(subtract(next.seq, 1), isRestated ? restated.seq : 0);
  }

  /** The first event of either stream from this index on. */
  firstFrom(index: number): Landmark | undefined {
    return bySeq(STREAMS.map((stream) => this.firstEventFrom(index, stream)))[0];
  }
}

const bySeq = (lines: (Landmark | undefined)[]): Landmark[] =>
  lines.filter((line) => line !== undefined).sort((a, b) => compare(a.seq, b.seq));

/** Where lines are lost: the last good moment before them, the first after them, and the numbers between. */
export interface Loss extends Pick<Gap, "cause" | "detail"> {
  readonly stream: StreamName;
  readonly from: Moment | undefined;
  /** Absent for a loss whose effect lasts. */
  readonly to: Moment | undefined;
  readonly afterSeq: Exact;
  readonly untilSeq: Exact;
}

export function gapOfLoss(id: SymbolId, { stream, cause, detail, from, to, afterSeq, untilSeq }: Loss): Gap {
  const afterSequence = BigInt(higher(0, afterSeq));
  const gap = {
    ...id,
    stream,
    cause,
    detail,
    afterSequence,
    ...gapStartingAt(from ?? to ?? { receive: 0n, exchange: 0n }),
  };
  return to ? { ...gapEndedAt(gap, to), untilSequence: later(afterSequence, BigInt(untilSeq)) } : gap;
}
