import { OrderflowError, UsageError } from "../../core/errors.ts";
import { keyOf } from "../../core/events.ts";
import { realPath, systemDisk } from "../../host/disk.ts";
import { join, listAll, StoreWriter, SymbolFolder } from "../../persist/internal.ts";
import type { ImportedSymbol } from "../../source/files/store_files.ts";
import type { SourceOptions } from "../../source/source.ts";
import { Faults } from "../faults.ts";
import { mergedSymbol } from "./merged_symbol.ts";

/** Where to merge to. */
export interface MergeOptions extends Pick<SourceOptions, "onWarning" | "signal"> {
  /** The folder of the joined store. It may hold an earlier merge, and is then added to. */
  readonly out: string;
  /** Hears of each symbol when it is done. */
  readonly onMerged?: (result: ImportedSymbol) => void;
}

/** The stores of a trade are kept as the bits of one number. */
const MOST_STORES = 30;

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
    for (const own of Map.groupBy(copies, ({ id }) => keyOf(id)).values()) {
      const [{ id }] = own;
      await faults.tolerate(async () => {
        const incoming = await mergedSymbol(own.map(({ root }) => new SymbolFolder(systemDisk, root, id)), {
          signal,
          onWarning,
        });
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
