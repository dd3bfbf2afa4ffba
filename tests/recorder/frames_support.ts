import assert from "node:assert/strict";
import { type Disk, readRange, systemDisk, withFile } from "../../lib/host/disk.ts";
import { decompressFrame, measureFrame } from "../../lib/host/zstd.ts";
import { listAll, readCoverage, SymbolFolder } from "../../lib/persist/internal.ts";
import { type KeptPart, replayRuns } from "../../lib/recorder/frames/replay.ts";
import { readEvents } from "../simulation/stored.ts";

export function framePaths(root: string, disk: Disk = systemDisk): string[] {
  return disk.list(`${root}/.frames`).flatMap((folder) =>
    disk.list(`${root}/.frames/${folder}`).sort().map((name) => `${root}/.frames/${folder}/${name}`)
  );
}

/** The lines of a file's whole zstd frames. A crash may have cut off the last frame. */
export function linesIn(path: string, disk: Disk = systemDisk): string[] {
  const bytes = withFile(disk, path, "read", (file) => readRange(file, 0, file.size()));
  let text = "";
  try {
    for (let at = 0, end; at < bytes.length; at = end) {
      ({ end } = measureFrame((position, length) => bytes.subarray(position, position + length), at));
      text += new TextDecoder().decode(decompressFrame(bytes.subarray(at, end)));
    }
  } catch {
    // What came before is all that there is.
  }
  return text.split("\n").slice(0, -1);
}

/** Small batches, so that they end inside turns too. */
export const partOf = (path: string, lines: string[]): KeptPart => ({
  path,
  header: JSON.parse(lines[0]),
  async *lines() {
    for (let at = 0; at < lines.length; at += 7) yield { first: at + 1, lines: lines.slice(at, at + 7) };
  },
});

export function partsIn(root: string, disk: Disk = systemDisk): KeptPart[] {
  return framePaths(root, disk).flatMap((path) => {
    const lines = linesIn(path, disk);
    return lines.length > 0 ? partOf(path, lines) : [];
  });
}

/** All that the readers find in a store. */
export function contentOf(root: string, disk: Disk = systemDisk) {
  return listAll(disk, root).map((id) => {
    const folder = new SymbolFolder(disk, root, id);
    const coverage = readCoverage(folder);
    const covered = (["book", "trades"] as const).map((stream) =>
      (["exchange", "receive"] as const).map((base) => coverage.spans(stream, base))
    );
    return { id, events: readEvents(folder), gaps: coverage.gaps, covered };
  });
}

/** Replays a store's frames, latest file first, and holds the result against the store. */
export async function assertReplaysAlike(root: string, disk: Disk = systemDisk) {
  const replayed = `${root}-replayed`;
  await replayRuns(partsIn(root, disk).reverse(), replayed, { disk, onWarning: assert.fail });
  const content = contentOf(root, disk);
  assert.deepEqual(contentOf(replayed, disk), content);
  return content;
}
