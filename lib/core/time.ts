import { parseDecimal } from "./decimal.ts";
import { quote, UsageError } from "./errors.ts";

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
  const nanosInMs = String(nanosInMsOf(ns)).padStart(6, "0").replace(/(000)+$/, "");
  return `${new Date(msOf(ns)).toISOString().slice(0, -1)}${nanosInMs}Z`;
}

export const formatMs = (ms: number): string => new Date(ms).toISOString();
/** `YYYY-MM-DD` of a day that counts from 1970. */
export const dateOfDay = (day: number): string => formatMs(day * DAY_MS).slice(0, 10);

const ISO =
  /^(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?)?\s*(?:Z|UTC|([+-])(\d\d)(?::?(\d\d))?)?$/i;

function parseIso(text: string): bigint | undefined {
  const match = ISO.exec(text.replace(/^((?:19|20)\d\d)(\d\d)(\d\d)$/, "$1-$2-$3"));
  if (!match) return undefined;
  const [year, month, day, hour, minute, second, , , zoneHour, zoneMinute] = match.slice(1)
    .map((part) => Number(part ?? 0));
  const date = new Date(Date.UTC(year, month - 1, day, hour, minute, second));
  const real = date.getUTCFullYear() === year && date.getUTCMonth() === month - 1 &&
    date.getUTCDate() === day && minute < 60 && second < 60 && zoneHour < 24 && zoneMinute < 60;
  if (!real) return undefined;
  const zoneMs = (zoneHour * 60 + zoneMinute) * 60_000 * (match[8] === "-" ? -1 : 1);
  return joinNs(date.getTime() - zoneMs, Number((match[7] ?? "").padEnd(9, "0")));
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
  const ns = parseIso(text.trim()) ?? parseUnix(text.trim());
  if (ns !== undefined && ns >= 0n && ns < U64_END) return ns;
  throw new UsageError(
    `${quote(text)} is not a time; write it like 2026-01-05T09:15:00Z, 2026-01-05 or 1767604500.`,
  );
}

/** Reads a date, and returns the first and the last nanosecond of that UTC day. */
export function parseDay(text: string): [fromNs: bigint, toNs: bigint] {
  const fromNs = /^[\d/-]+$/.test(text.trim()) ? parseIso(text.trim()) : undefined;
  if (fromNs !== undefined && fromNs >= 0n && fromNs + DAY_NS <= U64_END) {
    return [fromNs, fromNs + DAY_NS - 1n];
  }
  throw new UsageError(`${quote(text)} is not a date; write it like 2026-01-05.`);
}
