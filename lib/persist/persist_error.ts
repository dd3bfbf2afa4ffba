import { OrderflowError } from "../core/errors.ts";
import { codeOf, explain } from "../host/runtime.ts";

/** `io`: the disk refused. `invalid-data`: a file or an event is malformed. `locked`: another writer has the symbol. */
export type PersistErrorKind = "io" | "invalid-data" | "locked";

/** The store cannot be read or written. */
export class PersistError extends OrderflowError {
  /** The name of the error's class. */
  override name = "PersistError";
  /** What went wrong. */
  readonly kind: PersistErrorKind;
  /** The file or folder at fault. */
  readonly path: string | undefined;
  /** The line at fault, counted from 1. */
  readonly line: number | undefined;

  /** Takes the finished message. */
  constructor(
    kind: PersistErrorKind,
    message: string,
    place: { path?: string; line?: number; cause?: unknown } = {},
  ) {
    super(message, { cause: place.cause });
    this.kind = kind;
    this.path = place.path;
    this.line = place.line;
  }
}

/** Words a system error for people; our own errors pass through. */
export function ioError(action: string, path: string, cause: unknown): Error {
  if (cause instanceof OrderflowError) return cause;
  return new PersistError("io", `Cannot ${action} "${path}": ${explain(cause)}.`, { path, cause });
}

/** Runs `action`, and words what the system throws. */
export function attempt<T>(what: string, path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw ioError(what, path, error);
  }
}

/** The ways out of damage, for the end of a message. */
export const DAMAGE_CURE =
  "run `orderflow verify --repair`, which sets the damage aside; replay, book, bars, quotes, export and view read past it with --skip-damage.";

export function badLine(path: string, line: number, why: string): PersistError {
  const message = `Cannot read line ${line} of "${path}": ${why}. Correct the line, or ${DAMAGE_CURE}`;
  return new PersistError("invalid-data", message, { path, line });
}

/** The result of `action`, or undefined where a file is damaged. Whoever reads that file's events reports it. */
export function unlessDamaged<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof PersistError) return undefined;
    throw error;
  }
}

/** Whether an error is about one symbol's own files, so that work on the others can go on. */
export function isLocalDamage(error: unknown): error is PersistError {
  return error instanceof PersistError &&
    (error.kind === "invalid-data" ||
      ["EACCES", "EPERM", "EIO", "EISDIR"].includes(codeOf(error.cause) ?? ""));
}
