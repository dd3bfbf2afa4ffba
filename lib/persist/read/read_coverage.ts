import { withAdded } from "../../core/added_coverage.ts";
import {
  type Claim,
  Coverage,
  earliest,
  type Evidence,
  latest,
  type Moment,
  momentOf,
  spanOfGap,
} from "../../core/coverage.ts";
import { type Exact, higher } from "../../core/decimal.ts";
import { type Gap, type StreamName, STREAMS } from "../../core/events.ts";
import { earlier, later } from "../../core/spans.ts";
import { type Period, readPeriods } from "../format/evidence_log.ts";
import { wasCheckedByFirstRelease } from "../format/first_release.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { type BadLineHandler, readGaps } from "../format/gap_log.ts";
import {
  additionsOf,
  firstLineIn,
  type HeldAddition,
  lastLineIn,
  rangesBetween,
  type SeqRange,
} from "./additions.ts";
import { knownRemovedPosition, type LastPosition, lastSeqOf } from "./ends.ts";
import { findHoles } from "./holes.ts";
import { isLoss, NEVER_COPIED } from "./loss.ts";
import { lostRangeOf, placeLoss } from "./lost_additions.ts";
import type { Landmark } from "./neighbours.ts";
import { unlessDamaged } from "../persist_error.ts";
import { placeGaps } from "./place_gaps.ts";
import { type SymbolView, withView } from "./symbol_view.ts";

/** A line that arrived this long before the first evidence is not the one that gave it. */
const JUST_BEFORE_NS = 1_000_000_000n;

/** What a stream's own lines show. */
interface Lines {
  readonly first?: Landmark;
  readonly last?: Landmark;
  /** The last sequence number, also where retention has removed its line; -1 for none. */
  readonly lastSeq: Exact;
  /** The same with the lines that were added, which do not count for the fields above. */
  readonly reachedSeq: Exact;
  /** Whether there are such lines above one number, up to another. */
  hasAnyIn(range: SeqRange): boolean;
}

/** When the venue sent a line, going by the difference of the clocks at `mark`. */
function whenSent(line: Moment, mark: Moment | undefined): Moment {
  const sentNs = mark ? line.exchange + mark.receive - mark.exchange : line.receive;
  return { exchange: line.exchange, receive: earlier(sentNs, line.receive) };
}

/**
 * The recorder notes a stream's first evidence a moment after the event itself. This moves the start
 * of a first period back to that event's arrival. A live subscription carries trades from any event on.
 */
function startingAtFirstLine(period: Period, lines: Record<StreamName, Lines>): Period {
  const { stream, evidence, from, afterSeq } = period;
  const firsts = (stream === "trades" && evidence === "liveness" ? STREAMS : [stream]).flatMap((name) =>
    lines[name].first ?? []
  );
  const { receive } = earliest(firsts);
  const isJustBefore = from && afterSeq < 0 && receive < from.receive &&
    from.receive - receive < JUST_BEFORE_NS;
  return isJustBefore ? { ...period, from: { ...from, receive } } : period;
}

/** The claim of lines that came with no record of their evidence. */
function unrecordedClaim(
  stream: StreamName,
  lines: Record<StreamName, Lines>,
  hasIds: boolean,
): Claim | undefined {
  const evidence: Evidence = hasIds ? "ids" : "assumed";
  const ends = (hasIds ? [stream] : STREAMS).flatMap((name) => [lines[name].first, lines[name].last])
    .filter((line) => line !== undefined);
  if (ends.length === 0 || lines[stream].lastSeq < 0) return undefined;
  return { stream, evidence, from: earliest(ends), to: latest(ends) };
}

/** A stream's periods as claims, with `unrecorded` for the lines that other writers put between them. */
function claimsOf(periods: readonly Period[], lines: Lines, unrecorded: Claim | undefined): Claim[] {
  const claims: Claim[] = [];
  const addUnrecorded = (to: Moment | undefined): void =>
    void (unrecorded &&
      claims.push({ ...unrecorded, from: claims.at(-1)?.to ?? unrecorded.from, to: to ?? unrecorded.to }));
  let seq: Exact = -1;
  for (const period of periods) {
    if (period.afterSeq > seq && lines.hasAnyIn([seq, period.afterSeq])) addUnrecorded(period.from);
    const isLast = period === periods.at(-1);
    const ownsLastLine = isLast && lines.lastSeq > period.afterSeq &&
      !(period.isEnded && lines.lastSeq > period.untilSeq);
    // After a power loss, the evidence may speak of lines that never reached the device.
    const ends = [
      !isLast || lines.reachedSeq >= period.untilSeq ? period.to : undefined,
      ownsLastLine && lines.last ? whenSent(lines.last, period.to) : undefined,
    ].filter((end) => end !== undefined);
    let from = period.from ?? claims.at(-1)?.to ?? lines.first;
    // There is no book before its first line, whose exchange time may be an estimate of its own.
    if (from && lines.first && period.stream === "book") {
      from = { ...from, exchange: later(from.exchange, lines.first.exchange) };
    }
    if (from && ends.length > 0) {
      // Only the exchange's clock tells which end is the later one, as ours may have stepped back between them.
      const to = ends.reduce((a, b) => b.exchange > a.exchange ? b : a);
      const { stream, evidence, provedTo } = period;
      if (!provedTo || to !== period.to) claims.push({ stream, evidence, from, to });
      else {
        claims.push({ stream, evidence, from, to: provedTo });
        claims.push({ stream, evidence: "liveness", from: provedTo, to });
      }
    }
    seq = ownsLastLine ? lines.lastSeq : period.untilSeq;
  }
  if (lines.lastSeq > seq) addUnrecorded(undefined);
  return claims;
}

function boundsOf(gap: Gap): Moment[] {
  return (gap.toNs === undefined ? [0] : [0, 1]).map((end) => momentOf((base) => spanOfGap(gap, base)[end]));
}

/** Nothing is claimed for the time that retention has removed, or that a copy never got. */
function floorOf(
  removed: LastPosition,
  gaps: readonly Gap[],
  first: Moment | undefined,
): Moment | undefined {
  // Where the very first lines are lost, nothing tells when they began, so their gap has no length.
  const isAtStart = (gap: Gap): boolean =>
    NEVER_COPIED.includes(gap.cause) || (isLoss(gap) && gap.toNs === gap.fromNs);
  const ends = gaps.filter((gap) => gap.afterSequence === 0n && isAtStart(gap))
    .map((gap) => boundsOf(gap).at(-1)!);
  if (removed.recvNs) {
    const exchange = removed.exchangeNs || (first ? removed.recvNs - first.receive + first.exchange : 0n);
    ends.push({ receive: removed.recvNs, exchange });
  }
  return ends.length > 0 ? latest(ends) : undefined;
}

function coverageOf(
  view: SymbolView,
  periods: readonly Period[],
  stated: readonly Gap[],
  additions: readonly HeldAddition[],
): Coverage {
  const { folder } = view;
  const ownRanges = rangesBetween(additions);
  const removed = knownRemovedPosition(folder, view.removedUpTo);
  const [book, trades] = STREAMS.map((stream): Lines => {
    const [first, last] = [firstLineIn, lastLineIn].map((find) =>
      unlessDamaged(() => find(view, stream, ownRanges))
    );
    // A copy may never have got a quiet stream's last line. Its evidence for the time after that line holds all the same.
    const until = periods.findLast((period) => period.stream === stream)?.untilSeq ?? -1;
    const wasNeverCopied = stated.some((gap) =>
      NEVER_COPIED.includes(gap.cause) && gap.afterSequence! < until && until <= gap.untilSequence!
    );
    const lastSeq = wasNeverCopied && !(last && last.seq > until) ? until : last?.seq ?? removed.seq[stream];
    if (additions.length === 0) return { first, last, lastSeq, reachedSeq: lastSeq, hasAnyIn: () => true };
    const hasAnyIn = ([after, upTo]: SeqRange): boolean => {
      const ranges = ownRanges.filter(([, end]) => end > after).map((
        [start, end],
      ): SeqRange => [higher(start, after), end]);
      return (unlessDamaged(() => firstLineIn(view, stream, ranges))?.seq ?? Infinity) <= upTo;
    };
    return { first, last, lastSeq, reachedSeq: higher(lastSeq, lastSeqOf(view.segments, stream)), hasAnyIn };
  });
  const lines = { book, trades };
  const first = trades.first ?? book.first;
  const hasIds = wasCheckedByFirstRelease(folder.id.venue) &&
    [book.first, book.last, trades.first, trades.last].every((line) => !line || line.venueSeq !== undefined);
  const found = [...placeGaps(view, stated, hasIds, first), ...findHoles(view, stated).map(({ gap }) => gap)];
  const isPlacedAnew = (gap: Gap): boolean => additions.length > 0 && lostRangeOf(gap) !== undefined;
  const gaps = found.filter((gap) => !isPlacedAnew(gap));
  const losses = found.filter(isPlacedAnew).flatMap((gap) =>
    placeLoss(view, gap, additions, (stream) => periods.findLast((period) => period.stream === stream)?.to)
  );

  const floor = floorOf(removed, [...gaps, ...losses], first);
  const kept = (moment: Moment): Moment => floor ? latest([moment, floor]) : moment;
  const claims = STREAMS.flatMap((stream) =>
    claimsOf(
      periods.filter((period) => period.stream === stream).map((period) =>
        startingAtFirstLine(period, lines)
      ),
      lines[stream],
      unrecordedClaim(stream, lines, hasIds),
    )
      .filter(({ to }, i, all) => !floor || to.receive >= floor.receive || i === all.length - 1)
  ).map((claim) => ({ ...claim, from: kept(claim.from), to: kept(claim.to) }));
  const isRecorded = periods.length > 0;
  const added = additions.flatMap(({ spans }) => spans);
  return new Coverage(folder.id, {
    streams: STREAMS.filter((stream) =>
      lines[stream].lastSeq >= 0 || periods.some((period) => period.stream === stream) ||
      additions.some(({ extents, spans }) => extents[stream] || spans.some((span) => span.stream === stream))
    ),
    ...withAdded(folder.id, { claims, gaps }, added, losses),
    bounds: isRecorded ? [...gaps, ...losses].flatMap(boundsOf).map(kept) : [],
    // Earlier releases never asked about silence, and a long time without a trade is no sign of a fault.
    watched: isRecorded || added.length > 0 ? STREAMS : ["book"],
  });
}

/** A stored symbol's coverage, from its evidence, its gaps and the ends of its lines. */
export function readCoverage(folder: SymbolFolder, onBadLine?: BadLineHandler): Coverage {
  // A running recorder states a gap before the lines that follow it, and those before its evidence.
  // Reading in the opposite order can therefore never find a claim without the gaps inside it.
  const periods = readPeriods(folder);
  return withView(
    folder,
    (view) => coverageOf(view, periods, readGaps(folder, onBadLine), additionsOf(view, onBadLine)),
  );
}
