/** The ids of a depth diff: Binance's `U`, `u` and, on futures, `pu`. */
export interface DiffIds {
  readonly first: number;
  readonly last: number;
  readonly previous: number | undefined;
}

export type Verdict = "skip" | "apply" | "gap";

/**
 * Judges a diff against a book that has reached `reached`. `isJoining` says that this id is a
 * snapshot's, which on futures may lie within a diff or between two.
 */
export function judge(reached: number, isJoining: boolean, { first, last, previous }: DiffIds): Verdict {
  if (last <= reached) return "skip";
  if (previous === undefined) return first <= reached + 1 ? "apply" : "gap";
  return previous === reached || (isJoining && previous < reached) ? "apply" : "gap";
}

/** The last update id that a gap before this diff has lost. */
export const lastMissingId = ({ first, previous }: DiffIds): number => previous ?? first - 1;
