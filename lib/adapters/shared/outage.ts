import { LinkFault } from "../../net/faults.ts";

/** A venue that cannot be reached for this long has shut us out as surely as one that refuses. */
export const LOCKED_OUT_MS = 60_000;

/** Whether the venue itself turned an attempt away, as opposed to a network that did not reach it. */
function isRefusal(error: Error): boolean {
  const link = error.cause instanceof LinkFault ? error.cause : error;
  if (!(link instanceof LinkFault)) return true;
  // A WebSocket shows a refused upgrade only in the words of its error.
  return link.kind === "closed" ? link.closeCode !== 1006 : /status code/i.test(link.message);
}

/** The time in which a connection is down, and whether it amounts to being locked out. */
export class Outage {
  #sinceMs = Infinity;
  #wasRefused = false;

  begin(nowMs: number, wasRefused = false): void {
    [this.#sinceMs, this.#wasRefused] = [nowMs, wasRefused];
  }

  noteFailedAttempt(error: Error): void {
    this.#wasRefused ||= isRefusal(error);
  }

  /** Ask only while the connection is down. */
  isLockedOut(nowMs: number): boolean {
    return this.#wasRefused || nowMs - this.#sinceMs >= LOCKED_OUT_MS;
  }
}
