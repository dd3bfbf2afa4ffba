import { formatDuration, formatSize } from "../core/units.ts";

const LOW_BYTES = 2 ** 30;
const HOUR_MS = 3_600_000;
/** Leaves time to act on a warning that comes in the night. */
const SHORT_MS = 12 * HOUR_MS;
/** Sealing frees space in steps, so a shorter look would overstate the pace. */
const PACE_MS = HOUR_MS;

/** Decides when free space is worth a warning. It is given the readings, and does no I/O. */
export class DiskWatch {
  /** The most free space in each of the last two periods, which is the state just after sealing. */
  #peaks = { before: NaN, now: 0, sinceMs: NaN };
  #bytesPerMs = 0;
  #warned = { atMs: -Infinity, bytes: Infinity };

  /** The warning, if one is due: once an hour, and whenever the space has halved. */
  check(freeBytes: number, nowMs: number): string | undefined {
    this.#followPace(freeBytes, nowMs);
    const leftMs = this.#bytesPerMs > 0 ? freeBytes / this.#bytesPerMs : Infinity;
    if (freeBytes >= LOW_BYTES && leftMs >= SHORT_MS) return undefined;
    if (nowMs - this.#warned.atMs < HOUR_MS && freeBytes >= this.#warned.bytes / 2) return undefined;
    this.#warned = { atMs: nowMs, bytes: freeBytes };
    const outlook = leftMs < SHORT_MS ? `, which will last about ${formatDuration(leftMs)}` : "";
    return `The store's disk has only ${
      formatSize(freeBytes)
    } free${outlook}. Free some space, or set --max-bytes or --max-age.`;
  }

  #followPace(freeBytes: number, nowMs: number): void {
    const { before, now, sinceMs } = this.#peaks;
    if (nowMs - sinceMs < PACE_MS) return void (this.#peaks.now = Math.max(now, freeBytes));
    this.#bytesPerMs = (before - now) / (nowMs - sinceMs);
    this.#peaks = { before: Number.isNaN(sinceMs) ? NaN : now, now: freeBytes, sinceMs: nowMs };
  }
}
