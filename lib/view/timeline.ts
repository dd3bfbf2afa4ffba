import type { Calendar, SpanMs } from "../core/calendar.ts";
import { concerns, type Coverage, earliest, latest, spanOfGap } from "../core/coverage.ts";
import { OrderflowError } from "../core/errors.ts";
import { nameOf, STREAMS } from "../core/events.ts";
import { Spans } from "../core/spans.ts";
import { DAY_MS, joinNs, msOf, type TimeBase } from "../core/time.ts";
import type { TimeZone } from "../core/zone.ts";
import { extentOfStream, readCoverage, type SymbolView } from "../persist/internal.ts";
import type { Shades, Zone } from "./picture.ts";

/** The two streams never begin or end at the very same moment, and that is not worth drawing. */
const SHORTEST_SHADE_NS = 1_000_000_000n;

/** The span of a symbol's events. */
export function extentOf(
  view: SymbolView,
  base: TimeBase,
): { firstMs: number; lastMs: number } {
  const ends = STREAMS.flatMap((stream) => extentOfStream(view, stream) ?? []);
  if (latest(ends)[base] === 0n) {
    throw new OrderflowError(
      `${nameOf(view.folder.id)} has no events with times, so there is nothing to draw.`,
    );
  }
  return { firstMs: msOf(earliest(ends)[base]), lastMs: msOf(latest(ends)[base]) + 1 };
}

/** The part of a requested span that has data, in whole milliseconds. */
export function spanWithin(
  { firstMs, lastMs }: { firstMs: number; lastMs: number },
  request: { readonly fromMs?: number; readonly toMs?: number },
): SpanMs {
  const fromMs = Math.floor(Math.min(Math.max(request.fromMs ?? firstMs, firstMs), lastMs - 1));
  return [fromMs, Math.ceil(Math.max(Math.min(request.toMs ?? lastMs, lastMs), fromMs + 1))];
}

/** Each gap, and the time before a stream's first evidence or after its last. */
function gapsOf(coverage: Coverage, base: TimeBase): Shades["gaps"] {
  const shades = coverage.gaps.map((gap) => ({ span: spanOfGap(gap, base), cause: gap.cause }));
  for (const stream of coverage.streams) {
    const stated = new Spans();
    for (const gap of coverage.gaps) if (concerns(gap, stream)) stated.add(spanOfGap(gap, base));
    for (const span of coverage.uncovered(stream, base).flatMap((part) => stated.outside(part))) {
      if (span[1] - span[0] >= SHORTEST_SHADE_NS) shades.push({ span, cause: `no evidence for ${stream}` });
    }
  }
  return shades.map(({ span: [from, to], cause }) => ({
    fromMs: Number(from) / 1e6,
    toMs: Number(to) / 1e6,
    cause,
  }));
}

function closedHours(calendar: Calendar, [fromMs, toMs]: SpanMs): SpanMs[] {
  if (!calendar.hasSession) return [];
  const closed: SpanMs[] = [];
  for (let day = calendar.dayAt(fromMs); calendar.sessionOf(day)[1] < toMs; day++) {
    const [endMs, nextMs] = [calendar.sessionOf(day)[1], calendar.sessionOf(day + 1)[0]];
    if (endMs < nextMs) closed.push([endMs, nextMs]);
  }
  return closed;
}

/** What to shade in a span. */
export function shadesOf(view: SymbolView, base: TimeBase, calendar: Calendar, span: SpanMs): Shades {
  const { lastMs } = extentOf(view, base);
  return {
    gaps: gapsOf(readCoverage(view.folder), base)
      .map((gap) => ({ ...gap, toMs: Math.min(gap.toMs, lastMs) }))
      .filter((gap) => gap.fromMs <= span[1] && gap.toMs >= span[0]),
    closed: closedHours(calendar, span),
  };
}

/** A zone's rules around a span. The page is given them, as a browser's own may differ from those of the commands. */
export function zoneAround(zone: TimeZone, [fromMs, toMs]: SpanMs): Zone {
  // A bar may begin a year before the data, and a recording goes on after it.
  const marginMs = 366 * DAY_MS;
  let at: Temporal.ZonedDateTime | null = new Temporal.ZonedDateTime(joinNs(fromMs - marginMs, 0), zone.name);
  const offsets: Zone["offsets"] = [];
  for (; at && at.epochMilliseconds <= toMs + marginMs; at = at.getTimeZoneTransition("next")) {
    offsets.push([at.epochMilliseconds, zone.offsetMsAt(at.epochMilliseconds)]);
  }
  return { name: zone.name, offsets };
}
