import type { SymbolId } from "../core/events.ts";
import type { TimeBase } from "../core/time.ts";
import { systemDisk as disk } from "../host/disk.ts";
import { attempt } from "../persist/internal.ts";
import type { Sheet } from "./exporter.ts";
import { joinSheet, type Scope } from "./join_sheet.ts";
import { type SheetFile, type SheetFiles, Unreadable } from "./sheet_files.ts";
import { SheetRows } from "./sheet_rows.ts";
import type { Staging } from "./staging.ts";

/** A file's head; undefined if it is missing or cannot be read. */
export const headIfAny = (files: SheetFiles, sheet: Sheet): Promise<SheetFile | undefined> =>
  files.existing(sheet).catch((error) => error instanceof Unreadable ? undefined : Promise.reject(error));

/**
 * Gives all the files of a symbol one scale, because a reader of several takes that of the first and rounds
 * the rest. It adds to `changes` those that must be written again.
 */
async function alignScales(
  files: SheetFiles,
  id: SymbolId,
  changes: Map<string, SheetFile>,
  clock: TimeBase,
): Promise<void> {
  const { least, sheetsOf } = files.format.fixedScale!;
  const others = sheetsOf(files.out, id).filter((sheet) => !changes.has(files.targetOf(sheet)));
  const all = [...changes.values()];
  const most = (): number => all.reduce((decimals, file) => Math.max(decimals, file.decimals ?? 0), least);
  for (const sheet of others) {
    const file = await headIfAny(files, sheet);
    if (file) all.push(file);
    // One file speaks for the rest, as long as none needs more than the usual scale.
    if (most() === least) return;
  }
  const decimals = most();
  for (const file of all.filter((each) => each.decimals! < decimals)) {
    await files.withSpool(async (spool) => {
      const rows = new SheetRows(await files.readRows(file, spool));
      changes.set(
        files.targetOf(file.sheet),
        await files.stageRows(file.sheet, file.facts ?? { clock }, rows, decimals),
      );
    });
  }
}

/**
 * Puts an export's files in their places, and returns the count of files that changed. All conflicts are found
 * before the first change. `unstaged` are the sheets that the source speaks for, though it has no rows in them.
 */
export async function commit(
  files: SheetFiles,
  staging: Staging,
  staged: readonly SheetFile[],
  unstaged: readonly Sheet[],
  scope: Scope,
): Promise<number> {
  const bySymbol = new Map<SymbolId, Map<string, SheetFile>>();
  const gapFiles: SheetFile[] = [];
  const emptied: Sheet[] = [];
  for (
    const [sheet, file] of [
      ...staged.map((file) => [file.sheet, file] as const),
      ...unstaged.map((sheet) => [sheet] as const),
    ]
  ) {
    const outcome = await joinSheet(files, sheet, file, scope);
    if (outcome === "unchanged") continue;
    if (outcome === "empty") emptied.push(sheet);
    else if (sheet.table === "gaps") gapFiles.push(outcome);
    else bySymbol.set(sheet.id, (bySymbol.get(sheet.id) ?? new Map()).set(files.targetOf(sheet), outcome));
  }
  if (files.format.fixedScale) {
    for (const [id, changes] of bySymbol) await alignScales(files, id, changes, scope.clock);
  }
  // Gaps go first, so that a kill never leaves rows without the gaps between them.
  const changed = [...gapFiles, ...[...bySymbol.values()].flatMap((changes) => [...changes.values()])]
    .filter((file) => !files.isInPlace(file));
  staging.commit(changed.map(({ sheet, paths }) => [paths[0], files.targetOf(sheet)]));
  const oldParts = changed.flatMap(({ sheet }) =>
    files.partsOf(sheet).filter((path) => path !== files.targetOf(sheet))
  );
  for (const path of [...oldParts, ...emptied.flatMap((sheet) => files.partsOf(sheet))]) {
    attempt("remove", path, () => disk.remove(path));
  }
  return changed.length + emptied.length;
}
