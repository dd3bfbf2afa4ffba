import { OrderflowError, UsageError } from "../../core/errors.ts";
import { keyOf, type StreamName, STREAMS, type SymbolId } from "../../core/events.ts";
import { groupBy } from "../../core/group.ts";
import type { Incoming } from "../../core/incoming.ts";
import { realPath, systemDisk } from "../../host/disk.ts";
import { join, type JoinOptions, listAll, StoreWriter } from "../../persist/internal.ts";
import type { ImportedSymbol } from "../../source/files/store_files.ts";
import type { SourceOptions } from "../../source/source.ts";
import { Faults } from "../faults.ts";
import { mergeTradesById } from "./merge_by_id.ts";
import { mergeBySpans } from "./merge_by_spans.ts";
import { type MergedStream, MergeInput } from "./merge_input.ts";

/** Where to merge to. */
export interface MergeOptions extends Pick<SourceOptions, "onWarning" | "signal"> {
  /** The folder of the joined store. It may hold an earlier merge, and is then added to. */
  readonly out: string;
  /** Hears of each symbol when it is done. */
  readonly onMerged?: (result: ImportedSymbol) => void;
}

/** The stores of a trade are kept as the bits of one number. */
const MOST_STORES = 30;
/** Clocks that differ by less than this are left as they are. */
const SAME_CLOCK_MS = 50;

function checkFolders(roots: readonly string[], out: string): void {
  if (roots.length === 0 || roots.length > MOST_STORES) {
    throw new UsageError(`Name the stores to merge, up to ${MOST_STORES}.`);
  }
  const target = `${realPath(out)}/`;
  for (const root of roots) {
    if (listAll(systemDisk, root).length === 0) {
      throw new OrderflowError(`The store "${root}" has no symbols; check its path.`);
    }
    const own = `${realPath(root)}/`;
    if (own.startsWith(target) || target.startsWith(own)) {
      throw new UsageError(`--out "${out}" would change the store "${root}"; choose a folder apart from it.`);
    }
  }
}

/** One symbol of several stores as one, with receive times on the clock of the first. */
async function mergedSymbol(roots: readonly string[], id: SymbolId, options: JoinOptions): Promise<Incoming> {
  const inputs = roots.map((root) => new MergeInput(root, id));
  const timed = inputs.filter(({ latencyMs }) => latencyMs < Infinity);
  for (const input of timed) {
    const shiftMs = timed[0].latencyMs - input.latencyMs;
    if (Math.abs(shiftMs) >= SAME_CLOCK_MS) input.shiftMs = shiftMs;
  }
  const streams = new Map<StreamName, MergedStream>();
  for (const stream of STREAMS) {
    const having = inputs.filter(({ coverage }) => coverage.streams.includes(stream));
    if (having.length === 0) continue;
    const isById = stream === "trades" && having.every((input) => input.hasTradeIds) &&
      having.some(({ coverage }) => coverage.evidenceOf(stream).includes("ids"));
    streams.set(
      stream,
      await (isById ? mergeTradesById(having, id, options) : mergeBySpans(having, id, stream, options)),
    );
  }
  return {
    id,
    name: "The merged data",
    extents: Object.fromEntries([...streams].map(([stream, { extent }]) => [stream, extent])),
    spans: [...streams.values()].flatMap(({ spans }) => spans),
    gaps: [...streams.values()].flatMap(({ gaps }) => gaps),
    rows: (stream) => streams.get(stream)!.rows(),
  };
}

/**
 * Joins the stores of recorders that ran side by side into another, in which only what all of them missed is a gap.
 * The stores themselves are only read. A symbol that fails is an error at the end, when the others are done.
 */
export async function mergeStores(
  roots: readonly string[],
  options: MergeOptions,
): Promise<ImportedSymbol[]> {
  const { out, signal, onWarning = console.warn } = options;
  checkFolders(roots, out);
  const copies = roots.flatMap((root) => listAll(systemDisk, root).map((id) => ({ root, id })));
  const [store, faults, results] = [
    new StoreWriter(out, { onWarning }),
    new Faults(),
    [] as ImportedSymbol[],
  ];
  try {
    for (const own of groupBy(copies, ({ id }) => keyOf(id)).values()) {
      const [{ id }] = own;
      await faults.tolerate(async () => {
        const incoming = await mergedSymbol(own.map(({ root }) => root), id, { signal, onWarning });
        results.push({
          ...id,
          ...await store.visit(id, (writer) => join(writer, incoming, { signal, onWarning })),
        });
        options.onMerged?.(results.at(-1)!);
      }, signal);
    }
  } finally {
    await store.close();
  }
  faults.check();
  return results;
}
