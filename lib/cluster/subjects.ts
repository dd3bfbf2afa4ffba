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
  const isCovered = ({ venue, symbol }: SymbolFilter): boolean =>
    symbol !== undefined && filters.some((other) => other.venue === venue && other.symbol === undefined);
  return [
    ...new Set(filters.filter((filter) => !isCovered(filter)).map((filter) => subjectOf(stream, filter))),
  ];
}

export function matches(id: SymbolId, filters: readonly SymbolFilter[] = []): boolean {
  return filters.length === 0 ||
    filters.some(({ venue, symbol }) => venue === id.venue && (symbol ?? id.symbol) === id.symbol);
}
