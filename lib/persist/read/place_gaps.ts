import { concerns, JITTER_NS, type Moment } from "../../core/coverage.ts";
import { add, exact } from "../../core/decimal.ts";
import { type Gap, type StreamName, STREAMS } from "../../core/events.ts";
import { earlier, later } from "../../core/spans.ts";
import { msOf } from "../../core/time.ts";
import { type Landmark, Neighbours } from "./neighbours.ts";
import { unlessDamaged } from "../persist_error.ts";
import type { SymbolView } from "./symbol_view.ts";

// A gap line without exchange times comes from an earlier release, a collector or a program. The lines
// around it place it on the exchange's clock. If the recorder wrote those lines, they also show where
// the gap really began: earlier releases began it at the last frame's arrival, however late that was.

/** How many messages after a gap are tried for one whose exchange time is the venue's own. */
const SNAPSHOTS_PASSED = 3;

const offsetOf = ({ receive, exchange }: Moment): bigint => exchange > 0n ? receive - exchange : 0n;

class GapPlacer {
  readonly #bySequence: Record<StreamName, Neighbours>;
  readonly #byTime: Neighbours[];
  readonly #hasIds: boolean;
  /** The steady difference of the clocks at the start, for a gap that no line follows. */
  readonly #firstOffset: bigint | undefined;

  constructor(view: SymbolView, hasIds: boolean, first: Moment | undefined) {
    const [book, trades] = STREAMS.map((stream) => new Neighbours(view, stream, "sequence"));
    this.#bySequence = { book, trades };
    this.#byTime = STREAMS.map((stream) => new Neighbours(view, stream, "receive"));
    this.#hasIds = hasIds;
    this.#firstOffset = first && offsetOf(first);
  }

  /** Moves a gap's start back to the sending of the last good event; undefined if the lines cannot tell that. */
  corrected(gap: Gap): Gap | undefined {
    if (gap.afterSequence === undefined) return undefined;
    const streams = STREAMS.filter((stream) => concerns(gap, stream));
    const [book, trade] = STREAMS.map((stream) =>
      streams.includes(stream) ? this.#bySequence[stream].around(exact(gap.afterSequence!)).before : undefined
    );
    // Ids show a loss of trades by a gap of its own. Without ids, the last event of either stream is a sign of life.
    const last = book && (this.#hasIds || !trade || book.seq > trade.seq) ? book : trade;
    if (last?.venueSeq === undefined || last.exchange === 0n || last.receive > gap.fromNs + JITTER_NS) {
      return undefined;
    }
    const { next, offset = this.#firstOffset ?? offsetOf(last) } = this.#following(gap, streams);
    // Trades whose ids continue have lost nothing, so their gap cannot be too short.
    const mayContinue = this.#hasIds && gap.stream === "trades" && gap.firstMissingId === undefined;
    if (mayContinue && next?.venueSeq === add(last.venueSeq, 1)) return undefined;
    const sentNs = last.exchange + offset;
    const fromNs = earlier(gap.fromNs, sentNs < last.receive - JITTER_NS ? sentNs : last.receive);
    const start = { fromNs, fromExchangeNs: last.exchange };
    if (gap.toNs === undefined) return { ...gap, ...start };
    // A clock that stepped back left a gap of no length, with the next line before it.
    const isEndedByNext = next && (next.receive <= gap.toNs || (this.#hasIds && gap.stream === "trades" &&
      gap.firstMissingId !== undefined));
    const toNs = isEndedByNext && next.receive > fromNs ? next.receive : gap.toNs;
    const toExchangeNs = isEndedByNext && !next.isSnapshot ? next.exchange : toNs - offset;
    return { ...gap, ...start, toNs, toExchangeNs: later(last.exchange, toExchangeNs) };
  }

  /** Leaves a gap as it is stored, and gives it the exchange times that the nearest lines suggest. */
  translated(gap: Gap): Gap {
    const exchangeAt = (ns: bigint): bigint => {
      const near = this.#byTime.flatMap((lines) => Object.values(lines.around(msOf(ns))))
        .filter((line) => line !== undefined);
      const distance = ({ receive }: Moment): number => Math.abs(Number(receive - ns));
      const [nearest] = near.sort((a, b) => distance(a) - distance(b));
      return later(0n, ns - (nearest ? offsetOf(nearest) : 0n));
    };
    const fromExchangeNs = exchangeAt(gap.fromNs);
    return gap.toNs === undefined
      ? { ...gap, fromExchangeNs }
      : { ...gap, fromExchangeNs, toExchangeNs: later(fromExchangeNs, exchangeAt(gap.toNs)) };
  }

  /** The first line after a gap, and the difference of the clocks there. A snapshot may have no time of the venue's. */
  #following(gap: Gap, streams: readonly StreamName[]): { next?: Landmark; offset?: bigint } {
    if (gap.untilSequence === undefined) return {};
    for (const stream of streams) {
      const next = this.#bySequence[stream].around(exact(gap.untilSequence)).after;
      let timed = next;
      for (let i = 0; timed?.isSnapshot && i < SNAPSHOTS_PASSED; i++) {
        timed = this.#bySequence[stream].around(timed.seq).after;
      }
      if (next) return { next, offset: timed && offsetOf(timed) };
    }
    return {};
  }
}

/** Gives every gap its times on both clocks. `hasIds` says that the recorder checked the venue's ids. */
export function placeGaps(view: SymbolView, gaps: readonly Gap[], hasIds: boolean, first?: Moment): Gap[] {
  const placer = new GapPlacer(view, hasIds, first);
  return gaps.map((gap) =>
    gap.fromExchangeNs === undefined
      ? unlessDamaged(() => placer.corrected(gap) ?? placer.translated(gap)) ?? gap
      : gap
  );
}
