import { OrderflowError } from "../core/errors.ts";
import { decompressed, pathSource, PeekableSource } from "./byte_source.ts";
import { readRange, systemDisk as disk, withFile } from "./disk.ts";
import { viewOf } from "../core/byte_writer.ts";
import { builtin } from "./runtime.ts";

const HAS_EXTRA = 4;
const HEADER = [0x1f, 0x8b, 8, HAS_EXTRA, 0, 0, 0, 0, 0, 255];
/** Names our part of gzip's extra field, which loaders pass over. */
const NOTE_ID = [0x4f, 0x46];
const NOTE_AT = 16;
const LONGEST_NOTE = 0xffff - 4;
const LAST_BLOCK = [3, 0];

const littleEndian = (count: number): number[] => [count & 255, count >> 8];

/** Writes gzip a piece at a time, with a note in its header. It is one member, because some loaders stop after the first. */
export class GzipFile {
  readonly #append: (bytes: Uint8Array) => void;
  #crc = 0;
  #size = 0;

  constructor(append: (bytes: Uint8Array) => void, note: string) {
    const bytes = new TextEncoder().encode(note);
    if (bytes.length > LONGEST_NOTE) {
      throw new OrderflowError("A day would have thousands of separate pieces; export the whole day.");
    }
    this.#append = append;
    append(
      new Uint8Array([
        ...HEADER,
        ...littleEndian(bytes.length + 4),
        ...NOTE_ID,
        ...littleEndian(bytes.length),
        ...bytes,
      ]),
    );
  }

  write(bytes: Uint8Array): void {
    const zlib = builtin("node:zlib");
    this.#crc = zlib.crc32(bytes, this.#crc);
    this.#size += bytes.length;
    this.#append(zlib.deflateRawSync(bytes, { level: 4, finishFlush: zlib.constants.Z_SYNC_FLUSH }));
  }

  finish(): void {
    const end = new Uint8Array([...LAST_BLOCK, ...new Uint8Array(8)]);
    viewOf(end).setUint32(2, this.#crc, true);
    viewOf(end).setUint32(6, this.#size % 2 ** 32, true);
    this.#append(end);
  }
}

/** The note of a file that `GzipFile` wrote. */
export function readGzipNote(path: string): string | undefined {
  return withFile(disk, path, "read", (file) => {
    const header = readRange(file, 0, NOTE_AT);
    if (header[3] !== HAS_EXTRA || header[12] !== NOTE_ID[0] || header[13] !== NOTE_ID[1]) return undefined;
    return new TextDecoder().decode(readRange(file, NOTE_AT, viewOf(header).getUint16(14, true)));
  });
}

/** A gzip file's lines, without their ends. */
export async function forEachGzipLine(path: string, visit: (line: string) => void): Promise<void> {
  const source = await decompressed(new PeekableSource(pathSource(path)));
  const [decoder, buffer] = [new TextDecoder(), new Uint8Array(1 << 18)];
  let rest = "";
  try {
    for (let count; (count = await source.read(buffer)) > 0;) {
      const lines = (rest + decoder.decode(buffer.subarray(0, count), { stream: true })).split("\n");
      rest = lines.pop()!;
      for (const line of lines) visit(line);
    }
  } finally {
    await source.close();
  }
  if (rest !== "") visit(rest);
}
