import { Buffer } from "node:buffer";
import type { Disk, OpenFile } from "../../lib/host/disk.ts";
import type { SimulatedClock } from "./clock.ts";

/** A file's content now, and the contents that a power loss may leave: the synced one first. */
interface Inode {
  data: Buffer;
  versions: Buffer[];
  modifiedMs: number;
}

const failure = (code: string) => Object.assign(new Error(code), { code });

/** A file system in memory that can fill up, lose power, or have its user die between or within any two steps. */
export class SimulatedDisk {
  names = new Map<string, Inode | "folder">();
  /** The sets of names that a power loss may leave, as a journal would. */
  #journal = [new Map(this.names)];
  /** Open files that real compression is writing. */
  sealing = 0;
  isFull = false;
  /** Runs before each change; it may end the process. */
  beforeChange = () => {};

  constructor(private clock: SimulatedClock, private random: () => number) {}

  losePower() {
    const pick = <T>(list: T[]) => list[Math.floor(this.random() * list.length)];
    this.names = pick(this.#journal);
    this.#journal = [new Map(this.names)];
    for (const inode of this.names.values()) {
      if (inode === "folder") continue;
      const [synced] = inode.versions;
      const kept = pick(inode.versions);
      const cut = kept.length > synced.length
        ? synced.length + Math.floor(this.random() * (kept.length - synced.length + 1))
        : kept.length;
      const fate = this.random();
      // The end of an append may be missing, or may read as zeros.
      inode.data = fate < 0.4
        ? kept
        : fate < 0.8
        ? kept.subarray(0, cut)
        : Buffer.concat([kept.subarray(0, cut)], kept.length);
      inode.versions = [inode.data];
    }
  }

  /** The disk as one process sees it. Once that is dead, nothing that it does has any effect. */
  mount(isDead: () => boolean = () => false): Disk {
    const change = () => {
      if (!isDead()) this.beforeChange();
      if (isDead()) throw failure("EIO");
    };
    const rename = (action: () => void) => (change(), action(), void this.#journal.push(new Map(this.names)));
    const sync = (inode: Inode, data: Buffer) =>
      void (inode.versions = inode.versions.slice(Math.max(0, inode.versions.lastIndexOf(data))));
    return {
      open: (path, mode) => {
        if (isDead()) throw failure("EIO");
        if (!this.names.has(path)) {
          if (mode === "read" || !this.names.has(path.replace(/\/[^/]*$/, ""))) throw failure("ENOENT");
          const data = Buffer.alloc(0);
          rename(() => this.names.set(path, { data, versions: [data], modifiedMs: this.clock.now() }));
        }
        return this.#fileOf(
          this.names.get(path) as Inode,
          /(zst|packed)\.partial$/.test(path),
          change,
          isDead,
          sync,
        );
      },
      stat: (path) => {
        const inode = this.names.get(path);
        const isFile = inode !== "folder";
        return inode &&
          {
            size: isFile ? inode.data.length : 0,
            modifiedMs: isFile ? inode.modifiedMs : 0,
            isFile,
            isDirectory: !isFile,
          };
      },
      list: (path) =>
        [...this.names.keys()].filter((name) => name.startsWith(`${path}/`)).map((name) =>
          name.slice(path.length + 1)
        ).filter((name) => !name.includes("/")),
      makeDirectory: (path) => {
        if (this.names.has(path)) return;
        rename(() =>
          path.split("/").forEach((_, i, parts) => this.names.set(parts.slice(0, i + 1).join("/"), "folder"))
        );
      },
      rename: (from, to) =>
        rename(() => (this.names.set(to, this.names.get(from)!), this.names.delete(from))),
      remove: (path) => void (this.names.has(path) && rename(() => this.names.delete(path))),
      sync: async (path) => {
        const inode = this.names.get(path) as Inode | undefined;
        const data = inode?.data;
        await new Promise<void>((resolve) => this.clock.after(this.random() * 40, resolve));
        change();
        if (inode) sync(inode, data!);
      },
      syncDirectory: () => (change(), void (this.#journal = [new Map(this.names)])),
    };
  }

  #fileOf(
    inode: Inode,
    isSealing: boolean,
    change: () => void,
    isDead: () => boolean,
    sync: (inode: Inode, data: Buffer) => void,
  ): OpenFile {
    const become = (data: Buffer) => {
      inode.versions.push(inode.data = data);
      inode.modifiedMs = this.clock.now();
    };
    const put = (bytes: Uint8Array, position: number) => {
      const data = Buffer.concat([inode.data], Math.max(inode.data.length, position + bytes.length));
      data.set(bytes, position);
      become(data);
    };
    this.sealing += +isSealing;
    return {
      read: (into, position) => position >= inode.data.length ? 0 : inode.data.copy(into, 0, position),
      write: (bytes, position) => {
        change();
        if (position + bytes.length <= inode.data.length || bytes.length === 128) return put(bytes, position);
        // An append arrives in two steps, and may end between them.
        put(bytes.subarray(0, Math.floor(this.random() * bytes.length)), position);
        if (this.isFull) throw failure("ENOSPC");
        change();
        put(bytes, position);
      },
      size: () => inode.data.length,
      truncate: (size) => (change(), become(Buffer.concat([inode.data], size))),
      sync: () => (change(), sync(inode, inode.data)),
      tryLock: () => !isDead(),
      close: () => void (this.sealing -= +isSealing),
    };
  }
}
