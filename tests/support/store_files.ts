import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { SymbolFolder } from "../../lib/persist/format/folder.ts";
import { systemDisk } from "../../lib/host/disk.ts";
import { ID, T0 } from "./events.ts";

/** The Unix nanoseconds of a second of a test. */
export const ns = (second: number) => T0 + BigInt(Math.round(second * 1e6)) * 1000n;

export const jsonOf = (fields: object) =>
  JSON.stringify(fields, (_, value) => typeof value === "bigint" ? `#${value}#` : value).replace(
    /"#|#"/g,
    "",
  );

/** Stored lines, written here by hand. They happened and were received at the second of their number. */
const times = (seq: number) => ({ ts_exchange_ns: ns(seq), ts_recv_ns: ns(seq) });
export const bookLine = (seq: number, fields = {}) =>
  jsonOf({
    schema: 1,
    seq,
    side: "Bid",
    level: 0,
    price: 100,
    size: seq,
    action: "Upsert",
    ...times(seq),
    ...fields,
  });
export const tradeLine = (seq: number, fields = {}) =>
  jsonOf({ schema: 1, seq, price: 100, size: 1, aggressor: "Ask", ...times(seq), ...fields });

/** Writes a symbol's files, each from its lines or its whole text. */
export function writeFiles(
  root: string,
  files: Record<string, string[] | string>,
  id = ID,
  disk = systemDisk,
) {
  const folder = new SymbolFolder(disk, root, id);
  mkdirSync(folder.path, { recursive: true });
  for (const [name, lines] of Object.entries(files)) {
    mkdirSync(dirname(join(folder.path, name)), { recursive: true });
    writeFileSync(
      join(folder.path, name),
      typeof lines === "string" ? lines : lines.map((line) => `${line}\n`).join(""),
    );
  }
  return folder;
}

/** The real disk, with a log of each change, the bytes that were read, and the files that are open. */
export function watchedDisk() {
  const state = { log: [] as string[], bytesRead: 0, openFiles: 0, failsAt: /^$/ };
  const note = (what: string, path: string, more = "") => {
    const line = `${what} ${path.split("/").at(-1)}${more}`;
    if (state.failsAt.test(line)) throw Object.assign(new Error("full"), { code: "ENOSPC" });
    if (!path.endsWith(".lock")) state.log.push(line);
  };
  const disk = {
    ...systemDisk,
    open(path: string, mode: "read" | "write") {
      const file = systemDisk.open(path, mode);
      state.openFiles++;
      return {
        ...file,
        read: (into, at) => (state.bytesRead += into.length, file.read(into, at)),
        write: (
          bytes,
          at,
        ) => (note(
          "write",
          path,
          path.endsWith("/commit") ? ` ${new TextDecoder().decode(bytes).split(" ")[2]}` : "",
        ),
          file.write(bytes, at)),
        sync: () => note("sync", path),
        close: () => (state.openFiles--, file.close()),
      };
    },
    rename: (from: string, to: string) => (note("rename", to), systemDisk.rename(from, to)),
    remove: (path: string) => (systemDisk.stat(path) && note("remove", path), systemDisk.remove(path)),
    sync: (path: string) => Promise.resolve().then(() => note("sync", path)),
    syncDirectory: (path: string) => note("sync", path, "/"),
  };
  return Object.assign(state, { disk, take: () => state.log.splice(0).join(", ") });
}
