import { Calendar } from "../core/calendar.ts";
import { msOf, type TimeBase } from "../core/time.ts";
import type { SymbolFolder } from "../persist/internal.ts";
import { readerOf } from "../source/readers.ts";
import type { SourceOptions, StoreSource } from "../source/source.ts";
import { withFixedRange } from "../source/time_range.ts";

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
