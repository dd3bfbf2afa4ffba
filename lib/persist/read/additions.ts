import { earliest, latest, type Moment, momentOf } from "../../core/coverage.ts";
import { type Exact, higher } from "../../core/decimal.ts";
import { type StreamName, STREAMS } from "../../core/events.ts";
import type { Extents } from "../../core/incoming.ts";
import { type Addition, readAdditions } from "../format/addition_log.ts";
import type { BadLineHandler } from "../format/gap_log.ts";
import { unlessDamaged } from "../persist_error.ts";
import { firstRowOf, knownRemovedPosition, newestRowOf } from "./ends.ts";
import { type Landmark, landmarkOf, Neighbours } from "./neighbours.ts";
import type { SymbolView } from "./symbol_view.ts";

/** Sequence numbers above the first, up to the second. */
export type SeqRange = readonly [after: Exact, until: Exact];

/** An addition as far as the store holds it. */
export interface HeldAddition extends Addition {
  readonly untilSeq: Exact;
}

const known = new WeakMap<SymbolView, HeldAddition[]>();

/** Cuts an addition down to the lines that it has. The last instant may be only partly there, so it is not claimed. */
function cutShort(view: SymbolView, addition: Addition, lastSeq: Exact): HeldAddition {
  const extents: Extents = {};
  for (const stream of STREAMS) {
    const { before } = unlessDamaged(() => new Neighbours(view, stream, "sequence").around(lastSeq)) ?? {};
    const from = addition.extents[stream]?.[0];
    if (from && before && before.seq > addition.afterSeq) {
      extents[stream] = [
        from,
        momentOf((base) => before[base]),
      ];
    }
  }
  const spans = addition.spans.flatMap((span) => {
    const last = extents[span.stream]?.[1];
    if (!last || last.exchange <= span.from.exchange) return [];
    return span.to.exchange < last.exchange
      ? span
      : { ...span, to: momentOf((base) => last[base] - 1n), ids: undefined, lastDay: undefined };
  });
  return { ...addition, untilSeq: higher(addition.afterSeq, lastSeq), wasCut: true, extents, spans };
}

function held(view: SymbolView, additions: readonly Addition[]): HeldAddition[] {
  const { seq } = view.lastPosition();
  const lastSeq = higher(seq.book, seq.trades);
  const removed = knownRemovedPosition(view.folder, view.removedUpTo);
  const removedSeq = higher(removed.seq.book, removed.seq.trades);
  const floor = { receive: removed.recvNs, exchange: removed.exchangeNs };
  return additions.flatMap((stated, i) => {
    const isWhole = stated.untilSeq !== undefined &&
      (stated.untilSeq <= lastSeq || stated.untilSeq === stated.afterSeq);
    const nextSeq = additions[i + 1]?.afterSeq ?? Infinity;
    const addition = isWhole
      ? stated as HeldAddition
      : cutShort(view, stated, nextSeq < lastSeq ? nextSeq : lastSeq);
    if ((addition.sharesAfterSeq ?? addition.afterSeq) >= removedSeq) return addition;
    if (addition.untilSeq <= removedSeq && addition.afterSeq < removedSeq) return [];
    // Retention has taken its first lines, or older ones that its spans rest on.
    const spans = addition.spans.filter(({ to }) => to.exchange > floor.exchange)
      .map((span) =>
        span.from.exchange > floor.exchange
          ? span
          : { ...span, from: floor, ids: undefined, firstDay: undefined }
      );
    return { ...addition, spans };
  });
}

/** A view's additions, oldest first. Each is stored before its lines, so none of the view's is missed. */
export function additionsOf(view: SymbolView, onBadLine?: BadLineHandler): HeldAddition[] {
  if (!known.has(view)) {
    const stated = readAdditions(view.folder, onBadLine);
    known.set(view, stated.length === 0 ? [] : held(view, stated));
  }
  return known.get(view)!;
}

export const rangeOf = ({ afterSeq, untilSeq }: HeldAddition): SeqRange => [afterSeq, untilSeq];

/** The numbers that none of some additions has. */
export function rangesBetween(all: readonly HeldAddition[]): SeqRange[] {
  // One that has lost all of its lines may name a number that a later one has taken since.
  const additions = all.filter(({ afterSeq, untilSeq }) => afterSeq < untilSeq);
  return [...additions, undefined].map((
    next,
    i,
  ): SeqRange => [additions[i - 1]?.untilSeq ?? -1, next?.afterSeq ?? Infinity])
    .filter(([after, until]) => after < until);
}

/** The first line of a stream within some ranges. */
export function firstLineIn(
  view: SymbolView,
  stream: StreamName,
  ranges: readonly SeqRange[],
): Landmark | undefined {
  const lines = new Neighbours(view, stream, "sequence");
  for (const [after, until] of ranges) {
    const row = after < 0 ? firstRowOf(view, stream) : undefined;
    const line = after < 0 ? row && landmarkOf(row) : lines.around(after).after;
    if (!line || line.seq <= until) return line;
  }
}

/** The last line of a stream within some ranges. */
export function lastLineIn(
  view: SymbolView,
  stream: StreamName,
  ranges: readonly SeqRange[],
): Landmark | undefined {
  for (const [after, until] of ranges.toReversed()) {
    const row = until === Infinity ? newestRowOf(view, stream) : undefined;
    const line = until === Infinity
      ? row && landmarkOf(row)
      : new Neighbours(view, stream, "sequence").around(until).before;
    if (!line || line.seq > after) return line;
  }
}

/** The times of a stream's earliest and latest line. Without late lines, those are its first and its last. */
export function extentOfStream(view: SymbolView, stream: StreamName): [from: Moment, to: Moment] | undefined {
  const late = additionsOf(view).filter(({ isLate }) => isLate);
  const ranges = rangesBetween(late);
  const ends = [
    [firstLineIn(view, stream, ranges), lastLineIn(view, stream, ranges)],
    ...late.map(({ extents }) => extents[stream] ?? []),
  ];
  const [firsts, lasts] = [0, 1].map((end) => ends.flatMap((pair) => pair[end] ?? []));
  return firsts.length === 0 ? undefined : [earliest(firsts), latest(lasts.length > 0 ? lasts : firsts)];
}

/** The trade that was made last, which may be one that was fetched late. */
export function latestTrade(view: SymbolView, additions: readonly HeldAddition[]): Landmark | undefined {
  const late = additions.filter(({ isLate }) => isLate);
  let last = lastLineIn(view, "trades", rangesBetween(late));
  for (const addition of late) {
    if ((addition.extents.trades?.[1].exchange ?? -1n) < (last?.exchange ?? 0n)) continue;
    const own = lastLineIn(view, "trades", [rangeOf(addition)]);
    if (own && (!last || own.exchange > last.exchange || own.venueSeq! > last.venueSeq!)) last = own;
  }
  return last;
}
