import { builtin } from "./runtime.ts";

type TryLock = (fd: number) => boolean;

interface BunFfi {
  dlopen(path: string, symbols: object): { symbols: { flock(fd: number, operation: number): number } };
}

const EXCLUSIVE_WITHOUT_WAITING = 2 | 4;
const C_LIBRARIES: Record<string, string> = { linux: "libc.so.6", darwin: "libc.dylib" };
let found: { tryLock?: TryLock } | undefined;

/** The system's file lock, which Deno has built in and Bun reaches through the C library. Node has none. */
export function bunFileLock(): TryLock | undefined {
  if (found) return found.tryLock;
  found = {};
  if (!("Bun" in globalThis) || !C_LIBRARIES[process.platform]) return undefined;
  try {
    const { dlopen } = builtin("bun:ffi") as BunFfi;
    const { flock } =
      dlopen(C_LIBRARIES[process.platform], { flock: { args: ["i32", "i32"], returns: "i32" } }).symbols;
    found.tryLock = (fd) => flock(fd, EXCLUSIVE_WITHOUT_WAITING) === 0;
  } catch {
    // With another C library, the lock goes by process id.
  }
  return found.tryLock;
}
