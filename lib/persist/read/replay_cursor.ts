import { sleep, systemClock } from "../../core/clock.ts";
import { UsageError } from "../../core/errors.ts";
import type { Gap } from "../../core/events.ts";
import { Heap } from "../../core/heap.ts";
import type { Row, RowCursor } from "../../core/row.ts";
import type { SymbolFolder } from "../format/folder.ts";
import type { ReadRange, RowQuery } from "./symbol_rows.ts";
import { type RowsInTime, rowsInTime } from "./timed_rows.ts";
import { compareOn, msOn, nanosInMsOn, type TimeBase } from "../../core/time.ts";

/** How to replay. */
export interface ReplayOptions extends ReadRange {
  /** Keeps the recorded pace, times this factor. Without it, events come as fast as they are taken. */
  readonly speed?: number;
  /** Goes on from history into live data, until `signal` aborts or the range ends. */
  readonly follow?: boolean;
  /** Ends the replay. */
  readonly signal?: AbortSignal;
  /** Hears of each gap as the replay crosses it. When following, a gap may come twice: open, then ended. */
  readonly onGap?: (gap: Gap) => void;
  /** Hears of an unfinished write at the end of a file, which is not read. */
  readonly onWarning?: (message: string) => void;
}

const POLL_MS = 25;
/** Rows between two chances for timers and output. */
const BATCH_ROWS = 8192;

interface Lane {
  readonly rows: RowsInTime;
  /** Its place among the symbols that were asked for. */
  readonly index: number;
  head: Row | undefined;
}

/** Several symbols merged by time, at a chosen pace, perhaps following a recording. */
export class ReplayCursor implements RowCursor {
  readonly #lanes: Lane[];
  /** The lanes that have a row. */
  readonly #ready = new Heap<Lane>((a, b) => this.#isBefore(a, b));
  readonly #options: ReplayOptions;
  readonly #clock: TimeBase;
  readonly #isWanted: ((row: Row) => boolean) | undefined;
  /** The lane whose head was handed out last. */
  #given: Lane | undefined = undefined;
  #budget = 0;
  #isInMessage = false;
  #isStarted = false;
  #lastPollMs = 0;
  /** Clock time minus recorded time over speed. Every wait is measured from this, so none adds drift. */
  #paceOffsetMs: number | undefined = undefined;

  /** Rows that fail `isWanted` are left out, and a paced replay does not wait through their time. */
  constructor(
    folders: readonly SymbolFolder[],
    options: ReplayOptions & RowQuery & { isWanted?(row: Row): boolean },
  ) {
    if (options.speed !== undefined && !(options.speed > 0)) {
      throw new UsageError("The speed must be above 0, such as 10.");
    }
    this.#lanes = folders.map((folder, index) => ({
      rows: rowsInTime(folder, options),
      index,
      head: undefined,
    }));
    this.#options = options;
    this.#isWanted = options.isWanted;
    this.#clock = options.timeBase ?? "receive";
  }

  async fill(): Promise<boolean> {
    const { follow, signal } = this.#options;
    if (!this.#isStarted || (follow && systemClock.elapsed() - this.#lastPollMs >= POLL_MS)) this.#poll();
    while (!signal?.aborted) {
      const lane = this.#earliest();
      if (lane) {
        const waitMs = this.#waitFor(lane.head!);
        if (waitMs > 0) await sleep(waitMs, signal);
        this.#budget = BATCH_ROWS;
        return !signal?.aborted;
      }
      if (!follow || this.#lanes.every(({ rows }) => rows.isPastRange)) break;
      await sleep(POLL_MS, signal);
      this.#poll();
    }
    return false;
  }

  next(): Row | undefined {
    const lane = this.#earliest();
    if (lane === undefined || (this.#budget <= 0 && !this.#isInMessage)) return undefined;
    if (this.#options.speed !== undefined && this.#waitFor(lane.head!) > 0) return undefined;
    this.#budget--;
    this.#isInMessage = lane.head!.more;
    this.#given = lane;
    return lane.head;
  }

  close(): void {
    for (const { rows } of this.#lanes) rows.close();
  }

  #poll(): void {
    this.#moveOn();
    for (const lane of this.#lanes) {
      if (lane.head) continue;
      lane.rows.refresh();
      lane.head = this.#nextOf(lane);
      if (lane.head) this.#ready.add(lane);
    }
    this.#isStarted = true;
    this.#lastPollMs = systemClock.elapsed();
  }

  #moveOn(): void {
    const given = this.#given;
    this.#given = undefined;
    if (given === undefined) return;
    given.head = this.#nextOf(given);
    if (given.head === undefined) this.#ready.removeFirst();
    else this.#ready.firstChanged();
  }

  #nextOf({ rows }: Lane): Row | undefined {
    let row = rows.next();
    for (; row && this.#isWanted && !this.#isWanted(row); row = rows.next()) this.#paceOffsetMs = undefined;
    return row;
  }

  #earliest(): Lane | undefined {
    this.#moveOn();
    return this.#ready.first;
  }

  /** Ties go to the first symbol, which also keeps the levels of a message together. */
  #isBefore(first: Lane, second: Lane): boolean {
    return (compareOn(this.#clock, first.head!, second.head!) || first.index - second.index) < 0;
  }

  #waitFor(row: Row): number {
    const { speed } = this.#options;
    const ms = msOn(this.#clock, row) + nanosInMsOn(this.#clock, row) / 1e6;
    if (speed === undefined || ms === 0 || row.opening) return 0;
    const now = systemClock.elapsed();
    this.#paceOffsetMs ??= now - ms / speed;
    return this.#paceOffsetMs + ms / speed - now;
  }
}
