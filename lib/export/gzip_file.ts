import { viewOf } from "../core/byte_writer.ts";
import { builtin } from "../host/runtime.ts";
import type { StagedFile } from "./staging.ts";

const HEADER = new Uint8Array([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 255]);
const LAST_BLOCK = [3, 0];

/**
 * Writes gzip a piece at a time, with no compressor kept between pieces. It is one gzip member,
 * because some loaders stop after the first.
 */
export class GzipFile {
  readonly #file: StagedFile;
  #crc = 0;
  #size = 0;

  constructor(file: StagedFile) {
    this.#file = file;
    file.append(HEADER);
  }

  write(bytes: Uint8Array): void {
    const zlib = builtin("node:zlib");
    this.#crc = zlib.crc32(bytes, this.#crc);
    this.#size += bytes.length;
    this.#file.append(zlib.deflateRawSync(bytes, { level: 4, finishFlush: zlib.constants.Z_SYNC_FLUSH }));
  }

  finish(): void {
    const end = new Uint8Array([...LAST_BLOCK, ...new Uint8Array(8)]);
    viewOf(end).setUint32(2, this.#crc, true);
    viewOf(end).setUint32(6, this.#size % 2 ** 32, true);
    this.#file.append(end);
  }
}
