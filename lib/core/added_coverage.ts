// How data that was imported or fetched later changes the coverage of what was there.
// It goes by the exchange's clock, which is the only one that all sources share.
import {
  type Claim,
  concerns,
  EVIDENCE,
  gapEndedAt,
  gapStartingAt,
  JITTER_NS,
  latest,
  type Moment,
  spanOfGap,
} from "./coverage.ts";
import { type Gap, STREAMS, type SymbolId } from "./events.ts";
import { type AddedSpan, boundsOfGap, gapBetween, ID_SLACK_NS } from "./incoming.ts";
import { earlier, later, Spans } from "./spans.ts";
import { DAY_MS, joinNs, msOf } from "./time.ts";

/** The cause of the gap between two stretches of data, one of which was imported. */
export const NOT_IMPORTED = "not-imported";
/** The cause of the gap from the last event of a file that is cut off to the end of its days. */
export const CUT_OFF = "cut-off";

const byStart = (a: Claim, b: Claim): number => Number(a.from.exchange - b.from.exchange);

function continues(before: AddedSpan, next: AddedSpan): boolean {
  if (before.evidence !== next.evidence) return false;
  // Ids that start again are no continuation, though they lie below the last one.
  if (before.ids && next.ids) return next.ids[0] <= before.ids[1] + 1n && next.ids[0] >= before.ids[0];
  return next.from.exchange <= before.to.exchange ||
    (before.lastDay !== undefined && next.firstDay === before.lastDay + 1);
}

/** One stream's spans in order, with those made one whose ids or days follow one another. */
function joined(spans: readonly AddedSpan[]): AddedSpan[] {
  const all: AddedSpan[] = [];
  for (const next of spans.toSorted(byStart)) {
    const before = all.findLast(({ evidence }) => evidence === next.evidence);
    if (!before || !continues(before, next)) all.push(next);
    else {
      const holds = (a: Claim, b: Claim): boolean =>
        a.from.exchange <= b.from.exchange && a.to.exchange >= b.to.exchange;
      const ids = before.ids && next.ids
        ? [before.ids[0], later(before.ids[1], next.ids[1])] as const
        : (holds(before, next) ? before.ids : undefined) ?? (holds(next, before) ? next.ids : undefined);
      const { lastDay } = next.to.exchange >= before.to.exchange ? next : before;
      all[all.indexOf(before)] = { ...before, to: latest([before.to, next.to]), ids, lastDay };
    }
  }
  return all;
}

/** What a span that is proved leaves of a gap in the same stream. */
function restOfGap(gap: Gap, span: AddedSpan): Gap[] {
  const [from, to] = boundsOfGap(gap);
  const { firstMissingId: first, lastMissingId: last } = gap;
  const ids = first !== undefined && last !== undefined ? span.ids : undefined;
  const isApart = ids
    ? ids[1] < first! || ids[0] > last! || span.to.exchange < from.exchange - ID_SLACK_NS ||
      span.from.exchange > to.exchange + ID_SLACK_NS
    : span.to.exchange <= from.exchange || span.from.exchange >= to.exchange;
  if (isApart) return [gap];
  // Nothing tells where in the gap our clock stepped, so by that clock each rest is then the whole gap.
  const stepNs = to.receive - from.receive - (to.exchange - from.exchange);
  const hasStep = gap.openedNs !== undefined || stepNs > JITTER_NS || stepNs < -JITTER_NS;
  const within = (at: Moment, outerEnd: Moment, slackNs: bigint): Moment => {
    const exchange = later(from.exchange, earlier(to.exchange, at.exchange));
    const receive = later(
      from.receive,
      earlier(to.receive, from.receive + exchange - from.exchange + slackNs),
    );
    return { exchange, receive: hasStep ? outerEnd.receive : receive };
  };
  const rest: Gap[] = [];
  if (ids ? ids[0] > first! : span.from.exchange > from.exchange) {
    rest.push(
      gapEndedAt(
        { ...gap, ...ids && { lastMissingId: ids[0] - 1n } },
        within(span.from, to, later(0n, stepNs)),
      ),
    );
  }
  if (ids ? ids[1] < last! : span.to.exchange < to.exchange) {
    const start = gapStartingAt(within(span.to, from, earlier(0n, stepNs)));
    rest.push({ ...gap, ...ids && { firstMissingId: ids[1] + 1n }, ...start });
  }
  return rest;
}

/** A gap less what has since been proved whole. Data that is only assumed to be whole lifts no gap. */
export function healed(gap: Gap, spans: readonly AddedSpan[]): Gap[] {
  const parts = STREAMS.filter((stream) => concerns(gap, stream)).map((stream) => {
    const own: Gap = { ...gap, stream };
    const rest = spans.filter((span) => span.stream === stream && span.evidence === "ids")
      .reduce((gaps, span) => gaps.flatMap((each) => restOfGap(each, span)), [own]);
    return { rest, isUntouched: rest[0] === own };
  });
  return parts.every(({ isUntouched }) => isUntouched) ? [gap] : parts.flatMap(({ rest }) => rest);
}

/**
 * A cut-off gap less what other files have brought since. It tells of one copy of a file and not of the venue, so
 * assumed data lifts it too. The spans must not be joined, as a file's own span ends where its cut-off gap begins.
 */
export function restOfCutOff(gap: Gap, spans: readonly AddedSpan[]): Gap[] {
  if (gap.cause !== CUT_OFF) return [gap];
  const fromMs = msOf(spanOfGap(gap, "exchange")[0]);
  return spans.filter(({ stream, evidence, to }) =>
    stream === gap.stream && evidence === "assumed" && msOf(to.exchange) > fromMs
  ).reduce((gaps, span) => {
    // A file of whole days also speaks for the time after its last event.
    const endNs = span.lastDay === undefined ? 0n : joinNs((span.lastDay + 1) * DAY_MS, 0);
    const to = latest([span.to, { exchange: endNs, receive: endNs }]);
    return gaps.flatMap((each) => restOfGap(each, { ...span, to }));
  }, [gap]);
}

/** The parts of a span that another claim does not hold. */
function spanOutside(span: AddedSpan, { from, to }: Pick<Claim, "from" | "to">): AddedSpan[] {
  if (to.exchange < span.from.exchange || from.exchange > span.to.exchange) return [span];
  return [
    ...span.from.exchange < from.exchange ? [{ ...span, to: from, lastDay: undefined }] : [],
    ...span.to.exchange > to.exchange ? [{ ...span, from: to, firstDay: undefined }] : [],
  ];
}

/** The gaps between neighbouring claims, as far as no other gap states them. */
function gapsBetween(
  id: SymbolId,
  claims: readonly AddedSpan[],
  recorded: ReadonlySet<Claim>,
  gaps: readonly Gap[],
): Gap[] {
  const stated = new Spans();
  for (const gap of gaps) stated.add(spanOfGap(gap, "exchange"));
  return claims.slice(1).flatMap((next, i) => {
    const before = claims[i];
    const hole = [before.to.exchange, next.from.exchange] as const;
    const ids = before.ids && next.ids && next.ids[0] > before.ids[1] + 1n &&
      { firstMissingId: before.ids[1] + 1n, lastMissingId: next.ids[0] - 1n };
    if ((recorded.has(before) && recorded.has(next)) || hole[0] > hole[1] || (hole[0] === hole[1] && !ids)) {
      return [];
    }
    const at = (ns: bigint): Moment =>
      ns === hole[1] ? next.from : { exchange: ns, receive: before.to.receive + ns - hole[0] };
    return stated.outside(hole).map(([from, to]) =>
      gapBetween(at(from), at(to), {
        ...id,
        stream: next.stream,
        cause: NOT_IMPORTED,
        ...from === hole[0] && to === hole[1] && ids,
      })
    );
  });
}

/** The claims and gaps of a symbol together with those of what was added to it. No span heals `losses`. */
export function withAdded(
  id: SymbolId,
  own: { claims: readonly Claim[]; gaps: readonly Gap[] },
  added: readonly AddedSpan[],
  losses: readonly Gap[] = [],
): { claims: readonly Claim[]; gaps: readonly Gap[] } {
  if (added.length === 0) return { claims: own.claims, gaps: [...own.gaps, ...losses] };
  const spans = STREAMS.flatMap((stream) => joined(added.filter((span) => span.stream === stream)));
  const uncut = own.gaps.flatMap((gap) => restOfCutOff(gap, added));
  const gaps = [...uncut.flatMap((gap) => healed(gap, spans)), ...losses];
  const claims = STREAMS.flatMap((stream) => {
    const all: AddedSpan[] = own.claims.filter((claim) => claim.stream === stream);
    // The stronger evidence speaks for a time that two spans hold.
    const strongestFirst = spans.filter((span) => span.stream === stream)
      .sort((a, b) => EVIDENCE.indexOf(a.evidence) - EVIDENCE.indexOf(b.evidence));
    for (const span of strongestFirst) {
      const touching = all.filter(({ from, to, ids }) =>
        from.exchange <= span.to.exchange && to.exchange >= span.from.exchange &&
        // Two runs of ids may meet in one instant, with ids missing between them.
        !(ids && span.ids && (from.exchange === span.to.exchange || to.exchange === span.from.exchange))
      );
      all.push(
        ...touching.reduce((parts, claim) => parts.flatMap((part) => spanOutside(part, claim)), [span]),
      );
    }
    all.sort(byStart);
    gaps.push(...gapsBetween(id, all, new Set(own.claims), gaps.filter((gap) => concerns(gap, stream))));
    return all;
  });
  return { claims, gaps };
}
