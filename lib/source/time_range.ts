import { Calendar } from "../core/calendar.ts";
import { UsageError } from "../core/errors.ts";
import { earlier, type Span, spanAround } from "../core/spans.ts";
import { parseDay } from "../core/time.ts";
import type { RangeOptions } from "./source.ts";

/**
 * The same options, with `date` and `lastMs` turned into `fromNs` and `toNs`. `extents` is asked only for
 * `lastMs`, and gives the span of each source's data.
 */
export async function withFixedRange<Options extends RangeOptions>(
  options: Options,
  extents: () => Promise<(Span | undefined)[]>,
): Promise<Options> {
  const { date, lastMs, fromNs, toNs } = options;
  const { zone } = new Calendar(options);
  if (date !== undefined) {
    if ((fromNs ?? toNs ?? lastMs) !== undefined) {
      throw new UsageError("A date names a whole day, so give no other start or end with it.");
    }
    const [first, last] = parseDay(date, zone);
    return { ...options, date: undefined, fromNs: first, toNs: last };
  }
  if (lastMs === undefined) return options;
  if (fromNs !== undefined || !Number.isInteger(lastMs) || lastMs <= 0) {
    throw new UsageError("lastMs is a whole number of milliseconds above 0, and takes the place of fromNs.");
  }
  const endNs = spanAround(...await extents())?.[1] ?? 0n;
  const startNs = earlier(endNs, toNs ?? endNs) - BigInt(lastMs) * 1_000_000n;
  return { ...options, lastMs: undefined, fromNs: startNs > 0n ? startNs : undefined };
}
