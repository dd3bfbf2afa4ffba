import { concatBytes, viewOf } from "../core/byte_writer.ts";
import { OrderflowError } from "../core/errors.ts";
import { LIMITS } from "../core/limits.ts";
import { builtin } from "./runtime.ts";

// Deno's zstd stops after the first frame, and reports neither a cut-off frame nor a bad checksum.
// So frames are split here, and ours are followed by a skippable frame with the content's CRC-32.

export const ZSTD_MAGIC = 0xfd2fb528;
const CRC_MAGIC = 0x184d2a5f;
const CRC_FRAME_BYTES = 12;
/** Enough for the longest frame header. */
export const FRAME_HEADER_BYTES = 18;
export const BLOCK_HEADER_BYTES = 3;

export const isSkippable = (magic: number): boolean => (magic & 0xfffffff0) === 0x184d2a50;

export interface FrameHeader {
  /** Of the header; for a skippable frame, of all of it. */
  readonly length: number;
  readonly skippable: boolean;
  readonly contentSize?: number;
  /** The bytes that follow the last block. */
  readonly trailer: number;
}

export function parseFrameHeader(start: Uint8Array): FrameHeader {
  const padded = new Uint8Array(FRAME_HEADER_BYTES + 8);
  padded.set(start.subarray(0, FRAME_HEADER_BYTES));
  const view = viewOf(padded);
  const magic = view.getUint32(0, true);
  if (isSkippable(magic)) return { length: 8 + view.getUint32(4, true), skippable: true, trailer: 0 };
  if (magic !== ZSTD_MAGIC) throw new OrderflowError("a zstd frame is damaged");
  const flags = padded[4];
  const isSingleSegment = flags >> 5 & 1;
  const sizeAt = 6 - isSingleSegment + [0, 1, 2, 4][flags & 3];
  const sizeBytes = [isSingleSegment, 2, 4, 8][flags >> 6];
  const size = Number(BigInt.asUintN(sizeBytes * 8, view.getBigUint64(sizeAt, true)));
  return {
    length: sizeAt + sizeBytes,
    skippable: false,
    contentSize: sizeBytes === 0 ? undefined : size + (sizeBytes === 2 ? 256 : 0),
    trailer: flags & 4,
  };
}

/** A block's length with its header, and whether it ends its frame. */
export function parseBlockHeader(start: Uint8Array): { length: number; isLast: boolean } {
  const word = start[0] | start[1] << 8 | start[2] << 16;
  const isOneRepeatedByte = (word >> 1 & 3) === 1;
  return { length: BLOCK_HEADER_BYTES + (isOneRepeatedByte ? 1 : word >>> 3), isLast: !!(word & 1) };
}

/** Measures the frame at `start`, with the CRC frame behind it if there is one. */
export function measureFrame(
  read: (position: number, length: number) => Uint8Array,
  start: number,
): FrameHeader & { end: number } {
  const header = parseFrameHeader(read(start, FRAME_HEADER_BYTES));
  let end = start + header.length;
  for (let isLast = header.skippable; !isLast;) {
    const bytes = read(end, BLOCK_HEADER_BYTES);
    if (bytes.length < BLOCK_HEADER_BYTES) throw new OrderflowError("a zstd frame is cut off");
    const block = parseBlockHeader(bytes);
    end += block.length;
    isLast = block.isLast;
  }
  end += header.trailer;
  if (read(end - 1, 1).length === 0) throw new OrderflowError("a zstd frame is cut off");
  if (crcIn(read(end, CRC_FRAME_BYTES)) !== undefined) end += CRC_FRAME_BYTES;
  return { ...header, end };
}

function crcIn(bytes: Uint8Array): number | undefined {
  const view = viewOf(bytes);
  const isCrc = bytes.length === CRC_FRAME_BYTES && view.getUint32(0, true) === CRC_MAGIC &&
    view.getUint32(4, true) === 4;
  return isCrc ? view.getUint32(8, true) : undefined;
}

function optionsFor(content: Uint8Array, level: number): import("node:zlib").ZstdOptions {
  const { ZSTD_c_checksumFlag, ZSTD_c_compressionLevel } = builtin("node:zlib").constants;
  const options = {
    pledgedSrcSize: content.length,
    chunkSize: Math.max(1024, content.length >> 2),
    params: { [ZSTD_c_checksumFlag]: 1, [ZSTD_c_compressionLevel]: level },
  };
  return options;
}

/** One standard frame and its CRC frame, made off the main thread. */
export async function compressFrame(content: Uint8Array, level: number): Promise<Uint8Array> {
  // The stream shows its output buffers, which `zstdCompress` would keep until a full garbage collection.
  const stream = builtin("node:zlib").createZstdCompress(optionsFor(content, level));
  const chunks: Uint8Array[] = [];
  await new Promise((resolve, reject) =>
    stream.on("data", (chunk) => chunks.push(chunk)).on("error", reject).on("close", resolve).end(content)
  );
  const checked = withCrc(concatBytes(chunks), content);
  for (const chunk of chunks) discard(chunk);
  return checked;
}

/** The same on this thread, for little content. */
export function compressFrameNow(content: Uint8Array, level: number): Uint8Array {
  return withCrc(builtin("node:zlib").zstdCompressSync(content, optionsFor(content, level)), content);
}

/** Deno adds an empty frame to an output that is longer than one chunk, and a CRC after that would not fit it. */
export function firstFrameOf(output: Uint8Array): Uint8Array {
  return output.subarray(0, measureFrame((at, length) => output.subarray(at, at + length), 0).end);
}

function withCrc(frame: Uint8Array, content: Uint8Array): Uint8Array {
  const zlib = builtin("node:zlib");
  const crc = new Uint8Array(CRC_FRAME_BYTES);
  [CRC_MAGIC, 4, zlib.crc32(content)].forEach((word, i) => viewOf(crc).setUint32(i * 4, word, true));
  const checked = concatBytes([firstFrameOf(frame), crc]);
  discard(frame);
  return checked;
}

/** The content of one frame, checked against its stated size and its CRC frame. */
export function decompressFrame(frame: Uint8Array): Uint8Array {
  const zlib = builtin("node:zlib");
  const { contentSize } = parseFrameHeader(frame);
  const tooLarge = `a zstd frame holds more than the limit of ${LIMITS.decompressedBytes >> 20} MiB`;
  if ((contentSize ?? 0) > LIMITS.decompressedBytes) throw new OrderflowError(tooLarge);
  const crc = crcIn(frame.subarray(-CRC_FRAME_BYTES));
  let content: Uint8Array;
  try {
    content = zlib.zstdDecompressSync(crc === undefined ? frame : frame.subarray(0, -CRC_FRAME_BYTES), {
      maxOutputLength: LIMITS.decompressedBytes,
      chunkSize: (contentSize ?? 1 << 16) + 64,
    });
  } catch (error) {
    throw new OrderflowError(error instanceof RangeError ? tooLarge : "a zstd frame is damaged");
  }
  if (
    content.length !== (contentSize ?? content.length) || (crc !== undefined && crc !== zlib.crc32(content))
  ) {
    throw new OrderflowError("a zstd frame is damaged: its content fails its check");
  }
  return content;
}

/**
 * Frees the buffer under bytes that nothing else refers to. A used zlib stream holds its input and output
 * until a full garbage collection, so tens of megabytes would pile up.
 */
export function discard({ buffer }: Uint8Array): void {
  // Small ones may be a shared pool.
  if (buffer.byteLength >= 1 << 17) (buffer as ArrayBuffer).transfer(0);
}
