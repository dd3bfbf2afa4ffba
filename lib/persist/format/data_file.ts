import { messageOf } from "../../core/errors.ts";
import { type Disk, type OpenFile, readRange, unlessMissing } from "../../host/disk.ts";
import { decompressFrame, discard, measureFrame } from "../../host/zstd.ts";
import { attempt, DAMAGE_CURE, PersistError } from "../persist_error.ts";

/** A file of lines, plain or sealed. Positions are always those of the plain lines. */
export interface DataFile {
  readonly path: string;
  read(into: Uint8Array, position: number): number;
  size(): number;
  close(): void;
}

export function openPlain(disk: Disk, path: string): DataFile | undefined {
  const file = attempt("read", path, () => unlessMissing(() => disk.open(path, "read")));
  return file && {
    path,
    read: (into, position) => attempt("read", path, () => file.read(into, position)),
    size: () => file.size(),
    close: () => file.close(),
  };
}

export function openSealed(disk: Disk, path: string): DataFile | undefined {
  const file = attempt("read", path, () => unlessMissing(() => disk.open(path, "read")));
  return file && new SealedFile(path, file);
}

interface ZstdFrame {
  readonly start: number;
  readonly end: number;
  readonly plainStart: number;
  readonly plainEnd: number;
}

/** Holds each packed frame for the moment of its unpacking. */
const scratch = new Uint8Array(1 << 18);

/** Reads anywhere in a zstd file by walking its frame headers, and unpacking only the frames asked for. */
class SealedFile implements DataFile {
  readonly path: string;
  readonly #file: OpenFile;
  readonly #packedSize: number;
  readonly #frames: ZstdFrame[] = [];
  #current: { frame: ZstdFrame; content: Uint8Array } | undefined;

  constructor(path: string, file: OpenFile) {
    this.path = path;
    this.#file = file;
    this.#packedSize = file.size();
  }

  read(into: Uint8Array, position: number): number {
    let done = 0;
    for (let frame; done < into.length && (frame = this.#frameAt(position + done));) {
      if (this.#current?.frame !== frame) {
        this.#dropCurrent();
        this.#current = { frame, content: this.#unpack(frame.start, frame.end) };
      }
      const from = position + done - frame.plainStart;
      const part = this.#current.content.subarray(from, from + into.length - done);
      into.set(part, done);
      done += part.length;
    }
    return done;
  }

  size(): number {
    this.#frameAt(Infinity);
    return this.#frames.at(-1)?.plainEnd ?? 0;
  }

  close(): void {
    this.#dropCurrent();
    this.#file.close();
  }

  #dropCurrent(): void {
    if (this.#current) discard(this.#current.content);
    this.#current = undefined;
  }

  #frameAt(position: number): ZstdFrame | undefined {
    const current = this.#current?.frame;
    if (current && position >= current.plainStart && position < current.plainEnd) return current;
    for (let last = this.#frames.at(-1); (last?.plainEnd ?? 0) <= position; last = this.#frames.at(-1)) {
      const { end: start = 0, plainEnd: plainStart = 0 } = last ?? {};
      if (start >= this.#packedSize) return undefined;
      const header = this.#guard(
        start,
        () => measureFrame((at, length) => readRange(this.#file, at, length), start),
      );
      const size = header.skippable ? 0 : header.contentSize ?? this.#unpack(start, header.end).length;
      this.#frames.push({ start, end: header.end, plainStart, plainEnd: plainStart + size });
    }
    return this.#frames.find((frame) => position < frame.plainEnd);
  }

  #unpack(start: number, end: number): Uint8Array {
    return this.#guard(start, () => decompressFrame(readRange(this.#file, start, end - start, scratch)));
  }

  #guard<T>(start: number, action: () => T): T {
    try {
      return action();
    } catch (cause) {
      const why = messageOf(cause);
      const cure = why.endsWith(".") ? "" : `. Restore the file from a copy, or ${DAMAGE_CURE}`;
      throw new PersistError("invalid-data", `Cannot read "${this.path}" at byte ${start}: ${why}${cure}`, {
        path: this.path,
        cause,
      });
    }
  }
}
