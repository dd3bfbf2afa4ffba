// A loss of stored lines is stated by the lines on both sides of it. Where lines were imported, filled or
// merged, those may be of any time. An addition's claim also rests on lines, and must not outlive them.
import { withAdded } from "../../core/added_coverage.ts";
import {
  concerns,
  earliest,
  gapEndedAt,
  gapStartingAt,
  latest,
  type Moment,
  spanOfGap,
} from "../../core/coverage.ts";
import { compare, exact, higher } from "../../core/decimal.ts";
import { type Gap, type StreamName, STREAMS } from "../../core/events.ts";
import { boundsOfGap } from "../../core/incoming.ts";
import type { Span } from "../../core/spans.ts";
import type { LostRange } from "../format/addition_log.ts";
import { unlessDamaged } from "../persist_error.ts";
import {
  firstLineIn,
  type HeldAddition,
  lastLineIn,
  rangeOf,
  rangesBetween,
  type SeqRange,
} from "./additions.ts";
import { isLoss, NEVER_COPIED } from "./loss.ts";
import type { SymbolView } from "./symbol_view.ts";

/** The numbers of the stored lines that a gap stands for; undefined for a gap in which none were stored. */
export function lostRangeOf(gap: Gap): LostRange | undefined {
  const { afterSequence: after, untilSequence: until } = gap;
  if (!(isLoss(gap) || NEVER_COPIED.includes(gap.cause)) || after === undefined) return undefined;
  if (until === undefined) return { afterSeq: exact(after) };
  return until > after ? { afterSeq: exact(after), untilSeq: exact(until) } : undefined;
}

/** The parts of some ranges that lie within another. */
const within = (ranges: readonly SeqRange[], [after, until]: SeqRange): SeqRange[] =>
  ranges.map(([from, to]): SeqRange => [higher(from, after), to < until ? to : until])
    .filter(([from, to]) => higher(0, from) < to);

const cameAfter = ({ knownLosses = [] }: HeldAddition, lost: LostRange): boolean =>
  knownLosses.some(({ afterSeq, untilSeq }) =>
    afterSeq === lost.afterSeq && (untilSeq ?? lost.untilSeq) === lost.untilSeq
  );

/** A loss as one gap for the recorded lines, and one for each addition that had lines in it. */
function partsOfLoss(
  view: SymbolView,
  gap: Gap,
  lost: LostRange,
  additions: readonly HeldAddition[],
  recordedTo: (stream: StreamName) => Moment | undefined,
): Gap[] {
  const [after, until] = [lost.afterSeq, lost.untilSeq ?? Infinity];
  const own = rangesBetween(additions);
  const parts = STREAMS.filter((stream) => concerns(gap, stream)).map((stream) => {
    const sidesIn = (ranges: readonly SeqRange[]) => ({
      before: unlessDamaged(() => lastLineIn(view, stream, within(ranges, [-1, after]))),
      next: unlessDamaged(() => firstLineIn(view, stream, within(ranges, [until, Infinity]))),
    });
    const between = (from: Moment, to: Moment): Gap =>
      gapEndedAt({ ...gap, stream, ...gapStartingAt(from) }, latest([from, to]));
    const added = additions.flatMap((addition) => {
      const ends = addition.extents[stream];
      if (!ends || cameAfter(addition, lost) || within([rangeOf(addition)], [after, until]).length === 0) {
        return [];
      }
      const { before, next } = sidesIn([rangeOf(addition)]);
      return between(before ?? ends[0], next ?? ends[1]);
    });
    if (within(own, [after, until]).length === 0) return { added, recorded: [], isAsStated: false };
    const [sides, anySides] = [sidesIn(own), sidesIn([[-1, Infinity]])];
    const isAsStated = gap.toNs === undefined ||
      (sides.before?.seq === anySides.before?.seq && sides.next?.seq === anySides.next?.seq);
    if (isAsStated) return { added, recorded: [{ ...gap, stream }], isAsStated };
    const [from, to] = boundsOfGap(gap);
    const end = sides.next ?? recordedTo(stream) ?? to;
    return { added, recorded: [between(sides.before ?? earliest([from, end]), end)], isAsStated };
  });
  return [
    ...parts.every(({ isAsStated }) => isAsStated) ? [gap] : parts.flatMap(({ recorded }) => recorded),
    ...parts.flatMap(({ added }) => added),
  ];
}

/** Gaps in order of time, less those that lie within another. */
function outermost(gaps: readonly Gap[]): Gap[] {
  const spanOf = (gap: Gap): Span => spanOfGap(gap, "exchange");
  const sorted = gaps.toSorted((a, b) =>
    compare(spanOf(a)[0], spanOf(b)[0]) || compare(spanOf(b)[1], spanOf(a)[1])
  );
  const reached = new Map<Gap["stream"], bigint>();
  return sorted.filter((gap) =>
    spanOf(gap)[1] > (reached.get(gap.stream) ?? -1n) && reached.set(gap.stream, spanOf(gap)[1])
  );
}

/**
 * The gaps of a loss, at the times of the lines that were lost. They are healed only by an addition that
 * did not rest on those lines: one that was stored before them, or after they were lost.
 */
export function placeLoss(
  view: SymbolView,
  gap: Gap,
  additions: readonly HeldAddition[],
  recordedTo: (stream: StreamName) => Moment | undefined,
): Gap[] {
  const lost = lostRangeOf(gap)!;
  const spans = additions.filter((each) => each.untilSeq <= lost.afterSeq || cameAfter(each, lost))
    .flatMap((each) => each.spans);
  const gaps = outermost(partsOfLoss(view, gap, lost, additions, recordedTo));
  return withAdded(view.folder.id, { claims: [], gaps }, spans).gaps.filter(({ cause }) =>
    cause === gap.cause
  );
}
