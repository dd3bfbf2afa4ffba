export const isDeno = "Deno" in globalThis;

/** Loads a `node:` module on first use. On Deno, merely touching `process` takes as long as start-up. */
export const builtin: typeof process.getBuiltinModule = (name: string): never =>
  // The overloads of getBuiltinModule give each caller its module's type.
  process.getBuiltinModule(name) as never;

const UNCODED = {
  ENOENT: /^NotFound /,
  EPIPE: /^BrokenPipe /,
  ENOSPC: /No space left on device \(os error/,
  EDQUOT: /quota exceeded \(os error/,
  EFBIG: /File too large \(os error/,
};

/** The system's code for an error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  const { code, name, message } = (error ?? {}) as Record<string, unknown>;
  if (typeof code === "string") return code;
  // Deno gives some errors only a name, or only the system's words.
  const text = `${name} ${message}`;
  return Object.entries(UNCODED).find(([, sign]) => sign.test(text))?.[0];
}

/** Whether a permission is at hand without a prompt; only Deno withholds any. */
export function isPermitted(permission: Deno.PermissionDescriptor): boolean {
  return !isDeno || Deno.permissions.querySync(permission).state === "granted";
}

const CURES: Record<string, string> = {
  ENOENT: "it does not exist; check the path",
  ENOSPC: "the disk is full; free some space",
  EDQUOT: "the disk quota is used up; free some space",
  EFBIG: "the file has reached the system's size limit; raise the limit",
  EACCES: "permission is denied; check its owner and mode",
  EPERM: "permission is denied; check its owner and mode",
  EROFS: "the file system is read-only; choose another place",
  EISDIR: "it is a folder; name a file",
  ENOTDIR: "a part of the path is a file, not a folder; check the path",
  EEXIST: "a file is in the way; choose another place",
  EMFILE: "too many files are open; raise the limit (ulimit -n)",
  EADDRINUSE: "the port is in use; choose another",
};

/** The cause and the cure of a system error, as a phrase. */
export function explain(error: unknown): string {
  return CURES[codeOf(error) ?? ""] ?? (error instanceof Error ? error.message : String(error));
}
