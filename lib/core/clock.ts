/** Stops a timer. */
export type Cancel = () => void;

/** The present time, and no timers. A venue's rules get only this, so the times in a file of frames can drive them. */
export interface ClockReadings {
  /** Unix milliseconds, with a fraction. It follows the system clock, steps included. */
  now(): number;
  /** Milliseconds that only go forward, for measuring waits. */
  elapsed(): number;
}

/** Time and timers, passed in so that a simulation can replay any schedule. */
export interface Clock extends ClockReadings {
  /** Calls `action` once. */
  after(delayMs: number, action: () => void): Cancel;
}

const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;
let originMs = performance.timeOrigin;

export const systemClock: Clock = {
  now(): number {
    // performance.now() has the microseconds; Date.now() follows corrections of the system clock.
    const elapsed = performance.now();
    if (Math.abs(originMs + elapsed - Date.now() - 0.5) > 2) originMs = Date.now() - performance.now();
    return originMs + elapsed;
  },
  elapsed: () => performance.now(),
  after(delayMs: number, action: () => void): Cancel {
    let timer: ReturnType<typeof setTimeout>;
    const wait = (leftMs: number): void => {
      timer = leftMs > LONGEST_TIMEOUT_MS
        ? setTimeout(() => wait(leftMs - LONGEST_TIMEOUT_MS), LONGEST_TIMEOUT_MS)
        : setTimeout(action, Math.max(0, leftMs));
    };
    wait(delayMs);
    return () => clearTimeout(timer);
  },
};

/** Calls `action` again and again, `periodMs` apart. */
export function every(clock: Clock, periodMs: number, action: () => void): Cancel {
  const tick = (): void => {
    cancel = clock.after(periodMs, tick);
    action();
  };
  let cancel = clock.after(periodMs, tick);
  return () => cancel();
}

/** Waits, but no longer than until `signal` aborts. */
export function sleep(ms: number, signal?: AbortSignal, clock: Clock = systemClock): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const finish = (): void => {
      cancel();
      signal?.removeEventListener("abort", finish);
      resolve();
    };
    const cancel = clock.after(ms, finish);
    signal?.addEventListener("abort", finish);
  });
}

let lastBreathMs = performance.now();

/** Lets timers and signals run now and then during long work on synchronous reads. */
export async function yieldToEventLoop(everyMs = 200): Promise<void> {
  if (performance.now() - lastBreathMs < everyMs) return;
  await sleep(0);
  lastBreathMs = performance.now();
}

/** The wait before attempt n = 1, 2, ...: it doubles from `initialMs` up to `maxMs`. */
export function backoffMs(attempt: number, initialMs: number, maxMs: number): number {
  return Math.min(maxMs, initialMs * 2 ** (attempt - 1));
}
