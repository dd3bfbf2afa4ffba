import { OrderflowError } from "../core/errors.ts";
import { removeTree, systemDisk as disk, withFile } from "../host/disk.ts";
import { attempt } from "../persist/internal.ts";

/** A file that grows under a temporary name. It is open only during a write, so thousands can grow at once. */
export interface StagedFile {
  append(bytes: Uint8Array): void;
}

const parentOf = (path: string): string => path.slice(0, path.lastIndexOf("/"));

/** An export's files. They get their real names only when all are whole. */
export class Staging {
  readonly #out: string;
  readonly #folder: string;
  readonly #force: boolean;
  readonly #files: { target: string; staged: string; replaces?: RegExp }[] = [];

  /** An export with the same `tag` clears what a killed one left. */
  constructor(out: string, tag: string, force: boolean) {
    this.#out = out;
    this.#folder = `${out}/.partial-${tag}`;
    this.#force = force;
    attempt("write to", out, () => {
      removeTree(disk, this.#folder);
      disk.makeDirectory(this.#folder);
    });
  }

  /** `replaces` matches the files of an earlier export in the same folder, which would double the data. */
  create(name: string, replaces?: RegExp): StagedFile {
    const file = {
      target: `${this.#out}/${name}`,
      staged: `${this.#folder}/${this.#files.length}.partial`,
      replaces,
    };
    const old = this.#oldFiles(file)[0];
    if (old && !this.#force) {
      throw new OrderflowError(`"${old}" exists; use --force to replace it, or choose another --out.`);
    }
    this.#files.push(file);
    let size = 0;
    return {
      append(bytes) {
        attempt(
          "write",
          file.target,
          () => withFile(disk, file.staged, "write", (open) => open.write(bytes, size)),
        );
        size += bytes.length;
      },
    };
  }

  /** Gives the files their names, and returns those. */
  commit(): string[] {
    attempt("write to", this.#out, () => {
      for (const { staged } of this.#files) withFile(disk, staged, "write", (open) => open.sync());
      const targets = new Set(this.#files.map((file) => file.target));
      const stale = this.#files.flatMap((file) => this.#oldFiles(file)).filter((path) => !targets.has(path));
      for (const { target, staged } of this.#files) {
        disk.makeDirectory(parentOf(target));
        disk.rename(staged, target);
      }
      if (this.#force) { for (const path of stale) disk.remove(path); }
    });
    return this.#files.map((file) => file.target);
  }

  discard(): void {
    removeTree(disk, this.#folder);
  }

  #oldFiles({ target, replaces }: { target: string; replaces?: RegExp }): string[] {
    if (!replaces) return disk.stat(target) ? [target] : [];
    return disk.list(parentOf(target)).filter((name) => replaces.test(name)).map((name) =>
      `${parentOf(target)}/${name}`
    );
  }
}
