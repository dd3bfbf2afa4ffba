import { concerns, isRoutineWait, spanOfGap } from "../core/coverage.ts";
import { plural } from "../core/errors.ts";
import { keyOf, nameOf, type StreamName, type SymbolId } from "../core/events.ts";
import { formatTimeIn, type TimeBase, U64_END } from "../core/time.ts";
import { TimeZone } from "../core/zone.ts";
import { describeGap } from "../persist/internal.ts";
import { readerOf } from "../source/readers.ts";
import type { RangeOptions, Source } from "../source/source.ts";
import type { Outline } from "../source/source_reader.ts";
import { warn } from "./terminal.ts";

/** A venue may have thousands of symbols, so only this many get a line of their own. */
const MOST_EXPLAINED = 5;

function explain({ spans, gaps }: Outline, stream: StreamName, range: RangeOptions, clock: TimeBase): string {
  const { fromNs, toNs = U64_END, timeZone } = range;
  const [span, zone] = [spans[stream], TimeZone.of(timeZone)];
  const events = stream === "book" ? "book events" : "trades";
  if (span === undefined) return `It has no ${events}.`;
  if (span[1] === 0n) return `Its ${events} have no ${clock} times.`;
  const gap = fromNs === undefined ? undefined : gaps.find((each) => {
    const [startNs, endNs] = spanOfGap(each, clock);
    return concerns(each, stream) && !isRoutineWait(each) && startNs < toNs && endNs > fromNs;
  });
  const [first, last] = span.map((ns) => formatTimeIn(ns, zone));
  return `Its ${events} run from ${first} to ${last}.${gap ? ` ${describeGap(gap, clock, zone)}` : ""}`;
}

/** Tells of the stored symbols that a table has no row of. Missing data must not pass for a quiet market. */
export class MissingRows {
  readonly #seen = new Set<string>();
  #last: SymbolId | undefined = undefined;

  readonly onRow = (id: SymbolId): void => {
    if (id.symbol === this.#last?.symbol && id.venue === this.#last.venue) return;
    this.#seen.add(keyOf(this.#last = id));
  };

  warn(sources: readonly Source[], stream: StreamName, range: RangeOptions, clock: TimeBase): void {
    const missing = sources.map(readerOf)
      .filter((reader) => reader.outline && !this.#seen.has(keyOf(reader.gapSymbol)));
    for (const reader of missing.slice(0, MOST_EXPLAINED)) {
      const outline = reader.outline!(clock);
      const name = nameOf(reader.gapSymbol);
      warn(`${name} gives no rows.${outline ? ` ${explain(outline, stream, range, clock)}` : ""}`);
    }
    const others = missing.length - MOST_EXPLAINED;
    if (others > 0) warn(`There are no rows of ${plural(others, "other symbol")} either.`);
  }
}
