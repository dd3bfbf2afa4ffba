import { NOT_IMPORTED } from "../core/added_coverage.ts";
import { spanOfGap } from "../core/coverage.ts";
import { compare } from "../core/decimal.ts";
import type { Gap } from "../core/events.ts";
import { earlier, later, type Span } from "../core/spans.ts";
import type { TimeBase } from "../core/time.ts";
import { isLoss } from "../persist/internal.ts";
import { dayOfNs, startOfDay } from "./exporter.ts";

// How gaps are cut into days, and how a day's gaps join those that an earlier export wrote.

const clamp = (ns: bigint, [from, to]: Span): bigint => later(from, earlier(ns, to));

/** The days that a gap has a part in. One that has not ended lasts to `lastDay`, where the data ends. */
export function daysOfGap(gap: Gap, clock: TimeBase, lastDay: number): [first: number, last: number] {
  const [from, to] = spanOfGap(gap, clock);
  return [dayOfNs(from), Math.max(dayOfNs(from), gap.toNs === undefined ? lastDay : dayOfNs(to - 1n))];
}

/** A gap's part in one of its `days`. It is cut at midnight on both clocks, so the parts join up on each. */
export function partOfGap(gap: Gap, day: number, [first, last]: [number, number]): Gap {
  const [receive, exchange] = (["receive", "exchange"] as const).map((clock) => {
    const span = spanOfGap(gap, clock);
    return [
      day === first ? span[0] : clamp(startOfDay(day), span),
      day === last ? span[1] : clamp(startOfDay(day + 1), span),
    ];
  });
  const isOpen = gap.toNs === undefined && day === last;
  return {
    ...gap,
    fromNs: receive[0],
    toNs: isOpen ? undefined : receive[1],
    fromExchangeNs: exchange[0],
    toExchangeNs: isOpen ? undefined : exchange[1],
  };
}

/** Everything that a file says of a gap. */
export const textOfGap = (gap: Gap): string =>
  [
    ...spanOfGap(gap, "receive"),
    ...spanOfGap(gap, "exchange"),
    gap.stream,
    gap.cause,
    gap.firstMissingId,
    gap.lastMissingId,
    gap.detail,
  ].join();

/** One order, so that a file does not depend on the order of the exports. */
export const inFileOrder = (gaps: readonly Gap[]): Gap[] =>
  gaps.toSorted((a, b) => compare(a.fromNs, b.fromNs) || (textOfGap(a) < textOfGap(b) ? -1 : 1));

/** Whether `now` is what has become of a gap. The first release had no exchange times, and lag could shorten its start. */
function isSameGap(old: Gap, now: Gap, clock: TimeBase): boolean {
  if (old.stream !== now.stream) return false;
  if (old.fromExchangeNs === undefined) return old.fromNs === now.fromNs || old.toNs === now.toNs;
  return spanOfGap(old, clock)[0] === spanOfGap(now, clock)[0];
}

/** What an export knows of the gaps that a file has already. */
export interface GapScope {
  readonly day: number;
  readonly clock: TimeBase;
  readonly force: boolean;
  /** The range that was asked for. */
  readonly range: Span;
  /** The part of it in which the source has data, if any. */
  readonly held: Span | undefined;
  /** Whether a gap is about this source, where several share a file. */
  readonly owns: (gap: Gap) => boolean;
  /** Whether the source has since been given data for a gap, or for a part of it. */
  readonly hasHealed: (gap: Gap) => boolean;
}

/**
 * Joins a file's gaps and a source's. A gap that has grown, ended or healed takes the place of what it was.
 * `outdated` are those that the source no longer has as they are written, and that only force removes.
 */
export function joinGaps(
  existing: readonly Gap[],
  fresh: readonly Gap[],
  { day, clock, force, range, held, owns, hasHealed }: GapScope,
): { gaps: Gap[]; outdated: Gap[] } {
  const unmatched = Map.groupBy(fresh, textOfGap);
  const gaps: Gap[] = [];
  const old: Gap[] = [];
  for (const gap of existing) (unmatched.get(textOfGap(gap))?.pop() || !owns(gap) ? gaps : old).push(gap);
  const added = [...unmatched.values()].flat();
  const outdated: Gap[] = [];
  for (const gap of old) {
    const [from, to] = spanOfGap(gap, clock);
    const isHeld = held !== undefined && from <= held[1] && to >= held[0];
    const i = added.findIndex((other) => isSameGap(gap, other, clock));
    // The first release filed a whole gap under the day of its start.
    const isUncut = gap.toNs !== undefined && to > startOfDay(day + 1);
    // What is left of such a gap is among the fresh ones, provided that the range holds all of it.
    const isHealed = isHeld && from >= range[0] && to <= range[1] + 1n &&
      (gap.cause === NOT_IMPORTED || hasHealed(gap));
    if (isHealed) continue;
    if (i < 0) {
      // An open gap that the source lacks has ended with another start, or has turned out to be none.
      // One for lines that a store had lost goes when they are back.
      if (isHeld && from >= range[0] && (force || gap.toNs === undefined || isLoss(gap))) continue;
      if (isHeld && from >= range[0]) outdated.push(gap);
      gaps.push(gap);
      continue;
    }
    const isLonger = added[i].toNs !== undefined &&
      (spanOfGap(added[i], clock)[1] >= to || added[i].toNs === gap.toNs);
    if (isUncut ? range[1] >= to : force || gap.toNs === undefined || isLonger) continue;
    if (!isUncut && added[i].toNs !== undefined) outdated.push(gap);
    gaps.push(gap);
    added.splice(i, 1);
  }
  return { gaps: inFileOrder([...gaps, ...added]), outdated };
}
