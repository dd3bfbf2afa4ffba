import type { Calendar, SpanMs } from "./calendar.ts";
import { quote, UsageError } from "./errors.ts";
import { DAY_MS } from "./time.ts";
import { parseDuration } from "./units.ts";

/** The length of a bar, or the step of a grid. */
export interface Interval {
  readonly unit: "ms" | "week" | "month";
  readonly count: number;
}

/** 1970-01-01 was a Thursday. */
const DAYS_SINCE_MONDAY = 3;
/** Longer intervals would end beyond the dates that the platform has. */
const LONGEST = { ms: 1000 * 365 * DAY_MS, week: 52_000, month: 12_000 };

/** Reads a duration, or whole calendar weeks (`1w`) or months (`1M`, `3mo`). As on Binance, `1m` is a minute. */
export function parseInterval(text: string): Interval {
  if (typeof text !== "string") throw new UsageError(`An interval is text with a unit, such as "${text}ms".`);
  const [, digits, word] = /^(\d+(?:\.\d+)?)\s*([a-z]+)$/i.exec(text.trim()) ?? [];
  const isMonths = word === "M" || /^(mo|months?)$/i.test(word);
  const isWeeks = /^(w|weeks?)$/i.test(word) && Number.isInteger(Number(digits));
  const interval: Interval = isMonths || isWeeks
    ? { unit: isMonths ? "month" : "week", count: Number(digits) }
    : { unit: "ms", count: parseDuration(text) };
  if (isInterval(interval)) return interval;
  throw new UsageError(
    `${quote(text)} is not an interval above 0; write it like 100ms, 1m, 4h, 1d, 1w or 1M.`,
  );
}

const isInterval = ({ unit, count }: Interval): boolean =>
  Number.isInteger(count) && count > 0 && count <= LONGEST[unit];

const floorTo = (value: number, step: number): number => Math.floor(value / step) * step;

/** Cuts time into intervals by a calendar. */
export class Intervals {
  readonly #interval: Interval;
  readonly #calendar: Calendar;

  constructor(interval: Interval, calendar: Calendar) {
    this.#interval = interval;
    this.#calendar = calendar;
  }

  /** The interval of a Unix time that is within a session. */
  around(ms: number): SpanMs {
    const calendar = this.#calendar;
    const { unit, count } = this.#interval;
    if (unit !== "ms" || count % DAY_MS === 0) {
      const [first, next] = this.#daysAround(calendar.dayAt(ms));
      return [calendar.sessionOf(first)[0], calendar.sessionOf(next - 1)[1]];
    }
    // One that does not divide a day would otherwise be cut short at each midnight.
    const countsFromEpoch = !calendar.hasSession && DAY_MS % count !== 0;
    const [originMs, limitMs] = countsFromEpoch ? [0, Infinity] : calendar.sessionOf(calendar.dayAt(ms));
    const startMs = originMs + floorTo(ms - originMs, count);
    return [startMs, Math.min(startMs + count, limitMs)];
  }

  /** The first start of an interval at or after a Unix time. */
  startFrom(ms: number): number {
    const calendar = this.#calendar;
    for (;;) {
      // The next session may be empty too, where the clocks skip all of its hours.
      while (!calendar.holds(ms)) ms = calendar.sessionOf(calendar.dayAt(ms) + 1)[0];
      const [startMs, endMs] = this.around(ms);
      if (startMs === ms) return ms;
      ms = endMs;
    }
  }

  /** The first day of the interval that a day is in, and that of the next interval. */
  #daysAround(day: number): [first: number, next: number] {
    const { unit, count } = this.#interval;
    if (unit === "month") {
      const date = new Date(day * DAY_MS);
      const month = floorTo((date.getUTCFullYear() - 1970) * 12 + date.getUTCMonth(), count);
      return [Date.UTC(1970, month) / DAY_MS, Date.UTC(1970, month + count) / DAY_MS];
    }
    const [days, shift] = unit === "week" ? [7 * count, DAYS_SINCE_MONDAY] : [count / DAY_MS, 0];
    const first = floorTo(day + shift, days) - shift;
    return [first, first + days];
  }
}
