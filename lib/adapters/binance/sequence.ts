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

/** Ids that fall by more than this, or to less than half, are not those of a repeat. */
const FAR_BELOW = 1000;
/** Nearer ids must come this much later than the highest one, and twice in a row. */
const LATER_MS = 1000;

/** Tells a count that has begun again from events that are delivered twice, which keep their old times. */
export class RestartDetector {
  /** The venue's time of the highest id. */
  lastMs = 0;
  #lastId = -1;
  #suspectId: number | undefined;

  /** Takes in an event that carries the count on. */
  note(id: number, timeMs: number | undefined): void {
    this.#lastId = id;
    this.lastMs = timeMs ?? this.lastMs;
    this.#suspectId = undefined;
  }

  /** The count is known to stand at `id`, so anything higher was of the count before. */
  forgetAbove(id: number): void {
    this.#lastId = Math.min(this.#lastId, id);
  }

  isRestart(id: number, timeMs: number | undefined): boolean {
    if (id >= this.#lastId) return false;
    const isFarBelow = 2 * id < this.#lastId || this.#lastId - id > FAR_BELOW;
    if (isFarBelow) return timeMs === undefined || timeMs > this.lastMs;
    const previous = this.#suspectId;
    this.#suspectId = timeMs !== undefined && timeMs > this.lastMs + LATER_MS ? id : undefined;
    return this.#suspectId !== undefined && previous !== undefined && id > previous;
  }

  /** Takes in any event, and returns whether the count has begun again with it. */
  follow(id: number, timeMs: number | undefined): boolean {
    const isRestart = this.isRestart(id, timeMs);
    if (isRestart || id > this.#lastId) this.note(id, timeMs);
    return isRestart;
  }
}
