// A collector knows what it has stored by the source's numbers. If another writer took the next
// numbers, the collector would pass over the source's events that have them.
import { readText, replaceFile } from "../../host/disk.ts";
import { attempt, PersistError } from "../persist_error.ts";
import type { SymbolFolder } from "./folder.ts";

/** Notes that a symbol is a copy of the recording `origin`. */
export function markCollected(folder: SymbolFolder, origin: string): void {
  const path = folder.file("collected");
  attempt("write", path, () => replaceFile(folder.disk, path, `${origin}\n`));
}

/** Throws if a symbol is a copy. It stops being one when its `origin` file goes. */
export function refuseCollected(folder: SymbolFolder): void {
  const [mark, path] = [readText(folder.disk, folder.file("collected")), folder.file("origin")];
  if (!mark || mark !== readText(folder.disk, path)) return;
  throw new PersistError(
    "locked",
    `"${folder.path}" is a collector's copy, and adding to it would hide events that are still to come. ` +
      `Add to the store that publishes it, or delete "${path}" to end collecting into this one.`,
    { path },
  );
}
