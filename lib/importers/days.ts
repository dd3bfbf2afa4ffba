import type { Gap, StreamName, SymbolId } from "../core/events.ts";
import { later } from "../core/spans.ts";
import { dateOfDay, DAY_MS, joinNs, type Times } from "../core/time.ts";
import type { SymbolFacts } from "./importer.ts";

/** The days of `YYYY-MM-DD` or of `YYYY-MM`; undefined if there is no such date. */
export function daysOfDate(date: string): SymbolFacts["days"] {
  const [year, month, day] = date.split("-").map(Number);
  const first = Date.UTC(year, month - 1, day ?? 1) / DAY_MS;
  if (!(first >= 0) || !dateOfDay(first).startsWith(date)) return undefined;
  return [first, day === undefined ? Date.UTC(year, month, 0) / DAY_MS : first];
}

/** The gap between two events. It does not run backwards, even if a clock does. */
export function gapBetween(
  stream: StreamName,
  cause: string,
  from: Times,
  to: Times,
): Omit<Gap, keyof SymbolId> {
  const fromNs = joinNs(from.recvMs, from.recvNanosInMs);
  const fromExchangeNs = joinNs(from.exchangeMs, from.exchangeNanosInMs);
  const toNs = later(fromNs, joinNs(to.recvMs, to.recvNanosInMs));
  const toExchangeNs = later(fromExchangeNs, joinNs(to.exchangeMs, to.exchangeNanosInMs));
  return { stream, cause, fromNs, toNs, fromExchangeNs, toExchangeNs };
}

/** What a file that is cut off lacks of its days. Without this gap, the next day's file would join it. */
export function cutOffGap(stream: StreamName, last: Times, lastDay: number): Omit<Gap, keyof SymbolId> {
  const endMs = (lastDay + 1) * DAY_MS;
  const end = { exchangeMs: endMs, exchangeNanosInMs: 0, recvMs: endMs, recvNanosInMs: 0 };
  return gapBetween(stream, "cut-off", last, end);
}
