import type { Notes } from "../adapters/shared/recorder_context.ts";
import { messageOf } from "../core/errors.ts";
import { type Disk, readText, replaceFile } from "../host/disk.ts";
import { attempt, hashOf } from "../persist/internal.ts";

/** What providers must remember between runs, in a folder that readers of the store pass over. */
export function notesIn(disk: Disk, root: string, warn: (message: string) => void): Notes {
  const folder = `${root}/.notes`;
  // A key may name a user, which need not stand in a store that is passed on.
  const pathOf = (key: string): string => `${folder}/${hashOf(new TextEncoder().encode(key)).toString(16)}`;
  const tolerate = <T>(what: string, key: string, action: () => T): T | undefined => {
    try {
      return attempt(what, pathOf(key), action);
    } catch (error) {
      warn(messageOf(error));
    }
  };
  return {
    read: (key) => tolerate("read", key, () => readText(disk, pathOf(key))),
    write: (key, text) =>
      tolerate("write", key, () => {
        disk.makeDirectory(folder);
        replaceFile(disk, pathOf(key), text);
      }),
  };
}
