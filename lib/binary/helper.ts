import { startThread, type Thread } from "../host/thread.ts";
import type { FeedOptions } from "./input/feed_options.ts";

/** Work on a plain file that a second thread can do. */
export type Job =
  | { job: "tail"; path: string; start: number }
  | { job: "books"; path: string }
  | { job: "select"; path: string; types: string };

/** Below this size, a file is read before a thread has started. */
const LARGE_FILE_BYTES = 256 << 20;

export function isWorthAHelper(plainSize: number | undefined, { threads }: FeedOptions): boolean {
  if (plainSize === undefined) return false;
  if (threads !== undefined) return threads > 1;
  return plainSize >= LARGE_FILE_BYTES && (globalThis.navigator?.hardwareConcurrency ?? 2) > 1;
}

export function startHelper<T>(
  job: Job,
  { tokens, type, strict, skipDamage, keepDuplicates }: FeedOptions,
): Thread<T> {
  const options: FeedOptions = { tokens, type, strict, skipDamage, keepDuplicates };
  return startThread<T>("lib/binary/helper_thread", { ...job, options });
}

/** A helper's one result; undefined if it failed, in which case the caller does the work. */
export async function resultOf<T>(helper: Thread<T>): Promise<T | undefined> {
  const reply = await helper.next();
  return reply.kind === "value" ? reply.value : undefined;
}
