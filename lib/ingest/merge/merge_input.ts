import {
  type Claim,
  concerns,
  Coverage,
  earliest,
  isRoutineWait,
  latest,
  type Moment,
  spanOfGap,
} from "../../core/coverage.ts";
import { type Exact, higher } from "../../core/decimal.ts";
import { type Gap, type StreamName, STREAMS, type SymbolId } from "../../core/events.ts";
import { type AddedSpan, boundsOfGap, claimOutside, type Extents, gapBetween } from "../../core/incoming.ts";
import type { RowIterator } from "../../core/row.ts";
import type { Times } from "../../core/time.ts";
import { systemDisk } from "../../host/disk.ts";
import { firstRowOf, readCoverage, SymbolFolder, withView } from "../../persist/internal.ts";
import { storedRows } from "../../source/stored_incoming.ts";

/** The trades or book messages whose times show a store's clock. */
const SAMPLE_ROWS = 2000;

/** One store's copy of a symbol, as far as it was written when the merge began. */
export class MergeInput {
  readonly root: string;
  readonly coverage: Coverage;
  /** Receive time less exchange time at its best, in milliseconds. */
  readonly latencyMs: number;
  /** What is added to its receive times, to put them on the first store's clock. */
  shiftMs = 0;
  readonly #folder: SymbolFolder;
  readonly #lastSeq: Exact;

  constructor(root: string, id: SymbolId) {
    this.root = root;
    const folder = this.#folder = new SymbolFolder(systemDisk, root, id);
    // A running recorder's lines come before their evidence, so these lines are all that the evidence speaks of.
    this.coverage = readCoverage(folder);
    const { seq } = withView(folder, (view) => view.lastPosition());
    this.#lastSeq = higher(seq.book, seq.trades);
    this.latencyMs = Math.min(...STREAMS.map((stream) => this.#leastLatencyMs(stream)));
  }

  /** Whether its trades have the venue's numbers, going by the first. */
  get hasTradeIds(): boolean {
    const first = withView(this.#folder, (view) => firstRowOf(view, "trades"));
    return !first || first.venueSeq !== undefined;
  }

  /** A stream's rows, with their receive times shifted. */
  rows(stream: StreamName): RowIterator {
    const rows = storedRows(this.#folder, stream, this.#lastSeq);
    return {
      next: (row = rows.next()) => (row && (row.recvMs += this.shiftMs), row),
      close: () => rows.close?.(),
    };
  }

  /** The times in which a stream is covered, in order. */
  covered(stream: StreamName): Claim[] {
    const { claims, gaps } = this.coverage;
    return claims.filter((claim) => claim.stream === stream).flatMap((claim) => claimOutside(claim, gaps))
      .map((claim) => ({
        stream,
        evidence: claim.evidence,
        from: this.shifted(claim.from),
        to: this.shifted(claim.to),
      }))
      .sort((a, b) => Number(a.from.exchange - b.from.exchange));
  }

  gaps(stream: StreamName): Gap[] {
    return this.coverage.gaps.filter((gap) => concerns(gap, stream));
  }

  shifted({ exchange, receive }: Moment): Moment {
    return { exchange, receive: receive + BigInt(this.shiftMs) * 1_000_000n };
  }

  #leastLatencyMs(stream: StreamName): number {
    const rows = this.rows(stream);
    let least = Infinity;
    try {
      for (let row, count = 0; count < SAMPLE_ROWS && (row = rows.next());) {
        // A snapshot's exchange time may be an estimate, and so is a filled trade's receive time.
        if (row.more || row.snapshot || row.isFilled) continue;
        least = Math.min(least, row.recvMs - row.exchangeMs);
        count++;
      }
    } finally {
      rows.close?.();
    }
    return least;
  }
}

/** One stream of the merged symbol. */
export interface MergedStream {
  readonly spans: readonly AddedSpan[];
  readonly gaps: readonly Gap[];
  readonly extent: Extents[StreamName];
  rows(): RowIterator;
}

/** Receive times that go back by less than this come of a change of store. More is a step of a clock, and stays. */
const CHANGEOVER_MS = 60_000;

/** Keeps the receive times of one stream from going back. */
export class ReceiveOrder {
  #ms = 0;
  #nanosInMs = 0;

  apply(times: Times): void {
    const backMs = this.#ms - times.recvMs;
    if (backMs < CHANGEOVER_MS && (backMs || this.#nanosInMs - times.recvNanosInMs) > 0) {
      times.recvMs = this.#ms;
      times.recvNanosInMs = this.#nanosInMs;
    }
    this.#ms = times.recvMs;
    this.#nanosInMs = times.recvNanosInMs;
  }
}

/** The cause of a time in which no store has the stream, and none says why. */
const NOT_RECORDED = "not-recorded";

/** A gap that all the stores have, with the cause that one of them gives. */
export function sharedGap(
  inputs: readonly MergeInput[],
  facts: Omit<Gap, "fromNs" | "cause"> & { stream: StreamName },
  from: Moment,
  to: Moment,
): Gap {
  const stated = inputs.flatMap((input) => input.gaps(facts.stream)).filter((gap) => {
    const [start, end] = spanOfGap(gap, "exchange");
    return start <= to.exchange && end >= from.exchange;
  });
  // The store that was the last to fail is why the data ends.
  const { cause = NOT_RECORDED, detail } = stated.filter((gap) => !isRoutineWait(gap))
    .sort((a, b) => Number(spanOfGap(b, "exchange")[0] - spanOfGap(a, "exchange")[0]))[0] ?? {};
  return gapBetween(from, to, { ...facts, cause, detail });
}

/** The stated gaps before the first covered moment and after the last, which no other store has made good. */
export function gapsAtEdges(
  inputs: readonly MergeInput[],
  id: SymbolId,
  stream: StreamName,
  spans: readonly Claim[],
): Gap[] {
  const bounds = inputs.flatMap((input) =>
    input.gaps(stream).filter((gap) => !isRoutineWait(gap) && gap.toNs !== undefined).flatMap(boundsOfGap)
      .map((at) => input.shifted(at))
  );
  if (bounds.length === 0) return [];
  const [start, end] = [earliest(bounds), latest(bounds)];
  const edges = spans.length === 0
    ? [[start, end]]
    : [[start, earliest(spans.map(({ from }) => from))], [latest(spans.map(({ to }) => to)), end]];
  return edges.filter(([from, to]) => from.exchange < to.exchange).map(([from, to]) =>
    sharedGap(inputs, { ...id, stream }, from, to)
  );
}
