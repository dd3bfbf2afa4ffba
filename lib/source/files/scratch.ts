import { isFolderOfSameOwner, removeTree, systemDisk as disk } from "../../host/disk.ts";
import { lockFolder } from "../../host/lock.ts";
import { makeTemporaryDirectory } from "../../host/process.ts";

const PREFIX = "orderflow-files-";
/** It is made only after the lock is taken, so a folder that has it and is not locked has lost its process. */
const INNER = "scratch";

/** An empty temporary folder. */
export interface Scratch {
  readonly path: string;
  discard(): void;
}

function clearIfAbandoned(folder: string, ownFolder: string): void {
  // Anyone can write to the temporary directory, and a link there must not lead us to remove other files.
  if (!isFolderOfSameOwner(folder, ownFolder) || !disk.stat(`${folder}/${INNER}`)) return;
  const lock = lockFolder(disk, folder);
  if (!("release" in lock)) return;
  lock.release();
  removeTree(disk, folder);
}

/** Clearing up after others is a courtesy: their folders may be unreadable, or vanish meanwhile. */
function ignoringFailure(action: () => void): void {
  try {
    action();
  } catch {
    // The next command tries again.
  }
}

/** Also clears what interrupted commands have left, which is as large as the files that they read. */
export function makeScratch(): Scratch {
  const folder = makeTemporaryDirectory(PREFIX);
  const parent = folder.slice(0, folder.lastIndexOf(PREFIX));
  ignoringFailure(() => {
    for (const name of disk.list(parent)) {
      if (name.startsWith(PREFIX)) ignoringFailure(() => clearIfAbandoned(parent + name, folder));
    }
  });
  const lock = lockFolder(disk, folder);
  const path = `${folder}/${INNER}`;
  disk.makeDirectory(path);
  let isDiscarded = false;
  return {
    path,
    discard(): void {
      if (isDiscarded) return;
      isDiscarded = true;
      removeTree(disk, path);
      if ("release" in lock) lock.release();
      removeTree(disk, folder);
    },
  };
}
