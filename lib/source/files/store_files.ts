import { OrderflowError, UsageError } from "../../core/errors.ts";
import type { SymbolId } from "../../core/events.ts";
import { join, type JoinResult, type RotationPolicy, StoreWriter } from "../../persist/internal.ts";
import { groupFiles, nameOfUnit, type Unit } from "./file_groups.ts";
import { FileStaging, type ImportNote, type StagingOptions } from "./file_staging.ts";
import type { Naming } from "./naming.ts";

/** What an import has stored of one symbol. */
export interface ImportedSymbol extends SymbolId, JoinResult {}

export interface StoreFilesOptions extends Omit<StagingOptions, "scratch" | "root"> {
  readonly rotation?: RotationPolicy;
  /** Hears of each group of files when it is stored. */
  onStored(symbols: readonly ImportedSymbol[], notes: readonly ImportNote[]): void;
  /** Hears of a file or symbol that cannot be taken. It may throw. */
  onFault(error: OrderflowError): void;
}

/** Stops at each file's first symbol, so that files of different symbols are refused before any is stored under one name. */
async function checkNames(units: readonly Unit[], naming: Naming): Promise<void> {
  const found = new Error();
  for (const unit of units) {
    if (unit.kind !== "format") continue;
    await unit.importer.read(unit.files[0], {
      hint: naming.hint,
      symbol(facts) {
        naming.idOf(facts, nameOfUnit(unit));
        throw found;
      },
      count() {},
      warn() {},
      wants: () => true,
      pause: () => Promise.resolve(),
    }, unit.files.slice(1)).catch((error) => {
      // Any other fault is met again when the file is read.
      if (error instanceof UsageError) throw error;
    });
  }
}

/** Adds files to a store, oldest first. */
export async function storeFiles(
  paths: readonly string[],
  root: string,
  options: StoreFilesOptions,
): Promise<void> {
  const { naming, feed, rotation, onWarning, onStored, onFault } = options;
  const groups = await groupFiles(paths, feed.tokens !== undefined, options.signal);
  if (groups.flat().length > 1) await checkNames(groups.flat(), naming);
  const tolerate = (error: unknown): void => {
    if (!(error instanceof OrderflowError) || error instanceof UsageError || options.signal?.aborted) {
      throw error;
    }
    onFault(error);
  };
  const store = new StoreWriter(root, { rotation, onWarning });
  try {
    for (const group of groups) {
      const staging = new FileStaging({ ...options, scratch: root, root });
      try {
        const symbols: ImportedSymbol[] = [];
        for (const unit of group) await staging.read(unit).catch(tolerate);
        for (const incoming of staging.incomings) {
          await store.visit(incoming.id, (writer) => join(writer, incoming, options))
            .then((result) => symbols.push({ ...incoming.id, ...result }), tolerate);
        }
        onStored(symbols, staging.notes);
      } finally {
        staging.close();
      }
    }
  } finally {
    await store.close();
  }
  if (!groups.flat().some(({ kind }) => kind === "feed")) naming.checkChoice();
}
