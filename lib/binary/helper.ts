import { runInThread } from "../host/thread.ts";
import type { FeedOptions } from "./feed_options.ts";

/** Work on a plain file that a second thread can do. */
export type Job = { job: "tail"; path: string; start: number } | { job: "books"; path: string };

export interface Helper<T> {
  /** Undefined if the thread failed, in which case the caller does the work. */
  readonly result: Promise<T | undefined>;
  stop(): void;
}

/** Below this size, a file is read before a thread has started. */
const LARGE_FILE_BYTES = 256 << 20;

export function isWorthAHelper(plainSize: number | undefined, { threads }: FeedOptions): boolean {
  if (plainSize === undefined) return false;
  if (threads !== undefined) return threads > 1;
  return plainSize >= LARGE_FILE_BYTES && (globalThis.navigator?.hardwareConcurrency ?? 2) > 1;
}

export function startHelper<T>(
  job: Job,
  { tokens, type, skipDamage, keepDuplicates }: FeedOptions,
): Helper<T> {
  const options: FeedOptions = { tokens, type, skipDamage, keepDuplicates };
  return runInThread<T>(import.meta.url, "lib/binary/helper_thread", { ...job, options });
}
