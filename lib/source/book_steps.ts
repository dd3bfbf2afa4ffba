import type { Levels } from "../book/levels.ts";
import type { Coverage } from "../core/coverage.ts";
import type { SymbolId } from "../core/events.ts";
import type { Scale } from "../core/row.ts";
import type { Times } from "../core/time.ts";

/** A symbol's book after one whole message. A cursor reuses its step, and goes on changing the book. */
export interface BookStep {
  id: SymbolId;
  book: Levels;
  scale: Scale;
  times: Times;
  /** A feed's times as they are on the wire, if those were asked for. */
  rawTimes: Times | undefined;
  /** The best rank at which the message changed a level, or `NO_CHANGE`. */
  rank: number;
  /** Whether it is a part of a feed's recovery snapshot, whose orders come one at a time and in no order of time. */
  isRecovery: boolean;
  /** The symbol's coverage, as far as it has been read. */
  coverage: Coverage;
}

export const NO_CHANGE = 0x3fffffff;
