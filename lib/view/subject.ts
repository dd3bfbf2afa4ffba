import { Calendar } from "../core/calendar.ts";
import { UsageError } from "../core/errors.ts";
import { nameOf } from "../core/events.ts";
import { formatTimeIn, joinNs, msOf, type TimeBase } from "../core/time.ts";
import { type SymbolFolder, withView } from "../persist/internal.ts";
import { readerOf } from "../source/readers.ts";
import type { SourceOptions, StoreSource } from "../source/source.ts";
import { withFixedRange } from "../source/time_range.ts";
import { extentOf } from "./timeline.ts";

/** One stored symbol as the user wants to see it. The store may be a temporary one. */
export interface Subject {
  readonly source: StoreSource;
  readonly folder: SymbolFolder;
  readonly base: TimeBase;
  readonly calendar: Calendar;
  readonly options: SourceOptions;
}

export function subjectOf(
  source: StoreSource,
  folder: SymbolFolder,
  base: TimeBase,
  { timeZone, session, onWarning, signal }: SourceOptions,
): Subject {
  const options = { timeZone, session, onWarning, signal, timeBase: base };
  return { source, folder, base, calendar: new Calendar(options), options };
}

/** The range that the options ask for. `lastMs` counts back from the end of this symbol as it is now. */
export async function rangeOf(
  subject: Subject,
  options: SourceOptions,
): Promise<{ fromNs?: bigint; toNs?: bigint; fromMs?: number; toMs?: number }> {
  const extents = () => Promise.all([readerOf(subject.source).extent(subject.options)]);
  const { fromNs, toNs } = await withFixedRange(options, extents);
  const [fromMs, toMs] = [fromNs, toNs].map((ns) => ns === undefined ? undefined : msOf(ns));
  return { fromNs, toNs, fromMs, toMs };
}

/** Refuses a range that misses the data, as a chart of it would show the nearest millisecond in its place. */
export function checkRange(
  { folder, base, calendar }: Subject,
  { fromMs = 0, toMs = Infinity }: { readonly fromMs?: number; readonly toMs?: number },
  cure: string,
): void {
  if (fromMs > toMs) throw new UsageError(`The range ends before it begins; ${cure}.`);
  const { firstMs, lastMs } = withView(folder, (view) => extentOf(view, base));
  if (fromMs < lastMs && toMs >= firstMs) return;
  const [first, last] = [firstMs, lastMs - 1].map((ms) => formatTimeIn(joinNs(ms, 0), calendar.zone));
  throw new UsageError(
    `${nameOf(folder.id)} has nothing in that range, only from ${first} to ${last}; ${cure}.`,
  );
}
