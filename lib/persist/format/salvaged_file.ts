import { viewOf } from "../../core/byte_writer.ts";
import { type Disk, readRange, withFile } from "../../host/disk.ts";
import { decompressFrame, measureFrame, ZSTD_MAGIC } from "../../host/zstd.ts";
import { attempt } from "../persist_error.ts";
import type { DataFile } from "./data_file.ts";

/** Stands for content that is lost. No sound line holds a zero byte, so the lines that it touches cannot be read. */
const LOST = new Uint8Array([0]);

export interface FilePart {
  readonly size: number;
  /** Fills `into`, which ends within the part. */
  read(into: Uint8Array, position: number): number;
}

/** A file whose content is made of parts, each of which is read only when it is asked for. */
export function joinedFile(
  path: string,
  parts: readonly FilePart[],
): DataFile {
  return {
    path,
    size: () => parts.reduce((sum, { size }) => sum + size, 0),
    read(into, position) {
      let done = 0;
      for (const part of parts) {
        if (position < part.size && done < into.length) {
          done += part.read(into.subarray(done, done + part.size - position), position);
        }
        position = Math.max(0, position - part.size);
      }
      return done;
    },
    close() {},
  };
}

export const partOf = (bytes: Uint8Array): FilePart => ({
  size: bytes.length,
  read: (into, position) => (into.set(bytes.subarray(position, position + into.length)), into.length),
});

/** A file that is open only during each read, so that nobody need close it. */
export function fileAt(disk: Disk, path: string): DataFile {
  const size = attempt("read", path, () => withFile(disk, path, "read", (file) => file.size()));
  const read: FilePart["read"] = (into, position) =>
    attempt("read", path, () => withFile(disk, path, "read", (file) => file.read(into, position)));
  return joinedFile(path, [{ size, read }]);
}

/**
 * What is sound of a sealed file, with a zero byte in place of each stretch that is not. `plainBytes`
 * is the length that its content should have, which shows a file that is cut between two frames.
 */
export function openSalvaged(disk: Disk, path: string, plainBytes = 0): DataFile {
  const file = fileAt(disk, path);
  const read = (at: number, length: number): Uint8Array => readRange(file, at, length);
  const parts: FilePart[] = [];
  let cached: { start: number; content: Uint8Array } | undefined;
  const unpack = (start: number, end: number): Uint8Array =>
    (cached = cached?.start === start
      ? cached
      : { start, content: decompressFrame(read(start, end - start)) }).content;
  let [at, size] = [0, 0];
  while (at < file.size()) {
    try {
      const [start, { end, skippable }] = [at, measureFrame(read, at)];
      const length = skippable ? 0 : unpack(start, end).length;
      parts.push({ size: length, read: (into, position) => partOf(unpack(start, end)).read(into, position) });
      [at, size] = [end, size + length];
    } catch {
      parts.push(partOf(LOST));
      // The loss is marked, so the length need not show it.
      [at, size] = [nextFrameAfter(file, at), Infinity];
    }
  }
  if (size < plainBytes || parts.length === 0) parts.push(partOf(LOST));
  return joinedFile(path, parts);
}

/** Where the next zstd frame may start; Infinity if none does. */
function nextFrameAfter(file: DataFile, start: number): number {
  for (let from = start + 1; from < file.size(); from += 1 << 16) {
    try {
      const view = viewOf(readRange(file, from, (1 << 16) + 3));
      for (let at = 0; at + 4 <= view.byteLength; at++) {
        if (view.getUint32(at, true) === ZSTD_MAGIC) return from + at;
      }
    } catch {
      // The device cannot read this stretch, and may be able to read the next.
    }
  }
  return Infinity;
}
