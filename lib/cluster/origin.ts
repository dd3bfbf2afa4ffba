import { readText, replaceFile } from "../host/disk.ts";
import { attempt, type SymbolFolder } from "../persist/internal.ts";

/** The random name of a recording, which tells it from another recording of the same symbol. */
export function readOrigin(folder: SymbolFolder): string | undefined {
  return /^[\w-]{1,64}$/.exec(readText(folder.disk, folder.file("origin"))?.trim() ?? "")?.[0];
}

export function writeOrigin(folder: SymbolFolder, origin: string): string {
  attempt("write", folder.file("origin"), () => {
    replaceFile(folder.disk, folder.file("origin"), `${origin}\n`);
    folder.disk.syncDirectory(folder.path);
  });
  return origin;
}
