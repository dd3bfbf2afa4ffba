import { quote, UsageError } from "./errors.ts";

/** Edit distance in which swapping two neighbours counts as one step. */
export function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const row = rows[i] = [i];
    for (let j = 1; j <= b.length; j++) {
      const replace = rows[i - 1][j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1);
      row[j] = Math.min(replace, rows[i - 1][j] + 1, row[j - 1] + 1);
      if (i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1]) {
        row[j] = Math.min(row[j], rows[i - 2][j - 2] + 1);
      }
    }
  }
  return rows[a.length][b.length];
}

/** A name without case and separators: `btc/usdt` and `BTC-USDT` are both `BTCUSDT`. */
export function looseName(name: string): string {
  return name.toUpperCase().replace(/[\s/_:-]/g, "");
}

/** The one valid name that `typed` spells, give or take case and separators. */
export function matchName(typed: string, valid: readonly string[]): string | undefined {
  if (valid.includes(typed)) return typed;
  const wanted = looseName(typed);
  const matches = valid.filter((name) => looseName(name) === wanted);
  return matches.length === 1 ? matches[0] : undefined;
}

/** ` Did you mean X?` for the valid name nearest to `typed`; empty when none is near. */
export function didYouMean(typed: string, valid: Iterable<string>): string {
  const wanted = looseName(typed).slice(0, 64);
  let best = "";
  let least = Math.max(2, wanted.length / 2) + 0.1;
  for (const name of valid) {
    const candidate = looseName(name);
    const steps = Math.min(
      distance(wanted, candidate),
      wanted.length > 2 && candidate.startsWith(wanted) ? 1.5 : Infinity,
    );
    if (steps < least) [best, least] = [name, steps];
  }
  return best && ` Did you mean ${best}?`;
}

/** Returns the choice that `typed` names, or throws with the list of choices. */
export function oneOf<T extends string>(what: string, typed: string, choices: readonly T[]): T {
  const match = matchName(typed, choices);
  if (match !== undefined) return match as T;
  throw new UsageError(
    `${what} cannot be ${quote(typed)}; use one of ${choices.join(", ")}.` +
      didYouMean(typed, choices),
  );
}
