import { quote, UsageError } from "../core/errors.ts";
import type { SymbolId } from "../core/events.ts";

/** A whole venue, or one of its symbols. */
export interface SymbolFilter {
  /** The venue. */
  readonly venue: string;
  /** All of the venue's symbols by default. */
  readonly symbol?: string;
}

export const DEFAULT_STREAM = "ORDERFLOW";

export function checkStreamName(name: string): string {
  if (/^[\w-]{1,64}$/.test(name)) return name;
  throw new UsageError(`${quote(name)} cannot name a stream; use letters, digits, - and _.`);
}

/** Dots, stars and spaces mean something in a subject. */
const token = (name: string): string =>
  encodeURIComponent(name).replace(
    /[.*!~'()]/g,
    (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`,
  );

/** `orderflow.BINANCE.BTCUSDT`, with a star for what the filter leaves open. */
export function subjectOf(stream: string, filter?: SymbolFilter): string {
  return [
    stream.toLowerCase(),
    ...[filter?.venue, filter?.symbol].map((name) => name === undefined ? "*" : token(name)),
  ].join(".");
}

export function idOfSubject(subject: string): SymbolId {
  const [, venue, symbol] = subject.split(".").map(decodeURIComponent);
  return { venue, symbol };
}

/** Subjects that cover the filters and do not overlap. */
export function subjectsOf(stream: string, filters: readonly SymbolFilter[] = []): string[] {
  if (filters.length === 0) return [subjectOf(stream)];
  const wholeVenues = new Set(filters.filter(({ symbol }) => symbol === undefined).map(({ venue }) => venue));
  const needed = filters.filter(({ venue, symbol }) => symbol === undefined || !wholeVenues.has(venue));
  return [...new Set(needed.map((filter) => subjectOf(stream, filter)))];
}

/** Tells whether a symbol passes any of the filters. With none, every symbol does. */
export function matcherOf(filters: readonly SymbolFilter[] = []): (id: SymbolId) => boolean {
  const subjects = new Set(filters.map((filter) => subjectOf("", filter)));
  return (id) =>
    filters.length === 0 || subjects.has(subjectOf("", id)) ||
    subjects.has(subjectOf("", { venue: id.venue }));
}
