import { retryWarning, withPatience } from "../adapters/shared/patience.ts";
import { fetchFromHole, type IdHole, type TradeHistory } from "../adapters/shared/trade_history.ts";
import { systemClock } from "../core/clock.ts";
import { rowsOfMessages } from "../core/convert.ts";
import { concerns, JITTER_NS, type Moment, momentOf, spanOfGap } from "../core/coverage.ts";
import { add, exact } from "../core/decimal.ts";
import type { Gap } from "../core/events.ts";
import { boundsOfGap, ExtentFinder, fillGap, momentOfTimes } from "../core/incoming.ts";
import { change, type Message, widenMessage } from "../core/message.ts";
import { BID, type RowIterator } from "../core/row.ts";
import { later } from "../core/spans.ts";
import { timesOf, U64_END } from "../core/time.ts";
import {
  join,
  type JoinOptions,
  type Landmark,
  landmarkOf,
  newestRowOf,
  readCoverage,
  type ReadRange,
  rowsInTime,
  type SymbolFolder,
  type SymbolWriter,
  withView,
} from "../persist/internal.ts";

/** Trades are stored in batches of about this many, so that memory is bounded and an interrupted run keeps them. */
const BATCH_TRADES = 50_000;

export const tradeGapsOf = (folder: SymbolFolder): Gap[] =>
  readCoverage(folder).gaps.filter((gap) => concerns(gap, "trades") && gap.toNs !== undefined);

/** The stored trades on both sides of a gap. */
function neighboursOf(folder: SymbolFolder, gap: Gap): { before?: Landmark; after?: Landmark } {
  const [fromNs, toNs] = spanOfGap(gap, "exchange");
  const find = (range: ReadRange, takesLast: boolean): Landmark | undefined => {
    const rows = rowsInTime(folder, { ...range, streams: ["trades"], timeBase: "exchange" });
    try {
      rows.refresh();
      let found: Landmark | undefined;
      for (let row; (takesLast || !found) && (row = rows.next());) found = landmarkOf(row);
      return found;
    } finally {
      rows.close();
    }
  };
  let before: Landmark | undefined;
  for (let backNs = JITTER_NS; !before && backNs < 64n * fromNs; backNs *= 64n) {
    before = find({ fromNs: later(0n, fromNs - backNs), toNs: fromNs }, true);
  }
  // Where the recording began with the gap, only what follows its first trade can be known.
  before ??= find({ fromNs, toNs }, false);
  // In the gap's first instant, a trade is one from before it.
  return { before, after: find({ fromNs: later(toNs, fromNs + 1n) }, false) };
}

/** The ids that a gap may have lost. Where it does not state them, the stored trades around it do. */
function holeOf(
  folder: SymbolFolder,
  gap: Gap,
): (IdHole & { before?: Landmark; after?: Landmark }) | undefined {
  const span = spanOfGap(gap, "exchange");
  const { firstMissingId: firstId, lastMissingId: lastId } = gap;
  if (gap.stream === "trades" && firstId !== undefined && lastId !== undefined) {
    return { firstId, lastId, span };
  }
  const { before, after } = neighboursOf(folder, gap);
  if (before?.venueSeq === undefined || (after && !(after.venueSeq! > before.venueSeq))) return undefined;
  return {
    firstId: BigInt(before.venueSeq) + 1n,
    lastId: after ? BigInt(after.venueSeq!) - 1n : U64_END,
    span: [before.exchange, after?.exchange ?? U64_END],
    before,
    after,
  };
}

/** Fetches and stores what one gap has lost, and returns the count of those trades. */
export async function fillOneGap(
  writer: SymbolWriter,
  history: TradeHistory,
  gap: Gap,
  options: JoinOptions,
): Promise<number> {
  const { id } = writer.folder;
  const whole = holeOf(writer.folder, gap);
  if (!whole) return 0;
  const [from, to] = boundsOfGap(gap);
  // of_persist and `--raw` show integers without their scale, so a fetched trade gets that of the stored ones.
  const scale = withView(writer.folder, (view) => newestRowOf(view, "trades"));
  const retry = {
    signal: options.signal,
    onRetry: (error: unknown) => options.onWarning(retryWarning(error)),
  };
  const stand = (venueSeq: bigint, at: Moment): Message => ({
    kind: "trade",
    venueSeq: exact(venueSeq),
    changes: [change(BID, 0, 0)],
    priceScale: 0,
    sizeScale: 0,
    ...timesOf(at.exchange, at.receive),
  });
  let [hole, count, isOver] = [whole as IdHole, 0, false];
  // A gap without ids is healed by time, so its stored neighbours join the run as placeholders.
  const start = whole.before &&
    (whole.before.exchange > from.exchange ? whole.before : momentOf((base) => from[base] - 1n));
  let batch = start ? [stand(whole.firstId - 1n, start)] : [];
  const store = async (): Promise<void> => {
    const spans = fillGap(gap, batch).filter(({ ids }) => ids![1] >= whole.firstId);
    const trades = batch.filter(({ changes }) => changes[0].size !== 0);
    const times = new ExtentFinder();
    for (const trade of trades) {
      times.add(trade);
      if (scale) widenMessage(trade, scale);
    }
    const rows = (): RowIterator => rowsOfMessages(id, trades);
    const incoming = {
      id,
      name: "The venue's history",
      extents: { trades: times.extent },
      spans,
      gaps: [],
      rows,
    };
    if (spans.length > 0) count += (await join(writer, incoming, { ...options, hasSameIds: true })).trades;
    batch = [];
  };
  try {
    while (!isOver && hole.firstId <= hole.lastId) {
      const page = await withPatience(() => fetchFromHole(history, id.symbol, hole), systemClock, retry);
      options.signal?.throwIfAborted();
      if (page.length === 0) break;
      hole = { ...hole, firstId: BigInt(page.at(-1)!.venueSeq!) + 1n };
      // Where no trade is stored after the gap, the first one after its end shows that all before it are here.
      const past = whole.before && !whole.after
        ? page.findIndex((trade) => momentOfTimes(trade).exchange > to.exchange)
        : -1;
      batch.push(...past < 0 ? page : page.slice(0, past));
      if ((isOver = past >= 0) && page[past].venueSeq === add(batch.at(-1)?.venueSeq ?? -2, 1)) {
        batch.push(stand(BigInt(batch.at(-1)!.venueSeq!), to));
      }
      if (batch.length >= BATCH_TRADES) await store();
    }
    if (whole.after) batch.push(stand(whole.lastId + 1n, momentOf((base) => to[base] + 1n)));
  } finally {
    if (!options.signal?.aborted) await store();
  }
  return count;
}
