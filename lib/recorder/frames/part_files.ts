import type { Cancel, Clock } from "../../core/clock.ts";
import { OrderflowError } from "../../core/errors.ts";
import type { Disk, OpenFile } from "../../host/disk.ts";
import { type CalledThread, startCalledThread, type ThreadModule } from "../../host/thread.ts";
import { Drafts, finishDrafts } from "./drafts.ts";
import type { Stamp } from "./input_clock.ts";
import { discard } from "../../host/zstd.ts";

const FLUSH_MS = 500;
const CHUNK_BYTES = 1 << 20;
/** A smaller chunk is finished at once, so a recording of few symbols needs no second thread. */
const SMALL_BYTES = 1 << 18;
const BACKLOG_BYTES = 256 << 20;
const THREAD: ThreadModule = {
  path: "lib/recorder/frames/drafts_thread",
  load: () => import("./drafts_thread.ts"),
};

interface Part {
  readonly path: string;
  file?: OpenFile;
  size: number;
}

/** Writes lines to one part after another, as a zstd frame each half second, so that a kill costs little. */
export class PartFiles {
  readonly #disk: Disk;
  readonly #clock: Clock;
  readonly #onFailure: (path: string, error: unknown) => void;
  readonly #drafts = new Drafts();
  #thread: CalledThread<Uint8Array, Uint8Array> | undefined;
  #part: Part | undefined;
  #flushedBytes = 0;
  #cancelFlush: Cancel | undefined;
  /** The writes that wait for compression, in order. */
  #writing: Promise<void> = Promise.resolve();
  #jobs = 0;
  #backlogBytes = 0;
  readonly #syncs = new Map<Part, Promise<void>>();
  #hasFailed = false;

  /** After `onFailure` nothing more is written, as a replay could not pass the hole. */
  constructor(disk: Disk, clock: Clock, onFailure: (path: string, error: unknown) => void) {
    this.#disk = disk;
    this.#clock = clock;
    this.#onFailure = onFailure;
  }

  /** About the plain size of the present part. */
  get bytes(): number {
    return this.#flushedBytes + this.#drafts.lineBytes;
  }

  begin(path: string): void {
    this.#endPart();
    this.#part = { path, size: 0 };
    this.#flushedBytes = 0;
  }

  /** `fields` is the JSON of the line's other fields, without braces. */
  write(stamp: Stamp, isSameTurn: boolean, fields: string, body?: string): void {
    if (this.#hasFailed) return;
    this.#drafts.add(stamp, isSameTurn, fields, body);
    if (this.#drafts.lineBytes >= CHUNK_BYTES) this.flush();
    else this.#cancelFlush ??= this.#clock.after(FLUSH_MS, () => (this.flush(), this.#sync(this.#part!)));
  }

  flush(): void {
    const part = this.#part;
    if (!part || this.#drafts.lineBytes === 0) return;
    this.#flushedBytes += this.#drafts.lineBytes;
    const chunk = this.#drafts.take();
    if (this.#jobs === 0 && chunk.length < SMALL_BYTES) {
      return this.#guard(part, () => this.#append(part, finishDrafts(chunk)));
    }
    if ((this.#backlogBytes += chunk.length) > BACKLOG_BYTES) {
      return this.#fail(part, new OrderflowError("frames come faster than they can be compressed"));
    }
    const finishing = (this.#thread ??= startCalledThread(THREAD)).call(chunk);
    this.#later(part, async () => {
      const frames = await finishing ?? finishDrafts(chunk);
      this.#guard(part, () => this.#append(part, frames));
      this.#backlogBytes -= chunk.length;
      discard(chunk);
    });
  }

  /** Resolves when all is on the device. It never rejects. */
  async close(): Promise<void> {
    this.#endPart();
    this.#cancelFlush?.();
    await this.#writing;
    this.#thread?.stop();
    await Promise.all(this.#syncs.values());
  }

  #endPart(): void {
    const part = this.#part;
    if (!part) return;
    this.flush();
    const end = (): void => {
      this.#guard(part, () => part.file?.sync());
      part.file?.close();
    };
    if (this.#jobs === 0) end();
    else this.#later(part, end);
  }

  #append(part: Part, frame: Uint8Array): void {
    if (!part.file) {
      const folder = part.path.slice(0, part.path.lastIndexOf("/"));
      this.#disk.makeDirectory(folder);
      part.file = this.#disk.open(part.path, "write");
      // The lock tells retention that this part is still being written.
      part.file.tryLock();
      this.#disk.syncDirectory(folder);
    }
    part.file.write(frame, part.size);
    part.size += frame.length;
  }

  #sync(part: Part): void {
    this.#cancelFlush = undefined;
    if (this.#hasFailed || !part.file || this.#syncs.has(part)) return;
    this.#guard(part, () => {
      if (!this.#disk.stat(part.path)) throw new OrderflowError("it was removed while it was being written");
    });
    const syncing = this.#disk.sync(part.path).catch((error) => this.#fail(part, error));
    this.#syncs.set(part, syncing.finally(() => this.#syncs.delete(part)));
  }

  #later(part: Part, job: () => void | Promise<void>): void {
    this.#jobs++;
    this.#writing = this.#writing.then(job).catch((error) => this.#fail(part, error))
      .finally(() => this.#jobs--);
  }

  #guard(part: Part, action: () => void): void {
    try {
      if (!this.#hasFailed) action();
    } catch (error) {
      this.#fail(part, error);
    }
  }

  #fail({ path }: Part, error: unknown): void {
    if (this.#hasFailed) return;
    this.#hasFailed = true;
    this.#onFailure(path, error);
  }
}
