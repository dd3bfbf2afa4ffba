import type { Clock } from "../../core/clock.ts";
import type { JsonObject } from "../../core/json.ts";
import type { Disk } from "../../host/disk.ts";
import { framesFolder, listParts, partName, type RotationPolicy } from "../../persist/internal.ts";
import type { InputClock } from "./input_clock.ts";
import { FORMAT_VERSION, type Input, type Memo } from "./lines.ts";
import { PartFiles } from "./part_files.ts";

/** Enough for a list of instruments. Beyond it, the oldest lines of context are left out. */
const CONTEXT_LENGTH = 1 << 20;
/** A run's id begins with this many characters that all runs of one folder share. */
export const FOLDER_ID_LENGTH = 6;

/** Where and how frames are kept. */
export interface LogPlace {
  readonly disk: Disk;
  readonly root: string;
  readonly rotation: Required<RotationPolicy>;
  onClosedPart(): void;
  onFailure(path: string, error: unknown): void;
}

/** A line that only a reader of single parts needs. */
export type Remark = JsonObject & { kind: string; body?: string };

const randomId = (): string => crypto.randomUUID().slice(0, FOLDER_ID_LENGTH);

/** The lines of one provider's run, cut into parts that each begin with a header. */
export class FrameLog {
  readonly #place: LogPlace;
  readonly #clock: InputClock;
  readonly #header: JsonObject;
  readonly #folder: string;
  readonly #files: PartFiles;
  readonly #context = new Map<string, Remark>();
  #contextLength = 0;
  #run = "";
  #part = 0;
  /** The lines of the present part. The next header states them, so that a reader can tell a shortened part. */
  #lines = 0;
  /** The time in the last part's name. It never falls, so that names keep their order when the clock is set back. */
  #orderMs = 0;
  #periodEndMs = Infinity;
  #openingBytes = 0;
  #isInTurn = false;

  constructor(place: LogPlace, realClock: Clock, clock: InputClock, name: string, header: JsonObject) {
    this.#place = place;
    this.#clock = clock;
    this.#header = header;
    this.#folder = `${framesFolder(place.root)}/${name}`;
    this.#files = new PartFiles(place.disk, realClock, place.onFailure);
  }

  begin(): void {
    const last = listParts(this.#place.disk, this.#folder).at(-1);
    this.#orderMs = last?.startMs ?? 0;
    this.#run = (last?.run.slice(0, FOLDER_ID_LENGTH) ?? randomId()) + randomId();
    this.#beginPart();
  }

  input(line: Input): void {
    this.frame(JSON.stringify(line).slice(1, -1));
  }

  /** The same for a line whose other fields are JSON already, which saves time on each frame. */
  frame(fields: string, body?: string): void {
    const files = this.#files;
    if (
      files.bytes - this.#openingBytes >= this.#place.rotation.maxBytes ||
      this.#clock.now() >= this.#periodEndMs
    ) {
      this.#beginPart();
      this.#place.onClosedPart();
    }
    files.write(this.#clock.stamp, this.#isInTurn, fields, body);
    this.#lines++;
    if (this.#isInTurn) return;
    this.#isInTurn = true;
    queueMicrotask(() => this.#isInTurn = false);
  }

  memo(line: Memo | Remark): void {
    this.#files.write(this.#clock.stamp, false, JSON.stringify(line).slice(1, -1));
    this.#lines++;
  }

  /** Has each later part begin with this line, in place of the last one with its key. */
  remember(key: string, line: Remark): void {
    const length = line.body?.length ?? 0;
    this.#forget(key);
    if (length > CONTEXT_LENGTH) return;
    this.#context.set(key, line);
    this.#contextLength += length;
    for (const oldest of this.#context.keys()) {
      if (this.#contextLength <= CONTEXT_LENGTH) break;
      this.#forget(oldest);
    }
  }

  forgetSocket(socket: number): void {
    for (const [key, line] of this.#context) if (line.socket === socket) this.#forget(key);
  }

  close(): Promise<void> {
    return this.#files.close();
  }

  #forget(key: string): void {
    this.#contextLength -= this.#context.get(key)?.body?.length ?? 0;
    this.#context.delete(key);
  }

  #beginPart(): void {
    const nowMs = Math.floor(this.#clock.now());
    const { everyMs } = this.#place.rotation;
    const [run, part, order] = [this.#run, ++this.#part, Math.max(nowMs, this.#orderMs + 1)];
    this.#orderMs = order;
    this.#periodEndMs = everyMs === Infinity ? Infinity : (Math.floor(nowMs / everyMs) + 1) * everyMs;
    this.#files.begin(`${this.#folder}/${partName(order, run, part)}`);
    const previousLines = this.#lines;
    this.#lines = 0;
    this.memo({ kind: "header", version: FORMAT_VERSION, ...this.#header, run, part, order, previousLines });
    for (const line of this.#context.values()) this.memo({ ...line, context: true });
    this.#openingBytes = this.#files.bytes;
    this.#files.flush();
  }
}
