import { builtIn, createAdapter } from "../adapters/factory.ts";
import type { QueuedAdapter } from "../adapters/shared/queued_adapter.ts";
import { BeyondHistory } from "../adapters/shared/trade_history.ts";
import { listOf, messageOf, OrderflowError, sentence } from "../core/errors.ts";
import { nameOf, type SymbolId } from "../core/events.ts";
import { systemDisk } from "../host/disk.ts";
import { describeGap, listAll, StoreWriter, SymbolFolder } from "../persist/internal.ts";
import { emptyStore } from "../source/find_symbols.ts";
import type { SourceOptions } from "../source/source.ts";
import { Faults } from "./faults.ts";
import { fillOneGap, tradeGapsOf } from "./fill_gap.ts";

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
              await fillOneGap(writer, history, gap, { signal, onWarning }).then(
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
