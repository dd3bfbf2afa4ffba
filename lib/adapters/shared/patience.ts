import { backoffMs, type Clock, sleep } from "../../core/clock.ts";
import { messageOf, sentence } from "../../core/errors.ts";
import { formatDuration } from "../../core/units.ts";
import { retryAfterOf } from "../../net/faults.ts";

/** A fault that may pass gets this long at the start. */
const PATIENCE_MS = 8000;
/** A venue that asks for a longer wait than this is not waited for, unless the user said so. */
export const LONGEST_WAIT_MS = 60_000;
/** Time-outs and named waits use up the time at once, so these attempts are made in any case. */
const LEAST_ATTEMPTS = { unnamedWait: 2, namedWait: 3 };

/** Runs `action`, and again for some seconds while it fails in a way that may pass. */
export async function withPatience<T>(
  action: () => Promise<T>,
  clock: Clock,
  { signal, onRetry }: { signal?: AbortSignal; onRetry?: (error: unknown, waitMs: number) => void },
): Promise<T> {
  const startMs = clock.elapsed();
  for (let attempt = 1;; attempt++) {
    try {
      return await action();
    } catch (error) {
      const askedMs = retryAfterOf(error) ?? Infinity;
      const waitMs = Math.max(askedMs, backoffMs(attempt, 250, 2000));
      const isLate = clock.elapsed() + waitMs - startMs > PATIENCE_MS &&
        attempt >= LEAST_ATTEMPTS[askedMs > 0 ? "namedWait" : "unnamedWait"];
      if (isLate || askedMs > LONGEST_WAIT_MS || signal?.aborted) throw error;
      onRetry?.(error, waitMs);
      await sleep(waitMs, signal, clock);
      if (signal?.aborted) throw error;
    }
  }
}

/** The warning of an attempt that will be repeated. */
export function retryWarning(error: unknown): string {
  const askedMs = retryAfterOf(error);
  return `${sentence(messageOf(error))} Trying again${askedMs ? ` in ${formatDuration(askedMs)}` : ""}.`;
}
