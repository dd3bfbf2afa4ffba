import { quote, UsageError } from "./errors.ts";
import { earlier, later, type Span } from "./spans.ts";
import { DAY_MS, joinNs, msOf } from "./time.ts";
import { TimeZone } from "./zone.ts";

/** From a Unix millisecond up to, but not at, another. */
export type SpanMs = readonly [startMs: number, endMs: number];

const TIME_OF_DAY = /^(\d\d?)(?::?(\d\d)(?::(\d\d))?)?$/;

function parseTimeOfDay(text: string): number {
  const [hours, minutes, seconds] = TIME_OF_DAY.exec(text)?.slice(1).map((part) => Number(part ?? 0)) ??
    [NaN];
  const ms = ((hours * 60 + minutes) * 60 + seconds) * 1000;
  return minutes < 60 && seconds < 60 && ms <= DAY_MS ? ms : NaN;
}

/** A session's start and end, counted from the midnight before its start. An end that is not later is on the next day. */
export function parseSession(text: string): SpanMs {
  const [start, end, extra] = text.trim().split(/\s*[-\u2013]\s*/).map(parseTimeOfDay);
  if (start < DAY_MS && end >= 0 && extra === undefined) return [start, end > start ? end : end + DAY_MS];
  throw new UsageError(
    `${quote(text)} is not a session; write it like 09:15-15:30, or 18:00-17:00 across midnight.`,
  );
}

/** A user's days: where they begin, and which of their hours count. Days are numbered from 1970-01-01. */
export class Calendar {
  readonly zone: TimeZone;
  /** Without one, a day's session is all of it. */
  readonly hasSession: boolean;
  readonly #hours: SpanMs;
  // The day that was asked for last.
  #day = 0;
  #session: SpanMs = [0, 0];
  #nextStartMs = 0;

  constructor({ timeZone, session }: { timeZone?: string; session?: string }) {
    this.zone = TimeZone.of(timeZone);
    this.hasSession = session !== undefined;
    this.#hours = session === undefined ? [0, DAY_MS] : parseSession(session);
  }

  sessionOf(day: number): SpanMs {
    if (day === this.#day && this.#nextStartMs !== 0) return this.#session;
    const [start, end] = this.#hours.map((ms) => this.zone.firstTimeOf(day * DAY_MS + ms));
    return [start, end];
  }

  /** The last day whose session has begun by a Unix time. */
  dayAt(ms: number): number {
    if (ms >= this.#session[0] && ms < this.#nextStartMs) return this.#day;
    let day = Math.floor((ms + this.zone.offsetMsAt(ms) - this.#hours[0]) / DAY_MS);
    // Where the clocks repeat an hour, they may show a time before the start though the session has begun.
    if (this.sessionOf(day + 1)[0] <= ms) day++;
    [this.#session, this.#nextStartMs] = [this.sessionOf(day), this.sessionOf(day + 1)[0]];
    return this.#day = day;
  }

  /** Whether a Unix time is within a session. */
  holds(ms: number): boolean {
    if (!this.hasSession) return true;
    this.dayAt(ms);
    return ms < this.#session[1];
  }

  /** The parts of a span that are within sessions. Both it and they include their last nanosecond. */
  sessionsWithin([fromNs, toNs]: Span): Span[] {
    if (!this.hasSession) return [[fromNs, toNs]];
    const parts: Span[] = [];
    for (let day = this.dayAt(msOf(fromNs));; day++) {
      const [start, end] = this.sessionOf(day).map((ms) => joinNs(ms, 0));
      if (start > toNs) return parts;
      if (end > fromNs && end > start) {
        parts.push([later(start, fromNs), earlier(end - 1n, toNs)]);
      }
    }
  }
}
