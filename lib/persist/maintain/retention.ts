import { STREAMS } from "../../core/events.ts";
import { type Clock, sleep } from "../../core/clock.ts";
import { type Disk, replaceFile } from "../../host/disk.ts";
import { listAll, SymbolFolder } from "../format/folder.ts";
import { ioError } from "../persist_error.ts";
import { encodeLastPosition, knownRemovedPosition, lastPositionOf } from "../read/ends.ts";
import { StoreSegment } from "../read/segment.ts";

/** Bounds on a whole store. Only sealed segments are removed, oldest first. 0 switches a bound off. */
export interface RetentionPolicy {
  /** The most that the store's files may take together. */
  readonly maxTotalBytes?: number;
  /** How long a segment is kept after it was sealed, in milliseconds. */
  readonly maxAgeMs?: number;
}

const OWN_FILE =
  /^((book|trades|gaps)\.jsonl|\d{8,}\.((book|trades)\.jsonl(\.zst)?|blocks|summary|checkpoints(\.packed)?))$/;

/** What a symbol's lines and indexes take on the disk. */
export function bytesOnDisk(folder: SymbolFolder): number {
  const { disk } = folder;
  let bytes = 0;
  for (const path of [folder.path, folder.file("segments"), folder.file("index")]) {
    for (const name of disk.list(path)) {
      if (OWN_FILE.test(name)) bytes += disk.stat(`${path}/${name}`)?.size ?? 0;
    }
  }
  return bytes;
}

interface Candidate {
  readonly folder: SymbolFolder;
  readonly id: number;
  readonly sealedMs: number;
  /** The symbol's marks, which its candidates share and keep up to date. */
  readonly marks: number[];
}

/** A symbol's oldest segments, as far as all of them are sealed. */
function candidatesOf(folder: SymbolFolder): Candidate[] {
  const { closed, unsealed, marks } = folder.listSegments();
  const ids = closed.filter((id) => id < (unsealed[0] ?? Infinity));
  let sealedMs = Infinity;
  // A segment is at least as old as a later one, whatever a copy did to its date.
  return ids.reverse().map((id) => {
    const dates = STREAMS.map((stream) =>
      folder.disk.stat(`${folder.closedStream(id, stream)}.zst`)?.modifiedMs ?? 0
    );
    sealedMs = Math.min(sealedMs, Math.max(...dates));
    return { folder, id, sealedMs, marks };
  }).reverse();
}

/** Returns the bytes freed. The mark comes first, so that half a segment counts as removed, and not as lost. */
function removeSegment({ folder, id, marks }: Candidate): number {
  const { disk } = folder;
  const before = marks.findLast((mark) => mark < id);
  if (!marks.includes(id)) {
    const segment = new StoreSegment(folder, id);
    try {
      const position = lastPositionOf([segment], knownRemovedPosition(folder, before));
      replaceFile(disk, folder.removalMark(id), encodeLastPosition(position));
    } finally {
      segment.close();
    }
    disk.syncDirectory(folder.file("segments"));
  }
  let freed = 0;
  for (const path of folder.filesOf(id)) {
    freed += disk.stat(path)?.size ?? 0;
    disk.remove(path);
  }
  for (const mark of marks.splice(0, marks.filter((each) => each <= id).length, id)) {
    if (mark === id) continue;
    for (const path of [...folder.indexFilesOf(mark), folder.removalMark(mark)]) disk.remove(path);
  }
  return freed;
}

/** Applies a policy to a whole store, and returns how many segments it removed. */
export async function prune(
  disk: Disk,
  root: string,
  policy: RetentionPolicy,
  clock: Clock,
  warn: (message: string) => void,
): Promise<number> {
  const { maxTotalBytes = 0, maxAgeMs = 0 } = policy;
  if (maxTotalBytes === 0 && maxAgeMs === 0) return 0;
  // Pruning runs beside a recording, and must not hold up its frames for long.
  let pausedAt = clock.elapsed();
  const pause = async (): Promise<void> => {
    if (clock.elapsed() - pausedAt < 20) return;
    await sleep(0, undefined, clock);
    pausedAt = clock.elapsed();
  };
  // Trouble with one symbol must not let the disk fill up with the others.
  const failed = new Set<SymbolFolder>();
  const tryOn = (folder: SymbolFolder, action: () => void): void => {
    try {
      if (!failed.has(folder)) action();
    } catch (error) {
      failed.add(folder);
      warn(ioError("prune", folder.path, error).message);
    }
  };
  const candidates: Candidate[] = [];
  let total = 0;
  for (const id of listAll(disk, root)) {
    const folder = new SymbolFolder(disk, root, id);
    tryOn(folder, () => {
      if (maxTotalBytes > 0) total += bytesOnDisk(folder);
      for (const candidate of candidatesOf(folder)) candidates.push(candidate);
    });
    await pause();
  }
  let removed = 0;
  for (const candidate of candidates.sort((a, b) => a.sealedMs - b.sealedMs)) {
    const isTooOld = maxAgeMs > 0 && clock.now() - candidate.sealedMs > maxAgeMs;
    if (!isTooOld && (maxTotalBytes === 0 || total <= maxTotalBytes)) break;
    tryOn(candidate.folder, () => (total -= removeSegment(candidate), removed++));
    await pause();
  }
  return removed;
}
