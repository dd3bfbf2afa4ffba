import { STREAMS } from "../../core/events.ts";
import { OrderflowError } from "../../core/errors.ts";
import { type Disk, readRange } from "../../host/disk.ts";
import { compressFrame, decompressFrame, discard } from "../../host/zstd.ts";
import type { SymbolFolder } from "../format/folder.ts";

/** A reader unpacks one frame to reach any line. */
const FRAME_BYTES = 1 << 20;
const LEVEL = 6;

/** Compresses a file. The plain one goes only when its twin is on the device and has been read back. */
async function sealFile(disk: Disk, from: string, to: string): Promise<void> {
  const size = disk.stat(from)?.size;
  if (size === undefined) return;
  const partial = `${to}.partial`;
  const scratch = new Uint8Array(Math.min(FRAME_BYTES, size));
  const source = disk.open(from, "read");
  try {
    const target = disk.open(partial, "write");
    try {
      target.truncate(0);
      for (let at = 0, written = 0; at < size || written === 0; at += FRAME_BYTES) {
        const content = readRange(source, at, Math.min(FRAME_BYTES, size - at), scratch);
        const frame = await compressFrame(content, LEVEL);
        target.write(frame, written);
        const readBack = decompressFrame(readRange(target, written, frame.length, scratch));
        const isSame = readBack.length === content.length;
        discard(readBack);
        if (!isSame) throw new OrderflowError(`"${partial}" does not read back as it was written.`);
        written += frame.length;
      }
    } finally {
      target.close();
    }
    await disk.sync(partial);
    disk.rename(partial, to);
    disk.syncDirectory(to.slice(0, to.lastIndexOf("/")));
  } finally {
    discard(scratch);
    source.close();
    disk.remove(partial);
  }
  disk.remove(from);
}

/** Compresses a closed segment. The streams come last, as retention takes a segment once they are sealed. */
export async function sealSegment(folder: SymbolFolder, segment: number): Promise<void> {
  await sealFile(
    folder.disk,
    folder.index(segment, "checkpoints"),
    folder.index(segment, "checkpoints.packed"),
  );
  for (const stream of STREAMS) {
    const path = folder.closedStream(segment, stream);
    await sealFile(folder.disk, path, `${path}.zst`);
  }
}
