import { gapEndedAt, latest } from "../core/coverage.ts";
import type { Exact } from "../core/decimal.ts";
import type { StreamName, SymbolId } from "../core/events.ts";
import { claimOutside, type Incoming } from "../core/incoming.ts";
import type { RowIterator } from "../core/row.ts";
import { extentOfStream, readCoverage, rowsInTime, SymbolFolder, withView } from "../persist/internal.ts";

/** One stream of a stored symbol in order of time, up to a sequence number. */
export function storedRows(folder: SymbolFolder, stream: StreamName, toSequence?: Exact): RowIterator {
  const rows = rowsInTime(folder, { streams: [stream], timeBase: "exchange", toSequence });
  rows.refresh();
  return rows;
}

/** All that a store has of a symbol, on its way into another store under the name `id`. */
export function incomingOf(folder: SymbolFolder, id: SymbolId, name: string): Incoming {
  const coverage = readCoverage(folder);
  const gaps = coverage.gaps.map((gap) => ({
    ...gap,
    ...id,
    afterSequence: undefined,
    untilSequence: undefined,
  }));
  return {
    id,
    name,
    extents: withView(
      folder,
      (view) => ({ book: extentOfStream(view, "book"), trades: extentOfStream(view, "trades") }),
    ),
    spans: coverage.claims.flatMap((claim) => claimOutside(claim, gaps)),
    // The gap that a killed run left open ends where its data does.
    gaps: gaps.map((gap) =>
      gap.toNs === undefined ? gapEndedAt(gap, latest(coverage.claims.map(({ to }) => to))) : gap
    ),
    rows: (stream) => storedRows(folder, stream),
  };
}
