import { bunFileLock } from "./bun_file_lock.ts";
import { builtin, codeOf, isDeno, isPermitted } from "./runtime.ts";

/** An open file. Reads and writes name their position, so one handle serves several readers. */
export interface OpenFile {
  /** Fills `into` unless the file ends first, and returns the count. */
  read(into: Uint8Array, position: number): number;
  write(bytes: Uint8Array, position: number): void;
  size(): number;
  truncate(size: number): void;
  /** Blocks until the file's data is on the device. */
  sync(): void;
  /** Takes the system's exclusive lock; undefined where the runtime has none. */
  tryLock(): boolean | undefined;
  close(): void;
}

export interface FileFacts {
  readonly size: number;
  readonly modifiedMs: number;
  readonly isDirectory: boolean;
  /** False for pipes and devices too. */
  readonly isFile: boolean;
}

/** The file system, as an interface so that a simulation can make it fail. */
export interface Disk {
  /** `write` creates the file if need be, and keeps what it holds. */
  open(path: string, mode: "read" | "write"): OpenFile;
  stat(path: string): FileFacts | undefined;
  /** The names in a folder; none if it is missing. */
  list(path: string): string[];
  makeDirectory(path: string): void;
  rename(from: string, to: string): void;
  /** Removes a file or an empty folder, if it is there. */
  remove(path: string): void;
  /** Puts a file's data on the device without blocking; a missing file needs nothing. */
  sync(path: string): Promise<void>;
  /** Makes new names in a folder survive a power loss. */
  syncDirectory(path: string): void;
  /** The space that this user may still fill; undefined where the runtime does not tell. */
  freeBytes?(path: string): number | undefined;
}

/** The result of `action`, or undefined when its file is missing. */
export function unlessMissing<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (codeOf(error) === "ENOENT" || codeOf(error) === "ENOTDIR") return undefined;
    throw error;
  }
}

type Transfer = (bytes: Uint8Array, position: number) => number;

/** The system may move fewer bytes than it was asked to. */
function transferAll(transfer: Transfer, bytes: Uint8Array, position: number): number {
  let done = 0;
  for (let count = 1; count > 0 && done < bytes.length; done += count) {
    count = transfer(done === 0 ? bytes : bytes.subarray(done), position + done);
  }
  return done;
}

function wrapDenoFile(file: Deno.FsFile): OpenFile {
  let cursor = -1;
  const at = (move: (bytes: Uint8Array) => number | null): Transfer => (bytes, position) => {
    if (cursor !== position) file.seekSync(position, Deno.SeekMode.Start);
    cursor = -1;
    const count = move(bytes) ?? 0;
    cursor = position + count;
    return count;
  };
  const read = at((bytes) => file.readSync(bytes));
  const write = at((bytes) => file.writeSync(bytes));
  return {
    read: (into, position) => transferAll(read, into, position),
    write: (bytes, position) => void transferAll(write, bytes, position),
    size: () => file.statSync().size,
    truncate: (size) => file.truncateSync(size),
    sync: () => file.syncDataSync(),
    tryLock: () => file.tryLockSync(true),
    close: () => file.close(),
  };
}

function syncDirectory(path: string): void {
  let folder: OpenFile | undefined;
  try {
    folder = systemDisk.open(path, "read");
    folder.sync();
  } catch (error) {
    // Windows and some network file systems cannot sync a folder, and need not.
    if (codeOf(error) === "EIO" || codeOf(error) === "ENOSPC") throw error;
  } finally {
    folder?.close();
  }
}

function freeBytes(path: string): number | undefined {
  if (!isPermitted({ name: "sys", kind: "statfs" })) return undefined;
  try {
    const { bavail, bsize, blocks } = builtin("node:fs").statfsSync(path);
    // Some network file systems report no size at all.
    return blocks > 0 ? bavail * bsize : undefined;
  } catch {
    return undefined;
  }
}

function ignoreMissing(error: unknown): undefined {
  if (codeOf(error) !== "ENOENT") throw error;
}

const denoDisk: Disk = {
  open(path, mode) {
    const write = mode === "write";
    return wrapDenoFile(Deno.openSync(path, { read: true, write, create: write }));
  },
  stat: (path) =>
    unlessMissing(() => {
      const { size, mtime, isDirectory, isFile } = Deno.statSync(path);
      return { size, modifiedMs: mtime?.getTime() ?? 0, isDirectory, isFile };
    }),
  list: (path) => unlessMissing(() => Array.from(Deno.readDirSync(path), (e) => e.name)) ?? [],
  makeDirectory: (path) => Deno.mkdirSync(path, { recursive: true }),
  rename: (from, to) => Deno.renameSync(from, to),
  remove: (path) => unlessMissing(() => Deno.removeSync(path)),
  async sync(path) {
    const file = await Deno.open(path, { write: true }).catch(ignoreMissing);
    await file?.syncData().finally(() => file.close());
  },
  syncDirectory,
  freeBytes,
};

function nodeDisk(): Disk {
  const fs = builtin("node:fs");
  return {
    open(path, mode) {
      const fd = fs.openSync(path, mode === "read" ? "r" : fs.constants.O_RDWR | fs.constants.O_CREAT);
      const read: Transfer = (into, position) => fs.readSync(fd, into, 0, into.length, position);
      const write: Transfer = (from, position) => fs.writeSync(fd, from, 0, from.length, position);
      return {
        read: (into, position) => transferAll(read, into, position),
        write: (bytes, position) => void transferAll(write, bytes, position),
        size: () => fs.fstatSync(fd).size,
        truncate: (size) => fs.ftruncateSync(fd, size),
        sync: () => fs.fdatasyncSync(fd),
        tryLock: () => bunFileLock()?.(fd),
        close: () => fs.closeSync(fd),
      };
    },
    stat: (path) =>
      unlessMissing(() => {
        const facts = fs.statSync(path);
        const { size, mtimeMs: modifiedMs } = facts;
        return { size, modifiedMs, isDirectory: facts.isDirectory(), isFile: facts.isFile() };
      }),
    list: (path) => unlessMissing(() => fs.readdirSync(path)) ?? [],
    makeDirectory: (path) => void fs.mkdirSync(path, { recursive: true }),
    rename: (from, to) => fs.renameSync(from, to),
    remove: (path) =>
      unlessMissing(() => (fs.lstatSync(path).isDirectory() ? fs.rmdirSync : fs.unlinkSync)(path)),
    async sync(path) {
      const file = await fs.promises.open(path, "r+").catch(ignoreMissing);
      await file?.datasync().finally(() => file.close());
    },
    syncDirectory,
    freeBytes,
  };
}

export const systemDisk: Disk = isDeno ? denoDisk : nodeDisk();

/** Runs `action` on an open file and closes it. */
export function withFile<T>(
  disk: Disk,
  path: string,
  mode: "read" | "write",
  action: (file: OpenFile) => T,
): T {
  const file = disk.open(path, mode);
  try {
    return action(file);
  } finally {
    file.close();
  }
}

/** Up to `length` bytes from `position`. They overwrite `scratch`, if that is given and has the room. */
export function readRange(
  file: Pick<OpenFile, "read">,
  position: number,
  length: number,
  scratch?: Uint8Array,
): Uint8Array {
  const bytes = scratch && scratch.length >= length ? scratch.subarray(0, length) : new Uint8Array(length);
  return bytes.subarray(0, file.read(bytes, position));
}

/** A whole small file as text; undefined if it is missing. */
export function readText(disk: Disk, path: string): string | undefined {
  return unlessMissing(() =>
    withFile(disk, path, "read", (file) => new TextDecoder().decode(readRange(file, 0, file.size())))
  );
}

/** Replaces a file in one step, so that a crash leaves the old content or the new. */
export function replaceFile(disk: Disk, path: string, content: string | Uint8Array): void {
  withFile(disk, `${path}.partial`, "write", (file) => {
    file.truncate(0);
    file.write(typeof content === "string" ? new TextEncoder().encode(content) : content, 0);
    file.sync();
  });
  disk.rename(`${path}.partial`, path);
}

/** Removes a folder with all that it holds. */
export function removeTree(disk: Disk, path: string): void {
  if (disk.stat(path)?.isDirectory) {
    for (const name of disk.list(path)) removeTree(disk, `${path}/${name}`);
  }
  disk.remove(path);
}

/** A path without links, `.` and `..`, whether or not its last parts exist. */
export function realPath(path: string): string {
  const { basename, dirname, resolve } = builtin("node:path");
  const whole = resolve(path);
  const real = unlessMissing(() => builtin("node:fs").realpathSync(whole)) ??
    `${realPath(dirname(whole))}/${basename(whole)}`;
  return real.replaceAll("\\", "/").replace(/\/$/, "");
}

/** Whether a path is a folder, not a link to one, and has the same owner as another path. */
export function isFolderOfSameOwner(path: string, other: string): boolean {
  const [facts, others] = [path, other].map((each) => builtin("node:fs").lstatSync(each));
  return facts.isDirectory() && facts.uid === others.uid;
}
