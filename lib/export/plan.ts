import { spanOfGap } from "../core/coverage.ts";
import type { Gap } from "../core/events.ts";
import { earlier, later, type Span, spanAround } from "../core/spans.ts";
import { type TimeBase, U64_END } from "../core/time.ts";
import { hashOf } from "../persist/internal.ts";
import type { Outline } from "../source/source_reader.ts";
import { textOfGap } from "./day_gaps.ts";
import {
  baseOf,
  type DataTable,
  dayOfNs,
  type Facts,
  ROW_TABLES,
  spanOfDay,
  startOfDay,
  type TableName,
} from "./exporter.ts";
import type { SheetFiles } from "./sheet_files.ts";

/** Rows wait on the disk until their pass ends, so a long export takes its days in several passes. */
const EVENTS_IN_PASS = 8_000_000;
/** Rows of a day may still be stored for a while after the first of the next day. */
const LATE_NS = 60_000_000_000n;
export const ALL_TIME: Span = [0n, U64_END];

export const overlapOf = (a: Span, b: Span | undefined): Span | undefined =>
  b && a[0] <= b[1] && b[0] <= a[1] ? [later(a[0], b[0]), earlier(a[1], b[1])] : undefined;

export function daysOf(span: Span | undefined): number[] {
  if (!span) return [];
  return Array.from({ length: dayOfNs(span[1]) - dayOfNs(span[0]) + 1 }, (_, i) => dayOfNs(span[0]) + i);
}

/** Which parts of a source an export reads, and which days it takes whole. */
export class Plan {
  readonly #outline: Outline | undefined;
  readonly #range: Span;
  readonly #clock: TimeBase;
  readonly #extent: Span | undefined;

  constructor(outline: Outline | undefined, range: Span, clock: TimeBase) {
    this.#outline = outline;
    this.#range = range;
    this.#clock = clock;
    this.#extent = spanAround(outline?.spans.book, outline?.spans.trades);
  }

  /**
   * Stands for what the source has of a day, without reading it; undefined unless the whole day is in the range.
   * It changes when the day gains rows at either end, and when a gap in it opens, ends or heals.
   */
  fingerprintOf(day: number, allGaps: readonly Gap[]): string | undefined {
    const [start, end] = spanOfDay(day);
    if (!this.#outline || !this.#extent || this.#range[0] > start || this.#range[1] < end) return undefined;
    const [first, last] = this.#extent;
    const gaps = allGaps.filter((gap) => overlapOf([start, end], spanOfGap(gap, this.#clock)));
    const text = [
      this.#clock,
      later(first, start),
      last < end + LATE_NS && [last, this.#outline.size],
      gaps.map(textOfGap).sort(),
    ];
    return hashOf(new TextEncoder().encode(text.join())).toString(16);
  }

  /** The days of which `files` has all that the source has for `tables`. */
  async finishedDays(files: SheetFiles, tables: readonly DataTable[] = ROW_TABLES): Promise<Set<number>> {
    const finished = new Set<number>();
    const wanted = [...tables, "gaps"] as const;
    for (const day of daysOf(overlapOf(this.#range, this.#extent))) {
      const source = this.fingerprintOf(day, this.#outline!.gaps);
      if (!source) continue;
      const wholes = new Map<TableName, Facts["whole"]>();
      for (const table of wanted) {
        const file = await files.headIfAny({ id: this.#outline!.id, table, day });
        const base = baseOf(table);
        // Rows of a stream that the source lacks are not its business, but gaps that it has outlived are.
        if (file && (base === "gaps" || this.#outline!.spans[base])) wholes.set(table, file.facts?.whole);
      }
      // A kill may have come between the files of one day, or an earlier export may have had other types.
      const isFinished = (whole: Facts["whole"]): boolean =>
        whole?.source === source &&
        wanted.every((table) => wholes.has(table) || !whole.tables.includes(baseOf(table)));
      if (wholes.size > 0 && [...wholes.values()].every(isFinished)) finished.add(day);
    }
    return finished;
  }

  /** The ranges to read. The first and the last reach to the ends of the range, where rows out of order may lie. */
  passes(skipped: ReadonlySet<number>): Span[] {
    const days = daysOf(overlapOf(this.#range, this.#extent));
    if (days.length === 0) return [this.#range];
    const length = Math.max(
      1,
      Math.floor(daysOf(this.#extent).length * EVENTS_IN_PASS / this.#outline!.size),
    );
    const runs: [first: number, last: number][] = [];
    for (const day of days.filter((each) => !skipped.has(each))) {
      const run = runs.at(-1);
      if (run?.[1] === day - 1 && day - run[0] < length) run[1] = day;
      else runs.push([day, day]);
    }
    return runs.map(([first, last]) => [
      first === days[0] ? this.#range[0] : startOfDay(first),
      last === days.at(-1) ? this.#range[1] : startOfDay(last + 1) - 1n,
    ]);
  }
}
