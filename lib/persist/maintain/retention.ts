import { STREAMS } from "../../core/events.ts";
import { type Clock, sleep } from "../../core/clock.ts";
import { type Disk, replaceFile, withFile } from "../../host/disk.ts";
import { listAll, SymbolFolder } from "../format/folder.ts";
import { framesFolder, listParts } from "../format/kept_parts.ts";
import { ioError } from "../persist_error.ts";
import { encodeLastPosition, knownRemovedPosition, lastPositionOf } from "../read/ends.ts";
import { StoreSegment } from "../read/segment.ts";

/** Bounds on a whole store. Only sealed segments and closed files of kept frames are removed, oldest first. 0 switches a bound off. */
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

/** Without a lock to ask, a file of kept frames counts as open for this long after its last write. */
const OPEN_PART_MS = 120_000;

/** A segment or a file of kept frames that may be removed. */
interface Removable {
  /** The folder that it is in. */
  readonly path: string;
  readonly sealedMs: number;
  /** Returns the bytes freed; undefined if it must stay. */
  remove(): number | undefined;
}

/** One provider's files of kept frames, oldest first. */
function partsIn(disk: Disk, folder: string, nowMs: number): (Removable & { bytes: number })[] {
  const runs = new Set<string>();
  let sealedMs = Infinity;
  return listParts(disk, folder).reverse().map(({ path, run }) => {
    const { size: bytes = 0, modifiedMs = 0 } = disk.stat(path) ?? {};
    const isLastOfRun = !runs.has(run);
    runs.add(run);
    sealedMs = Math.min(sealedMs, modifiedMs);
    const remove = (): number | undefined => {
      const isClosed = !disk.stat(path) || (withFile(disk, path, "read", (file) => file.tryLock()) ??
        (!isLastOfRun || nowMs - modifiedMs > OPEN_PART_MS));
      if (!isClosed) return undefined;
      disk.remove(path);
      return bytes;
    };
    return { path: folder, sealedMs, bytes, remove };
  }).reverse();
}

/** Applies a policy to a whole store, and returns how many segments and files of frames it removed. */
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
  const failed = new Set<string>();
  const tryOn = (path: string, action: () => void): void => {
    try {
      if (!failed.has(path)) action();
    } catch (error) {
      failed.add(path);
      warn(ioError("prune", path, error).message);
    }
  };
  const candidates: Removable[] = [];
  let total = 0;
  for (const id of listAll(disk, root)) {
    const folder = new SymbolFolder(disk, root, id);
    tryOn(folder.path, () => {
      if (maxTotalBytes > 0) total += bytesOnDisk(folder);
      for (const candidate of candidatesOf(folder)) {
        candidates.push({
          path: folder.path,
          sealedMs: candidate.sealedMs,
          remove: () => removeSegment(candidate),
        });
      }
    });
    await pause();
  }
  tryOn(framesFolder(root), () => {
    for (const name of disk.list(framesFolder(root))) {
      for (const part of partsIn(disk, `${framesFolder(root)}/${name}`, clock.now())) {
        total += part.bytes;
        candidates.push(part);
      }
    }
  });
  let removed = 0;
  for (const candidate of candidates.sort((a, b) => a.sealedMs - b.sealedMs)) {
    const isTooOld = maxAgeMs > 0 && clock.now() - candidate.sealedMs > maxAgeMs;
    if (!isTooOld && (maxTotalBytes === 0 || total <= maxTotalBytes)) break;
    tryOn(candidate.path, () => {
      const freed = candidate.remove();
      if (freed !== undefined) [total, removed] = [total - freed, removed + 1];
    });
    await pause();
  }
  return removed;
}
