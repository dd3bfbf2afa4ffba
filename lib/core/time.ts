import { parseDecimal } from "./decimal.ts";
import { quote, UsageError } from "./errors.ts";
import { TimeZone } from "./zone.ts";

/** Which of an event's two times a question is about. */
export type TimeBase = "receive" | "exchange";

/**
 * An event's two times, each as Unix milliseconds plus the nanoseconds within that millisecond.
 * Together they are exact, and hot loops need no `bigint`. Zero means unknown.
 */
export interface Times {
  exchangeMs: number;
  exchangeNanosInMs: number;
  recvMs: number;
  recvNanosInMs: number;
}

export const DAY_MS = 86_400_000;
export const DAY_NS = 86_400_000_000_000n;
/** One more than the largest unsigned 64-bit integer, which bounds times and sequence numbers. */
export const U64_END = 1n << 64n;

export const joinNs = (ms: number, nanosInMs: number): bigint => BigInt(ms) * 1_000_000n + BigInt(nanosInMs);
export const msOf = (ns: bigint): number => Number(ns / 1_000_000n);
export const nanosInMsOf = (ns: bigint): number => Number(ns % 1_000_000n);

/** The whole microseconds within the millisecond of a clock reading, in nanoseconds. */
export const nanosInMsOfReading = (reading: number): number => Math.floor((reading % 1) * 1000) * 1000;
export const nsOfReading = (reading: number): bigint =>
  joinNs(Math.floor(reading), nanosInMsOfReading(reading));

/** The same for a venue's time, which is a whole number of microseconds that a float may have missed by a hair. */
export const nanosInMsOfVenueTime = (ms: number): number => Math.min(999, Math.round((ms % 1) * 1000)) * 1000;
export const nsOfVenueTime = (ms: number): bigint => joinNs(Math.floor(ms), nanosInMsOfVenueTime(ms));

export function timesOf(exchangeNs: bigint, recvNs: bigint): Times {
  return {
    exchangeMs: msOf(exchangeNs),
    exchangeNanosInMs: nanosInMsOf(exchangeNs),
    recvMs: msOf(recvNs),
    recvNanosInMs: nanosInMsOf(recvNs),
  };
}

export function copyTimes(from: Times, to: Times): void {
  to.exchangeMs = from.exchangeMs;
  to.exchangeNanosInMs = from.exchangeNanosInMs;
  to.recvMs = from.recvMs;
  to.recvNanosInMs = from.recvNanosInMs;
}

export const msOn = (clock: TimeBase, times: Times): number =>
  clock === "exchange" ? times.exchangeMs : times.recvMs;
export const nanosInMsOn = (clock: TimeBase, times: Times): number =>
  clock === "exchange" ? times.exchangeNanosInMs : times.recvNanosInMs;
export const nsOn = (clock: TimeBase, times: Times): bigint =>
  joinNs(msOn(clock, times), nanosInMsOn(clock, times));
/** Negative if `a` is earlier than `b`. */
export const compareOn = (clock: TimeBase, a: Times, b: Times): number =>
  msOn(clock, a) - msOn(clock, b) || nanosInMsOn(clock, a) - nanosInMsOn(clock, b);

/** A point in time that events can be compared with cheaply. */
export class Instant {
  readonly ms: number;
  readonly #nanosInMs: number;
  readonly #byExchange: boolean;

  constructor(ns: bigint, base: TimeBase) {
    this.ms = msOf(ns);
    this.#nanosInMs = nanosInMsOf(ns);
    this.#byExchange = base === "exchange";
  }

  /** Positive for an event after this instant, negative for one before it. */
  offsetOf(times: Times): number {
    return this.#byExchange
      ? times.exchangeMs - this.ms || times.exchangeNanosInMs - this.#nanosInMs
      : times.recvMs - this.ms || times.recvNanosInMs - this.#nanosInMs;
  }
}

/** ISO 8601 in UTC, with as many groups of three decimals as the value needs. */
export function formatTime(ns: bigint): string {
  return formatTimeIn(ns, TimeZone.UTC);
}

/** The same as a zone's clocks show it, with their offset. */
export function formatTimeIn(ns: bigint, zone: TimeZone): string {
  return formatPartsIn(msOf(ns), nanosInMsOf(ns), zone);
}

/** The same for a time as hot loops have it. */
export function formatPartsIn(ms: number, nanosInMs: number, zone: TimeZone): string {
  const digits = nanosInMs === 0 ? "" : String(1e6 + nanosInMs).slice(1, nanosInMs % 1000 === 0 ? 4 : 7);
  return formatWallTime(ms, zone) + digits + zone.suffixAt(ms);
}

/** The second that was formatted last. A `Date` for each row would be most of a text table's time. */
const lastSecond = { wallMs: NaN, text: "" };

/** `YYYY-MM-DDTHH:MM:SS.mmm` by a zone's clocks. */
export function formatWallTime(ms: number, zone: TimeZone): string {
  const wallMs = ms + zone.offsetMsAt(ms);
  const secondMs = Math.floor(wallMs / 1000) * 1000;
  if (secondMs !== lastSecond.wallMs) {
    Object.assign(lastSecond, { wallMs: secondMs, text: formatMs(secondMs).slice(0, -4) });
  }
  return lastSecond.text + String(1000 + wallMs - secondMs).slice(1);
}

export const formatMs = (ms: number): string => new Date(ms).toISOString();
/** `YYYY-MM-DD` of a day that counts from 1970. */
export const dateOfDay = (day: number): string => formatMs(day * DAY_MS).slice(0, 10);

const ISO =
  /^(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?)?\s*(Z|UTC|([+-])(\d\d)(?::?(\d\d))?)?$/i;

/** A time as it was written. Only one that names its offset has `offsetMs`. */
interface WrittenTime {
  readonly wallMs: number;
  readonly nanos: number;
  readonly offsetMs: number | undefined;
  readonly isDate: boolean;
}

function parseIso(text: string): WrittenTime | undefined {
  const match = ISO.exec(text.replace(/^((?:19|20)\d\d)(\d\d)(\d\d)$/, "$1-$2-$3"));
  if (!match) return undefined;
  const [year, month, day, hour, minute, second, , , , zoneHour, zoneMinute] = match.slice(1)
    .map((part) => Number(part ?? 0));
  const date = new Date(Date.UTC(year, month - 1, day, hour, minute, second));
  const real = date.getUTCFullYear() === year && date.getUTCMonth() === month - 1 &&
    date.getUTCDate() === day && minute < 60 && second < 60 && zoneHour < 24 && zoneMinute < 60;
  if (!real) return undefined;
  return {
    wallMs: date.getTime(),
    nanos: Number((match[7] ?? "").padEnd(9, "0")),
    offsetMs: match[8] ? (zoneHour * 60 + zoneMinute) * 60_000 * (match[9] === "-" ? -1 : 1) : undefined,
    isDate: match[4] === undefined,
  };
}

/** When the clocks change, a time of day may not exist, or exist twice. Neither is guessed. */
function nsOfWritten({ wallMs, nanos, offsetMs, isDate }: WrittenTime, zone: TimeZone, text: string): bigint {
  if (offsetMs !== undefined) return joinNs(wallMs - offsetMs, nanos);
  const times = isDate ? [zone.firstTimeOf(wallMs)] : zone.timesOf(wallMs);
  if (times.length === 1) return joinNs(times[0], nanos);
  throw new UsageError(
    times.length === 0
      ? `The clocks of ${zone.name} skip ${quote(text)}; give a time before or after the change.`
      : `The clocks of ${zone.name} show ${quote(text)} twice; add ${
        times.map((ms) => zone.suffixAt(ms)).join(" or ")
      } to it.`,
  );
}

function parseUnix(text: string): bigint | undefined {
  const digits = /^(\d{1,19})(?:\.\d{1,9})?$/.exec(text)?.[1].length;
  if (digits === undefined) return undefined;
  const unitDigits = digits <= 11 ? 9n : digits <= 14 ? 6n : digits <= 17 ? 3n : 0n;
  const { units, scale } = parseDecimal(text);
  return units * 10n ** unitDigits / 10n ** BigInt(scale);
}

/**
 * Reads ISO 8601 (UTC unless it names an offset), a date, or Unix seconds, milliseconds,
 * microseconds or nanoseconds, and returns Unix nanoseconds.
 *
 * @example Two spellings of one time
 * ```ts
 * import assert from "node:assert/strict";
 *
 * assert.equal(parseTime("2026-01-05 09:15+05:30"), parseTime("1767584700"));
 * ```
 */
export function parseTime(text: string): bigint {
  return parseTimeIn(text, TimeZone.UTC);
}

/** The same, but a time that names no offset is in `zone`. */
export function parseTimeIn(text: string, zone: TimeZone): bigint {
  const written = parseIso(text.trim());
  const ns = written ? nsOfWritten(written, zone, text) : parseUnix(text.trim());
  if (ns !== undefined && ns >= 0n && ns < U64_END) return ns;
  throw new UsageError(
    `${quote(text)} is not a time; write it like 2026-01-05T09:15:00Z, 2026-01-05 or 1767604500.`,
  );
}

/** Reads a date, and returns the first and the last nanosecond of that day in a zone. */
export function parseDay(text: string, zone: TimeZone): [fromNs: bigint, toNs: bigint] {
  const written = /^[\d/-]+$/.test(text.trim()) ? parseIso(text.trim()) : undefined;
  if (written && written.offsetMs === undefined) {
    const [fromNs, endNs] = [0, DAY_MS].map((ms) => joinNs(zone.firstTimeOf(written.wallMs + ms), 0));
    if (fromNs >= 0n && endNs <= U64_END) return [fromNs, endNs - 1n];
  }
  throw new UsageError(`${quote(text)} is not a date; write it like 2026-01-05.`);
}
