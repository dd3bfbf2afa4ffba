import { type Clock, systemClock } from "../../core/clock.ts";
import { UsageError } from "../../core/errors.ts";
import { keyOf, type SymbolId } from "../../core/events.ts";
import { DAY_MS } from "../../core/time.ts";
import { type Disk, systemDisk } from "../../host/disk.ts";
import { SymbolFolder } from "../format/folder.ts";
import { attempt, ioError } from "../persist_error.ts";
import { prune, type RetentionPolicy } from "../maintain/retention.ts";
import type { RotationPolicy } from "./rotation.ts";
import { sealSegment } from "../maintain/seal.ts";
import { SymbolWriter, type WriterOptions } from "./symbol_writer.ts";

/** How a store is written. */
export interface WriteOptions {
  /** When to close and seal a segment. */
  readonly rotation?: RotationPolicy;
  /** When to remove sealed segments; never by default. */
  readonly retention?: RetentionPolicy;
  /** The most that a power loss may take, in milliseconds; 1000 by default. */
  readonly syncIntervalMs?: number;
  /** Hears of repairs at start, and of failures to seal or prune. The default is `console.warn`. */
  readonly onWarning?: (message: string) => void;
}

/** The world outside, which a simulation replaces. */
export interface Surroundings {
  readonly disk: Disk;
  readonly clock: Clock;
}

/** Closing a segment waits for the device several times, and at midnight every symbol is due at once. */
const ROTATION_MS_A_TICK = 20;
const PRUNE_INTERVAL_MS = 60_000;
/** Retention can only remove closed segments, so a bound is split into this many at least. */
const SEGMENTS_PER_BOUND = 4;

/** When files are closed, with the defaults filled in. */
export function rotationOf({ rotation = {}, retention = {} }: WriteOptions): Required<RotationPolicy> {
  const share = (bound: number | undefined): number =>
    bound ? Math.ceil(bound / SEGMENTS_PER_BOUND) : Infinity;
  return {
    maxBytes: rotation.maxBytes ?? Math.min(256 << 20, share(retention.maxTotalBytes)),
    everyMs: rotation.everyMs ?? Math.min(DAY_MS, share(retention.maxAgeMs)),
  };
}

/** All the writers of one process, with their syncing, sealing and retention. */
export class StoreWriter {
  readonly #root: string;
  readonly #options: WriteOptions;
  readonly #disk: Disk;
  readonly #clock: Clock;
  readonly #rotateBytes: number;
  readonly #rotateMs: number;
  readonly #writers = new Map<string, SymbolWriter>();
  /** Sealing and pruning, one job at a time. */
  #housework: Promise<void> = Promise.resolve();
  #pruneTicket = {};
  #pruneOverdueAtMs = 0;
  /** What is left of this tick's time for closing segments. Only a live recording has such a limit. */
  #rotationMs = Infinity;
  #syncing: Promise<void> | undefined;
  #lastSyncMs: number;
  #lastPruneMs = -Infinity;

  constructor(
    root: string,
    options: WriteOptions,
    { disk, clock }: Surroundings = { disk: systemDisk, clock: systemClock },
  ) {
    const { rotation = {}, retention = {}, syncIntervalMs } = options;
    for (const [name, value] of Object.entries({ ...rotation, ...retention, syncIntervalMs })) {
      const least = name in rotation ? 1 : 0;
      if (value !== undefined && !(value >= least)) {
        throw new UsageError(`${name} is ${value}; it must be ${least} or more.`);
      }
    }
    ({ maxBytes: this.#rotateBytes, everyMs: this.#rotateMs } = rotationOf(options));
    this.#root = root;
    this.#options = options;
    this.#disk = disk;
    this.#clock = clock;
    this.#lastSyncMs = clock.elapsed();
    attempt("create", root, () => disk.makeDirectory(root));
  }

  /** Half the promised interval, which leaves the other half for the device. */
  get syncEveryMs(): number {
    return (this.#options.syncIntervalMs ?? 1000) / 2;
  }

  /** The symbol's writer, which is opened and locked on first use. */
  writerOf(id: SymbolId, { isCollector }: Pick<WriterOptions, "isCollector"> = {}): SymbolWriter {
    let writer = this.#writers.get(keyOf(id));
    if (writer) return writer;
    writer = new SymbolWriter(new SymbolFolder(this.#disk, this.#root, id), {
      isCollector,
      rotateBytes: this.#rotateBytes,
      rotateMs: this.#rotateMs,
      onWarning: (message) => this.#warn(message),
      ration: (rotate) => this.#ration(rotate),
      onClosedSegment: (folder, segment) => {
        this.#later("seal", folder.closedStream(segment, "book"), () => sealSegment(folder, segment));
        this.#pruneLater();
      },
    });
    this.#writers.set(keyOf(id), writer);
    return writer;
  }

  /** Lends a symbol's writer for one piece of work, and closes it when its segments are sealed. */
  async visit<T>(id: SymbolId, work: (writer: SymbolWriter) => Promise<T>): Promise<T> {
    try {
      return await work(this.writerOf(id));
    } finally {
      await this.#housework;
      this.release(id);
    }
  }

  /** Closes one symbol's writer; the next use opens a new one. */
  release(id: SymbolId): void {
    const writer = this.#writers.get(keyOf(id));
    this.#writers.delete(keyOf(id));
    writer?.close();
  }

  flush(): void {
    for (const writer of this.#writers.values()) writer.flush();
  }

  /** Flushes, and starts what is due. A failure to sync is thrown by the next call. */
  tick(): void {
    this.flush();
    const now = this.#clock.elapsed();
    if (now - this.#lastSyncMs >= this.syncEveryMs && !this.#syncing) {
      this.#lastSyncMs = now;
      this.#syncing = this.#syncAll().catch(() => {}).finally(() => this.#syncing = undefined);
    }
    const pruneEveryMs = Math.min(
      PRUNE_INTERVAL_MS,
      (this.#options.retention?.maxAgeMs || Infinity) / SEGMENTS_PER_BOUND,
    );
    if (now - this.#lastPruneMs >= pruneEveryMs) this.#pruneLater();
  }

  /** For each tick of a live recording: closes segments whose period is over though no event has come. */
  rotateQuietSymbols(): void {
    this.#rotationMs = ROTATION_MS_A_TICK;
    const now = this.#clock.now();
    for (const writer of this.#writers.values()) writer.rotateIfOver(now);
  }

  /** Resolves when everything appended so far is on the device. */
  async sync(): Promise<void> {
    await this.#syncing;
    await this.#syncAll();
  }

  /** Finishes sealing, applies retention once more, and releases every lock. */
  async close(): Promise<void> {
    let failure: unknown;
    const tolerate = (action: () => void): void => {
      try {
        action();
      } catch (error) {
        failure ??= error;
      }
    };
    for (const writer of this.#writers.values()) tolerate(() => writer.flush());
    await this.sync().catch((error) => failure ??= error);
    this.#pruneLater();
    await this.#housework;
    for (const writer of [...this.#writers.values()]) tolerate(() => this.release(writer.folder.id));
    if (failure) throw failure;
  }

  /** Closes a segment if this tick has time for it. One that must wait takes a few more events meanwhile. */
  #ration(rotate: () => void): void {
    if (this.#rotationMs <= 0) return;
    const startMs = this.#clock.elapsed();
    rotate();
    this.#rotationMs -= this.#clock.elapsed() - startMs;
  }

  async #syncAll(): Promise<void> {
    await Promise.all(Array.from(this.#writers.values(), (writer) => writer.sync()));
  }

  /** Applies retention soon, as when a file other than a segment was closed. */
  pruneSoon(): void {
    this.#lastPruneMs = -Infinity;
  }

  #pruneLater(): void {
    const { retention } = this.#options;
    this.#lastPruneMs = this.#clock.elapsed();
    if (!retention) return;
    // Only the last of several queued prunings runs, after the sealing that came before it.
    const ticket = this.#pruneTicket = {};
    this.#later("prune", this.#root, async () => {
      const startMs = this.#clock.elapsed();
      if (ticket !== this.#pruneTicket && startMs <= this.#pruneOverdueAtMs) return;
      await prune(this.#disk, this.#root, retention, this.#clock, (message) => this.#warn(message));
      // Each pruning looks at every symbol, so between sealings it may take only a tenth of the time.
      const endMs = this.#clock.elapsed();
      this.#pruneOverdueAtMs = endMs + Math.max(1000, 10 * (endMs - startMs));
    });
  }

  #later(what: string, path: string, job: () => Promise<void>): void {
    this.#housework = this.#housework.then(job).catch((error) =>
      this.#warn(ioError(what, path, error).message)
    );
  }

  #warn(message: string): void {
    (this.#options.onWarning ?? console.warn)(message);
  }
}
