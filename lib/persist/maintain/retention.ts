import { STREAMS } from "../../core/events.ts";
import { type Clock, sleep } from "../../core/clock.ts";
import { type Disk, replaceFile } from "../../host/disk.ts";
import { listAll, SymbolFolder } from "../format/folder.ts";
import { StoreSegment } from "../read/segment.ts";
import { encodeLastPosition, lastPositionOf, lastRemovedPosition } from "../read/symbol_view.ts";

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
}

/** A symbol's oldest segments, as far as all of them are sealed. */
function candidatesOf(folder: SymbolFolder): Candidate[] {
  const { closed, unsealed } = folder.listSegments();
  const ids = closed.filter((id) => id < (unsealed[0] ?? Infinity));
  let sealedMs = Infinity;
  // A segment is at least as old as a later one, whatever a copy did to its date.
  return ids.reverse().map((id) => {
    const dates = STREAMS.map((stream) =>
      folder.disk.stat(`${folder.closedStream(id, stream)}.zst`)?.modifiedMs ?? 0
    );
    sealedMs = Math.min(sealedMs, Math.max(...dates));
    return { folder, id, sealedMs };
  }).reverse();
}

/** Returns the bytes freed. The mark comes first: with it, half a segment is never read. */
function removeSegment({ folder, id }: Candidate): number {
  const { disk } = folder;
  const { removedUpTo } = folder.listSegments();
  if (removedUpTo >= id) return 0;
  const segment = new StoreSegment(folder, id);
  try {
    replaceFile(
      disk,
      folder.removalMark(id),
      encodeLastPosition(lastPositionOf([segment], lastRemovedPosition(folder, removedUpTo))),
    );
  } finally {
    segment.close();
  }
  disk.syncDirectory(folder.file("segments"));
  let freed = 0;
  for (
    const path of [...folder.filesOf(id), ...folder.filesOf(removedUpTo), folder.removalMark(removedUpTo)]
  ) {
    if (OWN_FILE.test(path.slice(path.lastIndexOf("/") + 1))) freed += disk.stat(path)?.size ?? 0;
    disk.remove(path);
  }
  return freed;
}

/** Applies a policy to a whole store, and returns how many segments it removed. */
export async function prune(
  disk: Disk,
  root: string,
  policy: RetentionPolicy,
  clock: Clock,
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
  const candidates: Candidate[] = [];
  let total = 0;
  for (const id of listAll(disk, root)) {
    const folder = new SymbolFolder(disk, root, id);
    if (maxTotalBytes > 0) total += bytesOnDisk(folder);
    candidates.push(...candidatesOf(folder));
    await pause();
  }
  let removed = 0;
  for (const candidate of candidates.sort((a, b) => a.sealedMs - b.sealedMs)) {
    const isTooOld = maxAgeMs > 0 && clock.now() - candidate.sealedMs > maxAgeMs;
    if (!isTooOld && (maxTotalBytes === 0 || total <= maxTotalBytes)) break;
    total -= removeSegment(candidate);
    removed++;
    await pause();
  }
  return removed;
}
