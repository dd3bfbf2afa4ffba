import { sleep } from "../core/clock.ts";
import { type OpenFile, removeTree, systemDisk as disk, unlessMissing, withFile } from "../host/disk.ts";
import { type Lock, lockFolder } from "../host/lock.ts";
import { attempt } from "../persist/internal.ts";
import type { SourceOptions } from "../source/source.ts";
import type { Append } from "./exporter.ts";

const PREFIX = ".partial-";
const RETRY_MS = 40;
/** After this many tries, a wait for another export is worth a word. */
const PATIENT_TRIES = 100;

type Listeners = Pick<SourceOptions, "signal" | "onWarning">;

/** Runs `action` while no other export changes the folder. */
export async function exclusively<T>(
  out: string,
  options: Listeners,
  action: () => T | Promise<T>,
): Promise<T> {
  for (let tries = 1;; tries++) {
    options.signal?.throwIfAborted();
    const lock = attempt("write to", out, () => lockFolder(disk, out));
    if ("release" in lock) {
      try {
        return await action();
      } finally {
        lock.release();
      }
    }
    if (tries === PATIENT_TRIES) options.onWarning?.(`Waiting for ${lock.heldBy}, which writes to "${out}".`);
    // Two that try at the same moment both give way, so they must not try again together.
    await sleep(RETRY_MS * (0.5 + Math.random()), options.signal);
  }
}

/** Writes a new file from its start. An error names it by `path`. */
export function appendingTo(file: OpenFile, path: string): Append {
  let size = 0;
  return (bytes) => {
    attempt("write", path, () => file.write(bytes, size));
    size += bytes.length;
  };
}

/** A hidden folder in which an export's files grow. It is locked, so that others can tell when its export has died. */
export class Staging {
  readonly #folder: string;
  readonly #lock: Lock;
  #names = 0;

  private constructor(folder: string) {
    disk.makeDirectory(folder);
    this.#folder = folder;
    this.#lock = lockFolder(disk, folder);
  }

  /** Also clears what killed exports have left. */
  static open(out: string, options: Listeners): Promise<Staging> {
    attempt("write to", out, () => disk.makeDirectory(out));
    return exclusively(out, options, () =>
      attempt("write to", out, () => {
        for (const name of disk.list(out).filter((name) => name.startsWith(PREFIX))) {
          unlessMissing(() => Staging.#clear(`${out}/${name}`, lockFolder(disk, `${out}/${name}`)));
        }
        return new Staging(`${out}/${PREFIX}${crypto.randomUUID()}`);
      }));
  }

  static #clear(folder: string, lock: Lock): void {
    if (!("release" in lock)) return;
    lock.release();
    removeTree(disk, folder);
  }

  /** A name that no reader's pattern matches. */
  newPath(): string {
    return `${this.#folder}/${this.#names++}.partial`;
  }

  /** Makes a file, and returns its path. */
  async write(fill: (append: Append) => void | Promise<void>): Promise<string> {
    const path = this.newPath();
    const file = attempt("write", path, () => disk.open(path, "write"));
    try {
      await fill(appendingTo(file, path));
    } finally {
      file.close();
    }
    return path;
  }

  /** Gives files their names, in order. Each replaces the one of that name in one step. */
  commit(moves: readonly (readonly [staged: string, target: string])[]): void {
    for (const [staged] of moves) {
      attempt("write", staged, () => withFile(disk, staged, "write", (file) => file.sync()));
    }
    for (const [staged, target] of moves) {
      attempt("write", target, () => {
        disk.makeDirectory(target.slice(0, target.lastIndexOf("/")));
        disk.rename(staged, target);
      });
    }
  }

  discard(): void {
    try {
      Staging.#clear(this.#folder, this.#lock);
    } catch {
      // Another export may be looking at its lock just now. The next one clears what stays.
    }
  }
}
