import { builtIn, createAdapter } from "../adapters/factory.ts";
import { retryWarning, withPatience } from "../adapters/shared/patience.ts";
import { QueuedAdapter } from "../adapters/shared/queued_adapter.ts";
import {
  BeyondHistory,
  fetchFromHole,
  type IdHole,
  type TradeHistory,
} from "../adapters/shared/trade_history.ts";
import { systemClock } from "../core/clock.ts";
import { rowsOfMessages } from "../core/convert.ts";
import { concerns, JITTER_NS, type Moment, momentOf, spanOfGap } from "../core/coverage.ts";
import { add, exact } from "../core/decimal.ts";
import { listOf, messageOf, OrderflowError, sentence } from "../core/errors.ts";
import { type Gap, nameOf, type SymbolId } from "../core/events.ts";
import { boundsOfGap, ExtentFinder, fillGap, momentOfTimes } from "../core/incoming.ts";
import { change, type Message } from "../core/message.ts";
import { BID, type RowIterator } from "../core/row.ts";
import { later } from "../core/spans.ts";
import { timesOf, U64_END } from "../core/time.ts";
import { systemDisk } from "../host/disk.ts";
import {
  describeGap,
  join,
  type JoinOptions,
  type Landmark,
  landmarkOf,
  listAll,
  readCoverage,
  type ReadRange,
  rowsInTime,
  StoreWriter,
  SymbolFolder,
  SymbolWriter,
} from "../persist/internal.ts";
import { emptyStore } from "../source/find_symbols.ts";
import type { SourceOptions } from "../source/source.ts";
import { Faults } from "./faults.ts";

/** Which gaps to fill. */
export interface FillOptions extends Pick<SourceOptions, "onWarning" | "signal"> {
  /** The store's folder. */
  readonly root: string;
  /** By default, every symbol whose venue keeps a history. */
  readonly symbols?: readonly SymbolId[];
  /** The REST address, in place of each venue's own. */
  readonly restEndpoint?: string;
  /** Hears of each symbol that had a gap in its trades, when it is done. */
  readonly onFilled?: (result: FillResult) => void;
}

/** What filling has done for one symbol. */
export interface FillResult extends SymbolId {
  /** The trades that were fetched and stored. */
  readonly trades: number;
  /** The gaps that its trades had. */
  readonly gapsBefore: number;
  /** Those that they still have. */
  readonly gapsLeft: number;
}

/** Trades are stored in batches of about this many, so that memory is bounded and an interrupted run keeps them. */
const BATCH_TRADES = 50_000;

const tradeGapsOf = (folder: SymbolFolder): Gap[] =>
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
async function fillOne(
  writer: SymbolWriter,
  history: TradeHistory,
  gap: Gap,
  options: JoinOptions,
): Promise<number> {
  const { id } = writer.folder;
  const whole = holeOf(writer.folder, gap);
  if (!whole) return 0;
  const [from, to] = boundsOfGap(gap);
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
  let batch = whole.before ? [stand(whole.firstId - 1n, momentOf((base) => from[base] - 1n))] : [];
  const store = async (): Promise<void> => {
    const spans = fillGap(gap, batch).filter(({ ids }) => ids![1] >= whole.firstId);
    const trades = batch.filter(({ changes }) => changes[0].size !== 0);
    const times = new ExtentFinder();
    for (const trade of trades) times.add(trade);
    const rows = (): RowIterator => rowsOfMessages(id, trades);
    const incoming = {
      id,
      name: "The venue's history",
      extents: { trades: times.extent },
      spans,
      gaps: [],
      rows,
    };
    if (spans.length > 0) count += (await join(writer, incoming, options)).trades;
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

/** An adapter for a stored venue, if that keeps a history. It is not connected. */
function adapterOf(venue: string, restEndpoint: string | undefined): QueuedAdapter | undefined {
  for (const [provider, { markets = {}, hasHistory }] of Object.entries(builtIn)) {
    const market = Object.keys(markets).find((name) => markets[name].venue === venue);
    if (hasHistory && market) return createAdapter({ provider, market, restEndpoint }) as QueuedAdapter;
  }
}

/**
 * Fetches the trades that are missing in a store's gaps from the venue. Only ids that arrive become covered, and
 * a book's gaps stay. It needs each symbol's lock. A symbol that fails is an error at the end, when the others are done.
 */
export async function fillGaps(options: FillOptions): Promise<FillResult[]> {
  const { root, restEndpoint, signal, onWarning = console.warn } = options;
  const ids = options.symbols ?? listAll(systemDisk, root);
  const adapters = new Map(
    [...new Set(ids.map(({ venue }) => venue))].map((venue) => [venue, adapterOf(venue, restEndpoint)]),
  );
  if (![...adapters.values()].some(Boolean)) {
    throw new OrderflowError(
      ids.length === 0
        ? emptyStore(root)
        : `Lost trades of ${listOf([...adapters.keys()])} cannot be fetched: no history is known. ` +
          "If another recorder ran, `orderflow merge` joins its store.",
    );
  }
  const close = (): Promise<unknown> =>
    Promise.all([...adapters.values()].map((adapter) => adapter?.close()));
  signal?.addEventListener("abort", close);
  const [store, faults, results] = [new StoreWriter(root, { onWarning }), new Faults(), [] as FillResult[]];
  try {
    for (const id of ids) {
      const [history, folder] = [adapters.get(id.venue)?.history, new SymbolFolder(systemDisk, root, id)];
      await faults.tolerate(async () => {
        if (!history || tradeGapsOf(folder).length === 0) return;
        await store.visit(id, async (writer) => {
          const gaps = tradeGapsOf(folder);
          let trades = 0;
          try {
            // The newest first, as a venue forgets the oldest first.
            for (const gap of gaps.toReversed()) {
              await fillOne(writer, history, gap, { signal, onWarning }).then(
                (count) => trades += count,
                (error) => {
                  if (!(error instanceof BeyondHistory)) throw inFill(id, error);
                  onWarning(`${describeGap(gap)} ${sentence(messageOf(error))}`);
                },
              );
            }
          } finally {
            writer.flush();
            results.push({ ...id, trades, gapsBefore: gaps.length, gapsLeft: tradeGapsOf(folder).length });
            options.onFilled?.(results.at(-1)!);
          }
        });
      }, signal);
    }
  } finally {
    signal?.removeEventListener("abort", close);
    await close();
    await store.close();
  }
  faults.check();
  return results;
}

function inFill(id: SymbolId, error: unknown): unknown {
  return error instanceof OrderflowError
    ? new OrderflowError(`Cannot fill ${nameOf(id)}: ${error.message.replace(/\.$/, "")}.`, { cause: error })
    : error;
}
