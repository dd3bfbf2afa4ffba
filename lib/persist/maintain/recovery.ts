import type { Levels } from "../../book/levels.ts";
import type { Exact } from "../../core/decimal.ts";
import { nameOf, STREAMS } from "../../core/events.ts";
import { type Disk, readRange, withFile } from "../../host/disk.ts";
import { lockFolder } from "../../host/lock.ts";
import { appendGap, describeGap, readGaps } from "../format/gap_log.ts";
import { type Commit, readCommit, writeCommit } from "../format/commit.ts";
import { type DataFile, openPlain } from "../format/data_file.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { indexClosedSegment, Indexer } from "../index/indexer.ts";
import { PersistError, unlessDamaged } from "../persist_error.ts";
import { additionsOf, type HeldAddition, latestTrade } from "../read/additions.ts";
import { bookInRange, EVERY_SEQ } from "../read/book_at.ts";
import { type LastPosition, newestRowOf } from "../read/ends.ts";
import { findHoles } from "../read/holes.ts";
import type { Landmark } from "../read/neighbours.ts";
import { isMidRotation, withView } from "../read/symbol_view.ts";
import { wholeEnd } from "../format/whole_end.ts";
import type { Row } from "../../core/row.ts";
import { StoreSegment } from "../read/segment.ts";

type Warn = (message: string) => void;

/** Creates the symbol's folder and takes its lock; the result releases it. */
export function lockSymbol(folder: SymbolFolder): () => void {
  const { disk, path } = folder;
  if (!disk.stat(path)) {
    disk.makeDirectory(path);
    const venuePath = path.slice(0, path.lastIndexOf("/"));
    disk.syncDirectory(venuePath);
    disk.syncDirectory(venuePath.slice(0, venuePath.lastIndexOf("/")));
  }
  const lock = lockFolder(disk, path);
  if ("release" in lock) return lock.release;
  throw new PersistError(
    "locked",
    `${
      nameOf(folder.id)
    } is locked: ${lock.heldBy} is already recording to "${path}". Stop it, or choose another --root.`,
    { path },
  );
}

/** Moves the open files to the closed segments. It can be repeated after a crash. */
export function moveToClosed(folder: SymbolFolder, segment: number): void {
  const { disk } = folder;
  disk.makeDirectory(folder.file("segments"));
  for (const stream of STREAMS) {
    const [from, to] = [folder.openStream(stream), folder.closedStream(segment, stream)];
    if (disk.stat(from) && !disk.stat(to) && !disk.stat(`${to}.zst`)) disk.rename(from, to);
  }
  disk.syncDirectory(folder.file("segments"));
  disk.syncDirectory(folder.path);
}

/** Writes the bytes of `source` from `start` on to a new file, and waits for the device. */
export function copyOut(disk: Disk, source: DataFile, start: number, target: string): void {
  const size = source.size();
  withFile(disk, target, "write", (file) => {
    file.truncate(0);
    for (let at = start; at < size; at += 1 << 20) {
      file.write(readRange(source, at, Math.min(1 << 20, size - at)), at - start);
    }
    file.sync();
  });
}

/** A free name in the set-aside folder for a part of the file at `path`, or all of it. */
export function setAsidePath(folder: SymbolFolder, path: string, ending: string): string {
  folder.disk.makeDirectory(folder.file("set-aside"));
  const name = path.slice(path.lastIndexOf("/") + 1).replace(".jsonl", "");
  for (let number = 1;; number++) {
    const target = `${folder.file("set-aside")}/${name}.${number}.${ending}`;
    if (!folder.disk.stat(target)) return target;
  }
}

/** Copies what lies behind `end` to the set-aside folder, and only then cuts it off. */
function setAside(folder: SymbolFolder, source: DataFile, end: number, warn: Warn, isLeftOver = false): void {
  const { disk } = folder;
  const size = source.size();
  if (end === size) return;
  const target = setAsidePath(folder, source.path, isLeftOver ? "old" : "torn");
  copyOut(disk, source, end, target);
  disk.syncDirectory(folder.file("set-aside"));
  withFile(disk, source.path, "write", (file) => (file.truncate(end), file.sync()));
  const what = isLeftOver ? "lines of an earlier segment" : `an unfinished write of ${size - end} bytes`;
  warn(`Set aside ${what} from "${source.path}" in "${target}".`);
}

/** Finishes or undoes what the last writer left half done. The caller holds the lock. */
export function recover(folder: SymbolFolder, warn: Warn): Commit | undefined {
  let commit = readCommit(folder);
  const update = (changes: Partial<Commit>): void =>
    withFile(folder.disk, folder.file("commit"), "write", (file) => {
      writeCommit(file, commit = { ...commit!, ...changes, generation: commit!.generation + 1 });
      file.sync();
    });
  for (const name of ["gaps.jsonl", "gaps.open"] as const) {
    const file = openPlain(folder.disk, folder.file(name));
    try {
      if (file) setAside(folder, file, wholeEnd(file, file.size()), warn);
    } finally {
      file?.close();
    }
  }
  withView(folder, (view) => {
    // New lines would hide what a copy lacks, so that is stored first.
    for (const { gap } of findHoles(view, readGaps(folder, () => {}))) {
      appendGap(folder, gap);
      warn(describeGap(gap));
    }
    for (const stream of STREAMS) {
      const open = view.openSegment.open![stream];
      // The other stream may be ahead of a torn one, so the next recording looks for holes from here.
      const seq = open?.tornBytes ? view.lastPosition().seq[stream] : Infinity;
      if (commit && seq < commit.durableSeq) {
        update({ durableSeq: seq < 0 ? 0 : seq, state: commit.state === "closed" ? "idle" : commit.state });
      }
      if (open) setAside(folder, open.file, open.end, warn, open.isLeftOver);
    }
    // A copy may have the index of a closed segment whose number the open one now takes.
    const { id } = view.openSegment;
    if (folder.disk.stat(folder.index(id, "summary"))) {
      for (const path of folder.indexFilesOf(id)) folder.disk.remove(path);
    }
  });
  // Only now, so that a file which a copy has left over is not closed as a segment.
  if (commit?.state === "rotating") {
    const { segment } = commit;
    if (isMidRotation(folder, commit, folder.listSegments())) moveToClosed(folder, segment);
    update({ state: "idle" });
  }
  if (commit?.state === "writing") update({ state: "idle" });
  return commit;
}

/** What a writer needs to go on where the last one stopped. */
export interface Resumption {
  readonly segment: number;
  readonly indexer: Indexer;
  readonly reach: LastPosition;
  /** The last line of each stream in the newest segment that has one. */
  readonly lastBook: Row | undefined;
  /** Late lines do not count for this one. */
  readonly lastTrade: Landmark | undefined;
  readonly additions: readonly HeldAddition[];
  /** The book to restate, if a crash came between a rotation and the new segment's opening lines. */
  readonly unstatedBook: Levels | undefined;
}

export function resume(folder: SymbolFolder, warn: Warn): Resumption {
  let badLines = 0;
  const onBadLine = (error: () => PersistError): void => void (badLines++ === 0 && warn(error().message));
  for (const id of folder.listSegments().unsealed) {
    const segment = new StoreSegment(folder, id);
    try {
      if (!STREAMS.every((stream) => segment.summary(stream))) indexClosedSegment(segment, onBadLine);
    } finally {
      segment.close();
    }
  }
  return withView(folder, (view) => {
    const { openSegment } = view;
    const indexer = Indexer.resume(openSegment, onBadLine);
    if (openSegment.blocks("book").length + openSegment.blocks("trades").length === 0) {
      folder.disk.remove(folder.index(openSegment.id, "blocks"));
    }
    indexer.save();
    const { seq, ...times } = view.lastPosition();
    const additions = additionsOf(view, (error) => warn(error.message));
    const highest = (stream: "book" | "trades"): Exact =>
      indexer.total(stream).seqMax > seq[stream] ? indexer.total(stream).seqMax : seq[stream];
    return {
      segment: openSegment.id,
      indexer,
      reach: { seq: { book: highest("book"), trades: highest("trades") }, ...times },
      lastBook: unlessDamaged(() => newestRowOf(view, "book")),
      lastTrade: unlessDamaged(() => latestTrade(view, additions)),
      additions,
      unstatedBook: openSegment.end("book") === 0
        ? unlessDamaged(() => bookInRange(view, EVERY_SEQ).book)
        : undefined,
    };
  });
}
