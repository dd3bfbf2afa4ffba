import { CUT_OFF } from "../core/added_coverage.ts";
import type { Gap, StreamName, SymbolId } from "../core/events.ts";
import { gapBetween, momentOfTimes } from "../core/incoming.ts";
import { dateOfDay, DAY_MS, type Times } from "../core/time.ts";
import type { SymbolFacts } from "./importer.ts";

/** The days of `YYYY-MM-DD` or of `YYYY-MM`; undefined if there is no such date. */
export function daysOfDate(date: string): SymbolFacts["days"] {
  const [year, month, day] = date.split("-").map(Number);
  const first = Date.UTC(year, month - 1, day ?? 1) / DAY_MS;
  if (!(first >= 0) || !dateOfDay(first).startsWith(date)) return undefined;
  return [first, day === undefined ? Date.UTC(year, month, 0) / DAY_MS : first];
}

/** The gap between two events. It does not run backwards, even if a clock does. */
export function gapBetweenEvents(
  stream: StreamName,
  cause: string,
  from: Times,
  to: Times,
): Omit<Gap, keyof SymbolId> {
  const { venue: _, symbol: __, ...gap } = gapBetween(momentOfTimes(from), momentOfTimes(to), {
    venue: "",
    symbol: "",
    stream,
    cause,
  });
  return gap;
}

/** What a file that is cut off lacks of its days. Without this gap, the next day's file would join it. */
export function cutOffGap(stream: StreamName, last: Times, lastDay: number): Omit<Gap, keyof SymbolId> {
  const endMs = (lastDay + 1) * DAY_MS;
  const end = { exchangeMs: endMs, exchangeNanosInMs: 0, recvMs: endMs, recvNanosInMs: 0 };
  return gapBetweenEvents(stream, CUT_OFF, last, end);
}
