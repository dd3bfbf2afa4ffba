import { startThread, type Thread, type ThreadModule } from "../host/thread.ts";
import type { FeedOptions } from "./input/feed_options.ts";

/** Work on a plain file that a second thread can do. */
export type Job =
  | { job: "tail"; path: string; start: number }
  | { job: "books"; path: string }
  | { job: "select"; path: string; types: string };

const HELPER: ThreadModule = { path: "lib/binary/helper_thread", load: () => import("./helper_thread.ts") };

/** Below this size, a file is read before a thread has started. */
const LARGE_FILE_BYTES = 256 << 20;

export function isWorthAHelper(plain: { size: number } | undefined, { threads }: FeedOptions): boolean {
  if (plain === undefined) return false;
  if (threads !== undefined) return threads > 1;
  return plain.size >= LARGE_FILE_BYTES && (globalThis.navigator?.hardwareConcurrency ?? 2) > 1;
}

export function startHelper<T>(
  job: Job,
  { tokens, type, strict, skipDamage, keepDuplicates, reorder, onWarning = console.warn }: FeedOptions,
): Thread<T> {
  const options: FeedOptions = { tokens, type, strict, skipDamage, keepDuplicates, reorder };
  const thread = startThread<T>(HELPER, { ...job, options });
  return {
    stop: thread.stop,
    async next() {
      const reply = await thread.next();
      // A fault in the feed is met again, and reported, when the caller does the work itself.
      if (reply.kind === "failed" && !reply.hasStarted) {
        onWarning(
          `The second thread could not start, so this takes longer (${
            reply.why.split("\n")[0]
          }). Install orderflow again.`,
        );
      }
      return reply;
    },
  };
}

/** A helper's one result; undefined if it failed, in which case the caller does the work. */
export async function resultOf<T>(helper: Thread<T>): Promise<T | undefined> {
  const reply = await helper.next();
  return reply.kind === "value" ? reply.value : undefined;
}
