import { concatBytes, viewOf } from "../core/byte_writer.ts";
import { OrderflowError } from "../core/errors.ts";
import { type OpenFile, systemDisk } from "./disk.ts";
import { openPipe } from "./process.ts";
import { builtin, codeOf } from "./runtime.ts";
import * as zstd from "./zstd.ts";

/** Bytes in order, from anywhere. */
export interface ByteSource {
  /** Reads some bytes, and returns 0 only at the end. */
  read(into: Uint8Array): number | Promise<number>;
  close(): void | Promise<void>;
}

/** The compressed input ends before its format says that it should. */
export class CutOff extends OrderflowError {}

export function fileSource(file: OpenFile, start = 0): ByteSource {
  let position = start;
  return {
    read(into) {
      const count = file.read(into, position);
      position += count;
      return count;
    },
    close: () => file.close(),
  };
}

export function pathSource(path: string): ByteSource {
  const facts = systemDisk.stat(path);
  const isPipe = facts && !facts.isFile && !facts.isDirectory;
  return isPipe ? chunkSource(openPipe(path)) : fileSource(systemDisk.open(path, "read"));
}

export function chunkSource(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): ByteSource {
  const iterator = Symbol.asyncIterator in chunks
    ? chunks[Symbol.asyncIterator]()
    : chunks[Symbol.iterator]();
  let rest: Uint8Array = new Uint8Array(0);
  return {
    async read(into) {
      while (rest.length === 0) {
        const step = await iterator.next();
        if (step.done) return 0;
        rest = step.value;
      }
      const count = Math.min(into.length, rest.length);
      into.set(rest.subarray(0, count));
      rest = rest.subarray(count);
      return count;
    },
    close: async () => void await iterator.return?.(),
  };
}

/** Lets a format be recognised, and its headers read, before the bytes are consumed. */
export class PeekableSource implements ByteSource {
  readonly #inner: ByteSource;
  #held: Uint8Array = new Uint8Array(0);
  /** It is thrown once the bytes before it have been read. */
  #cutOff: CutOff | undefined;

  constructor(inner: ByteSource) {
    this.#inner = inner;
  }

  /** The next `count` bytes, or fewer at the end. */
  async peek(count: number): Promise<Uint8Array> {
    try {
      while (this.#held.length < count && !this.#cutOff) {
        const more = new Uint8Array(Math.max(count, 1 << 16));
        const got = await this.#inner.read(more);
        if (got === 0) break;
        this.#held = concatBytes([this.#held, more.subarray(0, got)]);
      }
    } catch (error) {
      if (!(error instanceof CutOff)) throw error;
      this.#cutOff = error;
    }
    return this.#held.subarray(0, count);
  }

  async take(count: number): Promise<Uint8Array> {
    const bytes = await this.peek(count);
    this.#held = this.#held.subarray(bytes.length);
    return bytes;
  }

  /** Whatever is at hand; empty at the end. */
  async takeSome(): Promise<Uint8Array> {
    await this.peek(1);
    return this.take(this.#held.length);
  }

  read(into: Uint8Array): number | Promise<number> {
    if (this.#held.length === 0 && this.#cutOff) throw this.#cutOff;
    if (this.#held.length === 0) return this.#inner.read(into);
    const count = Math.min(into.length, this.#held.length);
    into.set(this.#held.subarray(0, count));
    this.#held = this.#held.subarray(count);
    return count;
  }

  close(): void | Promise<void> {
    return this.#inner.close();
  }
}

/** Whether `start`, and all that `source` still has, are zeros. It reads on to the first other byte. */
export async function endsInZeros(start: Uint8Array, source: ByteSource): Promise<boolean> {
  const buffer = new Uint8Array(1 << 16);
  for (let bytes = start; bytes.every((byte) => byte === 0);) {
    bytes = buffer.subarray(0, await source.read(buffer));
    if (bytes.length === 0) return true;
  }
  return false;
}

/** The chunks that `convert` makes of a source, as a source that closes the first with itself. */
function convertedSource(
  source: PeekableSource,
  convert: (source: PeekableSource) => AsyncIterable<Uint8Array>,
): PeekableSource {
  const output = chunkSource(convert(source));
  return new PeekableSource({
    read: output.read,
    async close() {
      await output.close();
      await source.close();
    },
  });
}

/**
 * Streams `input` through a zlib decoder. Its output is taken as it comes, since a stream that fails
 * throws away what it still holds.
 */
async function* decode(
  decoder: import("node:stream").Transform,
  input: AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  const output: Uint8Array[] = [];
  let fault: Error | undefined;
  let wake = (): void => {};
  decoder.on("data", (chunk) => output.push(chunk)).on("error", (error) => (fault ??= error, wake()));
  const step = (start: (done: () => void) => void): Promise<void> =>
    new Promise((resolve) =>
      fault || decoder.readableEnded || decoder.destroyed ? resolve() : start(wake = resolve)
    );
  decoder.on("end", () => wake()).on("close", () => wake());
  try {
    for await (const chunk of input) {
      const ready = output.splice(0);
      // The decoder works on the next chunk while the last one's output is used.
      const writing = step((done) => decoder.write(chunk, () => done()));
      yield* ready;
      await writing;
      if (fault) break;
    }
  } catch (error) {
    fault = error as Error;
  } finally {
    if (!fault) await step(() => decoder.end());
    decoder.destroy();
  }
  yield* output;
  if (fault === undefined) return;
  if (fault instanceof OrderflowError || codeOf(fault) === "EIO") throw fault;
  throw /unexpected end/.test(fault.message)
    ? new CutOff("the compressed data is cut off")
    : new OrderflowError(`the compressed data is damaged (${fault.message})`);
}

const DECODER_OPTIONS = { chunkSize: 1 << 18 };
const ENDS_IN_ZEROS = "the compressed data ends in zeros";

async function* allChunks(source: PeekableSource): AsyncGenerator<Uint8Array> {
  for (let chunk; (chunk = await source.takeSome()).length > 0;) yield chunk;
}

async function* exactly(source: PeekableSource, count: number): AsyncGenerator<Uint8Array> {
  for (let left = count; left > 0;) {
    const bytes = await source.take(Math.min(left, 1 << 17));
    if (bytes.length === 0) throw new CutOff("the compressed data is cut off");
    left -= bytes.length;
    yield bytes;
  }
}

async function* zstdFrame(source: PeekableSource, header: zstd.FrameHeader): AsyncGenerator<Uint8Array> {
  yield* exactly(source, header.length);
  for (let isLast = header.skippable; !isLast;) {
    const block = zstd.parseBlockHeader(await source.peek(zstd.BLOCK_HEADER_BYTES));
    yield* exactly(source, block.length);
    isLast = block.isLast;
  }
  yield* exactly(source, header.trailer);
}

async function* unzstd(source: PeekableSource): AsyncGenerator<Uint8Array> {
  for (let start; (start = await source.peek(zstd.FRAME_HEADER_BYTES)).length > 0;) {
    if (start[0] === 0 && await endsInZeros(start, source)) {
      throw new CutOff(ENDS_IN_ZEROS);
    }
    if (start.length < 4) throw new CutOff("the compressed data is cut off");
    const header = zstd.parseFrameHeader(start);
    const frame = zstdFrame(source, header);
    if (header.skippable) {
      while (!(await frame.next()).done);
      continue;
    }
    let [size, lastByte] = [0, -1];
    const watched = async function* (): AsyncGenerator<Uint8Array> {
      for await (const chunk of frame) {
        lastByte = chunk[chunk.length - 1];
        yield chunk;
      }
    };
    const decoder = builtin("node:zlib").createZstdDecompress(DECODER_OPTIONS);
    try {
      for await (const chunk of decode(decoder, watched())) {
        size += chunk.length;
        yield chunk;
      }
    } catch (error) {
      // A block that runs into a tail of zeros looks damaged to the decoder.
      const rest = lastByte === 0 ? await source.peek(1) : undefined;
      throw rest?.length && await endsInZeros(rest, source) ? new CutOff(ENDS_IN_ZEROS) : error;
    }
    if (size !== (header.contentSize ?? size)) throw new OrderflowError("a zstd frame is damaged");
  }
}

/** A gzip file ends in its checksum and length, so this many zeros at its end are not its own. */
const ZERO_TAIL_BYTES = 16;

async function* gunzip(source: PeekableSource): AsyncGenerator<Uint8Array> {
  let zeros = 0;
  let hasZeroTail = false;
  function* heldZeros(): Generator<Uint8Array> {
    for (; zeros > 0; zeros -= Math.min(zeros, 1 << 12)) yield new Uint8Array(Math.min(zeros, 1 << 12));
  }
  // Zeros are valid codes, so after a cut they would unpack to invented data. They wait for another byte.
  async function* withoutZeroTail(): AsyncGenerator<Uint8Array> {
    for await (const chunk of allChunks(source)) {
      const length = chunk.findLastIndex((byte) => byte !== 0) + 1;
      if (length > 0) {
        yield* heldZeros();
        yield chunk.subarray(0, length);
      }
      zeros += chunk.length - length;
    }
    hasZeroTail = zeros >= ZERO_TAIL_BYTES;
    if (!hasZeroTail) yield* heldZeros();
  }
  try {
    yield* decode(builtin("node:zlib").createGunzip(DECODER_OPTIONS), withoutZeroTail());
  } catch (error) {
    if (!(hasZeroTail && error instanceof CutOff)) throw error;
  }
  if (hasZeroTail) throw new CutOff(ENDS_IN_ZEROS);
}

function compressionOf(start: Uint8Array): "gzip" | "zstd" | undefined {
  if (start.length < 4) return undefined;
  const magic = viewOf(start).getUint32(0, true);
  if ((magic & 0xffffff) === 0x088b1f) return "gzip";
  return magic === zstd.ZSTD_MAGIC || zstd.isSkippable(magic) ? "zstd" : undefined;
}

/** Unpacks gzip and zstd, which it tells by their first bytes; anything else passes through. */
export async function decompressed(source: PeekableSource): Promise<PeekableSource> {
  const compression = compressionOf(await source.peek(4));
  if (compression === undefined) return source;
  if (compression === "zstd") return convertedSource(source, unzstd);
  return convertedSource(source, gunzip);
}
