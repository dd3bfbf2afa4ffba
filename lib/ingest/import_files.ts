import { UsageError } from "../core/errors.ts";
import type { ImportNote } from "../source/files/file_staging.ts";
import type { FileNaming } from "../source/files/naming.ts";
import type { ImportedSymbol } from "../source/files/store_files.ts";
import type { FeedSource, SourceOptions } from "../source/source.ts";
import { Faults } from "./faults.ts";

/** How to import. The choices of a `FeedSource` are for NSE feeds, which need `tokens`. */
export interface ImportOptions
  extends FileNaming, Omit<FeedSource, "feed">, Pick<SourceOptions, "onWarning" | "signal"> {
  /** The store's folder. */
  readonly root: string;
  /** Hears of each day's files when they are stored. */
  readonly onStored?: (part: ImportResult) => void;
}

/** What an import has done. */
export interface ImportResult {
  /** What each symbol has gained. One that came from several files may be listed once for each. */
  readonly symbols: readonly ImportedSymbol[];
  /** What was doubled, unsorted or skipped. */
  readonly notes: readonly ImportNote[];
}

/**
 * Adds files to a store: Binance's archive, Tardis CSV, Databento DBN, captures, kept frames and NSE feeds.
 * What the store has already is left out. Of several files, one that fails is an error at the end,
 * when the others are stored.
 *
 * @example Import a file of Binance's archive, twice
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const root = Deno.makeTempDirSync();
 * const file = `${root}/ABCUSDT-aggTrades-2024-03-01.csv`;
 * Deno.writeTextFileSync(file, "7,4.25,1.5,10,11,1709251200123,True,True\n");
 * assert.equal((await importFiles([file], { root, as: "BINANCE" })).symbols[0].trades, 1);
 * assert.equal((await importFiles([file], { root, as: "BINANCE" })).symbols[0].trades, 0);
 * ```
 */
export async function importFiles(paths: readonly string[], options: ImportOptions): Promise<ImportResult> {
  const { root, onStored, signal, onWarning = console.warn } = options;
  const { tokens, contracts, segment, strict, skipDamage, groups, reorder } = options;
  if (paths.length === 0) throw new UsageError("Name the files to import.");
  const { storeFiles } = await import("../source/files/store_files.ts");
  const { Naming } = await import("../source/files/naming.ts");
  const all = { symbols: [] as ImportedSymbol[], notes: [] as ImportNote[] };
  const faults = new Faults();
  await storeFiles(paths, root, {
    naming: new Naming(options, false),
    feed: { tokens, contracts, segment, strict, skipDamage, groups, reorder },
    signal,
    onWarning,
    onFault: (error) => faults.add(error),
    onStored(symbols, notes) {
      all.symbols.push(...symbols);
      all.notes.push(...notes);
      onStored?.({ symbols, notes });
    },
  });
  faults.check();
  return all;
}
