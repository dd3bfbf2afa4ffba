import { systemClock } from "../core/clock.ts";
import { messageOf, quote, UsageError } from "../core/errors.ts";
import { fitsPattern, isPattern, nearestTo } from "../core/pattern.ts";
import { Throttle } from "../core/throttle.ts";
import { type AdapterConfig, type Instrument, UnlistedSymbol } from "./contract.ts";
import { createAdapter, hasNoList } from "./factory.ts";
import { retryWarning, withPatience } from "./shared/patience.ts";

/** Which instruments to list. */
export interface ListOptions {
  /** Names, or patterns with `*` and `?`; all instruments by default. */
  readonly symbols?: readonly string[];
  /** Hears of each of those that matches nothing. Without it, that is an error. */
  readonly onUnmatched?: (message: string) => void;
}

export function cannotList(provider: string): UsageError {
  return new UsageError(
    `The provider ${provider} cannot list its symbols; name each one with record --symbol.`,
  );
}

export function noMatchOf(pattern: string, instruments: readonly Instrument[], what = "symbol"): string {
  return `No ${what} matches ${quote(pattern)}.${
    nearestTo(pattern, instruments.map(({ symbol }) => symbol))
  }`;
}

/**
 * Asks a provider what it offers, sorted by symbol. CQG has no list, and resolves the names that it is given.
 *
 * @example A provider that has no list
 * ```ts
 * import assert from "node:assert/strict";
 *
 * await assert.rejects(listInstruments({ provider: "mock" }), /cannot list its symbols/);
 * ```
 */
export async function listInstruments(
  config: AdapterConfig,
  options: ListOptions = {},
): Promise<Instrument[]> {
  const { symbols = [], onUnmatched } = options;
  if (hasNoList(config.provider)) throw cannotList(config.provider);
  const adapter = createAdapter(config);
  if (!adapter.listInstruments) throw cannotList(config.provider);
  const names = symbols.length === 0 || symbols.some(isPattern) ? undefined : symbols;
  const throttle = new Throttle();
  const all = await withPatience(() => adapter.listInstruments!(names), systemClock, {
    onRetry: (error) =>
      throttle.allows(messageOf(error), systemClock.elapsed()) && config.onWarning?.(retryWarning(error)),
  }).finally(() => adapter.close());
  all.sort((a, b) => a.symbol < b.symbol ? -1 : 1);
  const matches = symbols.map((pattern) => all.filter(({ symbol }) => fitsPattern(pattern, symbol)));
  const unmatched = symbols.filter((_, i) => matches[i].length === 0).map((pattern) =>
    noMatchOf(pattern, all)
  );
  if (unmatched.length > 0 && !onUnmatched) throw new UnlistedSymbol(unmatched.join(" "));
  for (const message of unmatched) onUnmatched!(message);
  const chosen = new Set(matches.flat());
  return symbols.length === 0 ? all : all.filter((instrument) => chosen.has(instrument));
}
