import { ByteWriter } from "../../core/byte_writer.ts";
import { type Disk, type OpenFile, readRange } from "../../host/disk.ts";
import { hashOf, MARK_BYTES } from "../index/blocks.ts";

/** One stream's open file, with the lines that wait to be appended to it. */
export class StreamFile {
  readonly path: string;
  buffer: ByteWriter;
  /** The bytes in the file. */
  written: number;
  /** Whether some of them may not be on the device yet. */
  isDirty = false;
  readonly #disk: Disk;
  #file: OpenFile | undefined;
  /** Since the last `shrink`. */
  #largestWrite = 0;

  /** `buffer` is an empty one that the file before has no more use for. */
  constructor(disk: Disk, path: string, buffer = new ByteWriter()) {
    this.buffer = buffer;
    this.#disk = disk;
    this.path = path;
    const facts = disk.stat(path);
    this.written = facts?.size ?? 0;
    // The last writer may have died before its last lines, or its taking them back, reached the device.
    this.isDirty = facts !== undefined;
    if (this.written > 0 && readRange(this.#open(), this.written - 1, 1)[0] !== 10) {
      this.#open().write(new Uint8Array([10]), this.written++);
    }
  }

  /** Where the file ends once the buffer is written. */
  get end(): number {
    return this.written + this.buffer.length;
  }

  /** The hash of the last bytes before `end`. */
  mark(): number {
    const { bytes, length } = this.buffer;
    if (length >= MARK_BYTES) return hashOf(bytes.subarray(length - MARK_BYTES, length));
    const fromFile = Math.min(this.written, MARK_BYTES - length);
    const tail = fromFile > 0 ? readRange(this.#open(), this.written - fromFile, fromFile) : [];
    return hashOf(Uint8Array.from([...tail, ...bytes.subarray(0, length)]));
  }

  write(): void {
    if (this.buffer.length === 0) return;
    const bytes = this.buffer.take();
    this.#largestWrite = Math.max(this.#largestWrite, bytes.length);
    this.isDirty = true;
    this.#open().write(bytes, this.written);
    this.written += bytes.length;
  }

  /** Takes back a write that failed, or whose partner in the other file did. */
  undo(size: number): void {
    this.buffer.take();
    this.#file?.truncate(this.written = size);
  }

  sync(): void {
    if (this.isDirty) this.#open().sync();
    this.isDirty = false;
  }

  /** Gives back the memory that a snapshot took, which hundreds of symbols would otherwise keep. */
  shrink(): void {
    const { length, bytes } = this.buffer;
    // A busy stream keeps its buffer: each one given up stays in memory until a full garbage collection.
    if (length === 0 && bytes.length > Math.max(1 << 15, 16 * this.#largestWrite)) {
      this.buffer = new ByteWriter();
    }
    this.#largestWrite = 0;
  }

  close(): void {
    this.#file?.close();
    this.#file = undefined;
  }

  #open(): OpenFile {
    if (this.#file) return this.#file;
    this.#file = this.#disk.open(this.path, "write");
    if (this.written === 0) this.#disk.syncDirectory(this.path.slice(0, this.path.lastIndexOf("/")));
    return this.#file;
  }
}
