import { plural } from "../core/errors.ts";
import { nameOf, type SymbolId } from "../core/events.ts";
import type { JoinResult } from "../persist/internal.ts";

/** One sentence on what a symbol has gained. */
export function describeJoin(result: SymbolId & JoinResult): string {
  const { trades, bookEvents, knownTrades, knownBookMessages, gaps } = result;
  const counted = (counts: Record<string, number>): string =>
    Object.entries(counts).filter(([, count]) => count > 0).map(([noun, count]) => plural(count, noun)).join(
      ", ",
    );
  const known = counted({ trade: knownTrades, "book message": knownBookMessages });
  return `${nameOf(result)}: stored ${
    counted({ trade: trades, "book event": bookEvents, gap: gaps }) || "nothing new"
  }${known && `; it had ${known} already`}.`;
}

/** What an interrupted import, fill or merge leaves. */
export const CAN_GO_ON = "the store is sound, and the same command goes on from there";
