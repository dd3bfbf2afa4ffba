import { bunFileLock } from "./bun_file_lock.ts";
import { type Disk, type OpenFile, systemDisk, unlessMissing, withFile } from "./disk.ts";
import { inBackground } from "./process.ts";
import { builtin, codeOf, isDeno, isPermitted } from "./runtime.ts";

/**
 * A lock on a folder that holds between Deno, Bun and Node, and that a dead process loses.
 *
 * Each contender creates a file of its own and then looks for a living rival. Of two that start
 * together, at least one sees the other, so no takeover can race. The name says who the owner is.
 * Its life is told by the system's file lock where both sides have that, else by its process id,
 * and else by a heartbeat.
 */
export type Lock = { release(): void } | { heldBy: string };

const NAME = /^writer\.(\d+)\.(\w+)\.([\w-]+)\.(flock|plain)\.\w+\.lock$/;
const UNKNOWN = "unknown";
const HEARTBEAT_MS = 5000;
const STALE_MS = 30_000;
const ownFiles = new Set<string>();
const ownPid = (): number => isDeno ? Deno.pid : process.pid;

function hostName(): string {
  if (!isPermitted({ name: "sys", kind: "hostname" })) return UNKNOWN;
  const name = isDeno ? Deno.hostname() : builtin("node:os").hostname();
  return name.replace(/[^\w-]/g, "-").slice(0, 64) || UNKNOWN;
}

/** When a process started, which tells it from a later one with its id. Linux only. */
function startOf(pid: number): string {
  try {
    const path = `/proc/${pid}/stat`;
    if (!isPermitted({ name: "read", path })) return UNKNOWN;
    const text = isDeno ? Deno.readTextFileSync(path) : builtin("node:fs").readFileSync(path, "utf8");
    const fields = text.slice(text.lastIndexOf(")") + 2).split(" ");
    return fields[0] === "Z" ? "ended" : fields[19];
  } catch {
    return UNKNOWN;
  }
}

/** Undefined when this process may not ask. */
function isRunning(pid: number, start: string): boolean | undefined {
  if (pid === ownPid()) return start === UNKNOWN ? undefined : start === startOf(pid);
  if (!isPermitted({ name: "run" })) return undefined;
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (codeOf(error) === "ESRCH") return false;
  }
  const now = startOf(pid);
  return now !== "ended" && (now === UNKNOWN || start === UNKNOWN || now === start);
}

function isAlive(disk: Disk, folder: string, name: string): boolean {
  if (ownFiles.has(name)) return true;
  const [, pid, start, host, kind] = NAME.exec(name)!;
  const path = `${folder}/${name}`;
  if (kind === "flock") {
    const isFree = unlessMissing(() => withFile(disk, path, "read", (file) => file.tryLock()));
    if (isFree !== undefined) return !isFree;
  }
  const isHere = host !== UNKNOWN && host === hostName();
  const running = isHere ? isRunning(Number(pid), start) : undefined;
  return running ?? Date.now() - (disk.stat(path)?.modifiedMs ?? 0) < STALE_MS;
}

export function lockFolder(disk: Disk, folder: string): Lock {
  const kind = isDeno || bunFileLock() ? "flock" : "plain";
  const nonce = crypto.randomUUID().slice(0, 8);
  const own = `writer.${ownPid()}.${startOf(ownPid())}.${hostName()}.${kind}.${nonce}.lock`;
  const file: OpenFile = disk.open(`${folder}/${own}`, "write");
  const stopHeartbeat = inBackground(HEARTBEAT_MS, () => {
    try {
      file.write(new Uint8Array([10]), 0);
    } catch {
      // A failing disk is reported by the writes that matter.
    }
  });
  const release = (): void => {
    stopHeartbeat();
    ownFiles.delete(own);
    file.close();
    disk.remove(`${folder}/${own}`);
  };
  if (disk === systemDisk) ownFiles.add(own);
  let heldBy = file.tryLock() === false ? "another process that is starting" : undefined;
  for (const name of disk.list(folder)) {
    const match = NAME.exec(name);
    if (!match || name === own || heldBy) continue;
    if (isAlive(disk, folder, name)) heldBy = `process ${match[1]} on ${match[3]}`;
    else disk.remove(`${folder}/${name}`);
  }
  if (heldBy === undefined) return { release };
  release();
  return { heldBy };
}
