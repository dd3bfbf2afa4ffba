import { concerns, momentOf } from "../../core/coverage.ts";
import { add, type Exact, exact, higher, subtract } from "../../core/decimal.ts";
import { type Gap, type StreamName, STREAMS } from "../../core/events.ts";
import { joinNs } from "../../core/time.ts";
import { unlessDamaged } from "../persist_error.ts";
import { firstRowOf, knownRemovedPosition, lastSeqOf, newestRowOf } from "./ends.ts";
import { DAMAGED, Edges, gapOfLoss, MISSING } from "./loss.ts";
import { landmarkOf } from "./neighbours.ts";
import { StoreSegment } from "./segment.ts";
import type { SymbolView } from "./symbol_view.ts";

// A copy of a running store takes each file at another moment, and may miss those that a rotation
// moves. What it lacks shows in the segments' numbers, and in the recorder's, which rise by 1.

/** The end of a file that is checked though the commit vouches for it. */
const CHECKED_BYTES = 1 << 16;
/** The causes of stored gaps that may stand for a hole. */
const STATING = [MISSING, DAMAGED, "retention", "expired", "restart"];

/** Lines that a store lacks, though no stored gap says so. */
export interface Hole {
  readonly gap: Gap;
  /** The file that should be there, if a whole one is absent and retention did not remove it. */
  readonly missingPath?: string;
}

class HoleFinder {
  readonly holes: Hole[] = [];
  readonly #view: SymbolView;
  readonly #edges: Edges;
  readonly #openIndex: number;

  constructor(view: SymbolView) {
    this.#view = view;
    this.#edges = new Edges(view);
    this.#openIndex = view.segments.length - 1;
  }

  findAbsentSegments(): void {
    const { segments, removedUpTo } = this.#view;
    segments.forEach((segment, i) => {
      const previousId = segments[i - 1]?.id ?? removedUpTo;
      if (segment.id > previousId + 1) {
        for (const stream of this.#streamsOf(segment.id - 1)) {
          this.#addAbsent("file", stream, segment.id - 1, i, i);
        }
      }
      for (const stream of STREAMS) {
        if (!segment.lacks(stream)) continue;
        const stated = segment.statedSummary(stream);
        const hadLines = stated ? stated.end > 0 : this.#skipsNumbers(i, stream);
        if (hadLines) this.#addAbsent("file", stream, segment.id, i, i + 1);
      }
    });
  }

  /** Finds the newest closed segments absent, and one open file older than the other. */
  findInOpenSegment(): void {
    const { commit, openSegment: open } = this.#view;
    const hasSize = (isSo: (end: number, size: number) => boolean): boolean =>
      commit !== undefined && STREAMS.every((stream) => isSo(open.end(stream), commit.sizes[stream]));
    const isSameSegment = commit?.segment === open.id;
    const isExact = commit?.state === "closed" && hasSize((end, size) => end === size);
    // Files without a commit or a closed segment are another program's, or were put together by hand.
    if ((isSameSegment && isExact) || (!commit && open.id === 1)) return;
    const lacking = this.#lackingBeforeOpen(isExact);
    // Where the commit names this very segment, a power loss may have taken its first lines.
    const kind = isSameSegment && !this.#opensLater() ? "start" : "file";
    for (const stream of lacking) this.#addAbsent(kind, stream, open.id, this.#openIndex, this.#openIndex);
    this.#findShortEnd(lacking, isSameSegment && hasSize((end, size) => end >= size));
  }

  /** The streams that lack lines between the closed segments and the open one. */
  #lackingBeforeOpen(isExact: boolean): StreamName[] {
    const { commit, folder, openSegment: open } = this.#view;
    const index = this.#openIndex;
    const newest = this.#view.segments.at(-2);
    // Where the segment before is unreadable, nothing shows how far it went.
    const isUnreadable = (stream: StreamName): boolean =>
      !newest!.summary(stream) &&
      unlessDamaged(() => newestRowOf({ segments: [newest!] }, stream) ?? true) === undefined;
    if (newest && STREAMS.some(isUnreadable)) return [];
    const closedSeq = this.#closedSeq();
    const lastSeq = higher(closedSeq.book, closedSeq.trades);
    const opening = firstRowOf({ segments: [open] }, "book");
    const [first, firstTrade] = [this.#edges.firstFrom(index), this.#edges.from(index, "trades")];
    const streams = this.#streamsOf(open.id);
    if (opening && this.#opensLater()) {
      return streams.filter((stream) =>
        stream === "book" || !(firstTrade && firstTrade.seq <= add(lastSeq, 1))
      );
    }
    const isCommitLater = commit !== undefined && commit.segment > open.id;
    if (first?.venueSeq !== undefined) {
      const skips = first.seq > add(higher(0, lastSeq), 1) && (lastSeq >= 0 || isCommitLater);
      return skips ? streams.filter((stream) => stream === "trades" || !opening?.opening) : [];
    }
    const indexed = new StoreSegment(folder, open.id).statedSummary("trades")?.seqMax ?? -1;
    const isAfterIndexed = indexed >= 0 && firstTrade !== undefined && firstTrade.seq > indexed;
    return isCommitLater && (isExact || !first || isAfterIndexed) ? streams : [];
  }

  #findShortEnd(lacking: readonly StreamName[], isCommitSound: boolean): void {
    const { folder, commit, openSegment: open, segments } = this.#view;
    const lasts = STREAMS.map((stream) => newestRowOf({ segments: [open] }, stream));
    const ahead = (lasts[0]?.seq ?? -1) > (lasts[1]?.seq ?? -1) ? 0 : 1;
    const [stream, short, last] = [STREAMS[ahead], STREAMS[1 - ahead], lasts[ahead]];
    if (last?.venueSeq === undefined || last.opening) return;
    const closedSeq = this.#closedSeq();
    const stated = lacking.includes(short) ? this.holes.map(({ gap }) => exact(gap.untilSequence!)) : [];
    const afterSeq = [closedSeq.book, closedSeq.trades, lasts[1 - ahead]?.seq ?? -1, ...stated].reduce(
      higher,
    );
    const trustedBytes = isCommitSound
      ? Math.min(commit!.sizes[stream], open.end(stream) - CHECKED_BYTES)
      : 0;
    const jump = firstJump(open, stream, afterSeq, trustedBytes);
    if (jump === undefined) return;
    const from = this.#edges.before(segments.length, short);
    // A symbol that has never had the other stream was given its numbers by a program.
    if (
      !from && closedSeq[short] < 0 && !commit?.sizes[short] && !folder.disk.stat(folder.file("evidence"))
    ) return;
    const detail = `${short}.jsonl ends before ${stream}.jsonl`;
    const first = this.#edges.firstEventFrom(this.#openIndex, stream)!;
    const loss = {
      stream: short,
      cause: MISSING,
      detail,
      from: from ?? this.#edges.firstFrom(0),
      to: landmarkOf(last),
      afterSeq,
      untilSeq: last.seq,
    };
    this.holes.push({ gap: gapOfLoss(folder.id, loss) });
    if (stream === "trades" && jump === first.seq && !lacking.includes(stream)) {
      this.#addAbsent("start", stream, open.id, this.#openIndex, this.#openIndex, subtract(first.seq, 1));
    }
  }

  /** Whether the open segment restates a later book than the closed ones end with. */
  #opensLater(): boolean {
    const first = firstRowOf({ segments: [this.#view.openSegment] }, "book");
    return first !== undefined && first.opening && first.seq > this.#closedSeq().book;
  }

  #closedSeq(): Record<StreamName, Exact> {
    const { folder, segments, marks } = this.#view;
    const removed = knownRemovedPosition(folder, marks.at(-1)).seq;
    const [book, trades] = STREAMS.map((stream) =>
      higher(removed[stream], lastSeqOf(segments.slice(0, -1), stream))
    );
    return { book, trades };
  }

  /** The streams that an absent segment may have had. */
  #streamsOf(id: number): StreamName[] {
    const { folder, segments } = this.#view;
    return STREAMS.filter((stream) =>
      lastSeqOf(segments, stream) >= 0 || new StoreSegment(folder, id).statedSummary(stream)?.end
    );
  }

  /** Whether the recorder's numbers show that a segment without an index had the stream which it lacks. */
  #skipsNumbers(index: number, lacked: StreamName): boolean {
    const stream = lacked === "book" ? "trades" : "book";
    const segment = this.#view.segments[index];
    const [last, next] = [this.#edges.before(index + 1, stream), this.#edges.firstFrom(index + 1)];
    if (last?.venueSeq === undefined || !this.#streamsOf(segment.id).includes(lacked)) return false;
    const afterSeq = this.#edges.lastBefore(index)?.seq ?? 0;
    return (next !== undefined && next.seq > add(higher(afterSeq, last.seq), 1)) ||
      unlessDamaged(() => firstJump(segment, stream, afterSeq, 0)) !== undefined;
  }

  /** The file of a segment's stream, or the start of the open one, is absent: between the indexes `from` and `to`. */
  #addAbsent(
    kind: "file" | "start",
    stream: StreamName,
    id: number,
    from: number,
    to: number,
    untilSeq?: Exact,
  ): void {
    const { folder, segments, marks } = this.#view;
    const isRemoved = id <= (marks.at(-1) ?? 0);
    const edges = this.#edges;
    const path = `${folder.closedStream(id, stream)}.zst`;
    const [before, next, end] = [
      edges.lastBefore(from),
      edges.firstFrom(to),
      edges.lastBefore(segments.length),
    ];
    const stated = kind === "file" ? new StoreSegment(folder, id).statedSummary(stream) : undefined;
    // With nothing before it, only its index can say when the file began.
    const start = stated?.end && from === 0
      ? momentOf((clock) => joinNs(stated.firstMs(clock), 0))
      : undefined;
    const gap = gapOfLoss(folder.id, {
      stream,
      cause: isRemoved ? "retention" : MISSING,
      detail: kind === "file"
        ? `${folder.relative(path)} is absent`
        : `lines before ${stream}.jsonl are absent`,
      from: edges.before(from, stream) ?? before ?? start ?? edges.firstFrom(from),
      to: edges.from(to, stream) ?? next ?? end ?? { receive: 0n, exchange: 0n },
      afterSeq: before?.seq ?? 0,
      untilSeq: untilSeq ?? (next ? edges.lastSeqBefore(to, stream) : end?.seq ?? 0),
    });
    this.holes.push({ gap, missingPath: isRemoved || kind === "start" ? undefined : path });
  }
}

/** The first number above `afterSeq` that does not follow the one before it. The first `trustedBytes` are not read. */
function firstJump(
  segment: StoreSegment,
  stream: StreamName,
  afterSeq: Exact,
  trustedBytes: number,
): Exact | undefined {
  const start = segment.blocks(stream).findLast((block) => block.seqMax <= afterSeq)?.end ?? 0;
  const lines = segment.lines(stream, Math.max(start, trustedBytes));
  lines.onBadLine = () => {};
  for (let previous = trustedBytes > start ? undefined : afterSeq; lines.skim();) {
    const { seq } = lines.row;
    if (previous !== undefined && seq > add(higher(0, previous), 1)) return seq;
    previous = higher(seq, afterSeq);
  }
}

/** What a store lacks beyond its `stated` gaps, as a copy of a running one may. It reads only the ends of files. */
export function findHoles(view: SymbolView, stated: readonly Gap[]): Hole[] {
  const finder = new HoleFinder(view);
  finder.findAbsentSegments();
  unlessDamaged(() => finder.findInOpenSegment());
  return finder.holes.filter(({ gap: hole }) =>
    !stated.some((gap) =>
      STATING.includes(gap.cause) && concerns(gap, hole.stream as StreamName) &&
      gap.afterSequence! <= hole.afterSequence! &&
      (gap.untilSequence ?? Infinity) >= hole.untilSequence!
    )
  );
}
