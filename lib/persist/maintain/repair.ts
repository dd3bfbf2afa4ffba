import { subtract } from "../../core/decimal.ts";
import type { Gap } from "../../core/events.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { appendGap, describeGap, encodeGap, readGaps } from "../format/gap_log.ts";
import { fileAt, joinedFile, partOf } from "../format/salvaged_file.ts";
import { indexClosedSegment } from "../index/indexer.ts";
import { attempt, ioError, unlessDamaged } from "../persist_error.ts";
import { encodeLastPosition, lastRemovedPosition } from "../read/ends.ts";
import { Edges } from "../read/loss.ts";
import { StoreSegment } from "../read/segment.ts";
import { withView } from "../read/symbol_view.ts";
import { copyOut, lockSymbol, recover, resume, setAsidePath } from "./recovery.ts";
import { type Salvage, surveyDamage } from "./salvage.ts";
import { sealSegment } from "./seal.ts";
import { gapsForWrongLines } from "./verify.ts";

type Warn = (message: string) => void;

/** Stores gaps that are not stored yet, so that a repair which was interrupted can be run again. */
function storeGaps(folder: SymbolFolder, gaps: readonly Gap[]): void {
  const stored = new Set(readGaps(folder, () => {}).map(encodeGap));
  for (const gap of gaps) {
    if (!stored.has(encodeGap(gap))) appendGap(folder, gap);
    stored.add(encodeGap(gap));
  }
}

/** Keeps the whole of a damaged file in the set-aside folder, and puts what is sound of it in its place. */
function replaceDamaged(
  folder: SymbolFolder,
  { path, plainPath, content, segment, why }: Salvage,
  warn: Warn,
): void {
  const { disk } = folder;
  const target = setAsidePath(folder, path, "damaged");
  copyOut(disk, content, 0, `${plainPath}.partial`);
  for (const index of segment ? folder.indexFilesOf(segment.id) : []) disk.remove(index);
  // A file that the device cannot read can still be moved.
  const isCopied = unlessDamaged(() => (copyOut(disk, fileAt(disk, path), 0, target), true));
  if (!isCopied) disk.rename(path, target);
  disk.syncDirectory(folder.file("set-aside"));
  disk.rename(`${plainPath}.partial`, plainPath);
  if (path !== plainPath) disk.remove(path);
  disk.syncDirectory(path.slice(0, path.lastIndexOf("/")));
  warn(`Set aside "${path}" as "${target}", and kept what is sound of it: ${why}.`);
}

/** A link that leads nowhere, or a folder, in a segment's place is moved away. The segment is then missing. */
function setAsideNonFiles(folder: SymbolFolder, warn: Warn): void {
  const { disk } = folder;
  for (const name of disk.list(folder.file("segments"))) {
    const path = `${folder.file("segments")}/${name}`;
    if (!/^\d+\.\w+\.jsonl(\.zst)?$/.test(name) || disk.stat(path)?.isFile) continue;
    const target = setAsidePath(folder, path, "damaged");
    disk.rename(path, target);
    warn(`Set aside "${path}" as "${target}": it is no file.`);
  }
}

function salvageFiles(folder: SymbolFolder, warn: Warn): void {
  for (const salvage of withView(folder, (view) => surveyDamage(view, () => true, true))) {
    const { path, content, gaps } = salvage;
    // Lines are dropped only once their gap is on the device. The file of gaps takes its own in the same step.
    const takesGaps = path === folder.file("gaps.jsonl");
    if (!takesGaps) storeGaps(folder, gaps);
    const added = new TextEncoder().encode(takesGaps ? gaps.map(encodeGap).join("") : "");
    const parts = [{ size: content.size(), read: content.read }, partOf(added)];
    replaceDamaged(folder, { ...salvage, content: joinedFile(path, parts) }, warn);
  }
}

/** Writes a mark that cannot be read anew, from the first lines after it. */
function mendMarks(folder: SymbolFolder, warn: Warn): void {
  withView(folder, (view) => {
    for (const mark of view.marks.filter((id) => !unlessDamaged(() => lastRemovedPosition(folder, id)))) {
      const index = view.segments.findIndex(({ id }) => id > mark);
      const edges = new Edges(view);
      const [opening, next] = [edges.from(index, "book"), edges.firstFrom(index)];
      const last = next ? subtract(next.seq, 1) : view.commit?.durableSeq ?? -1;
      const { receive: recvNs = 0n, exchange: exchangeNs = 0n } = opening ?? next ?? {};
      const text = encodeLastPosition({
        seq: { book: opening && opening.seq < last ? opening.seq : last, trades: last },
        recvNs,
        exchangeNs,
      });
      const path = folder.removalMark(mark);
      const content = joinedFile(path, [partOf(new TextEncoder().encode(text))]);
      replaceDamaged(folder, { path, plainPath: path, content, gaps: [], why: "it cannot be read" }, warn);
    }
  });
}

async function reindex(folder: SymbolFolder): Promise<void> {
  const { closed, open } = folder.listSegments();
  for (const id of closed) {
    const segment = new StoreSegment(folder, id);
    try {
      for (const path of folder.indexFilesOf(id)) folder.disk.remove(path);
      indexClosedSegment(segment);
    } finally {
      segment.close();
    }
    await sealSegment(folder, id);
  }
  for (const path of folder.indexFilesOf(open)) folder.disk.remove(path);
  resume(folder, () => {});
}

/**
 * Leaves a symbol that verifies. What cannot be read is set aside and never deleted, and what is lost or
 * cannot be right becomes a gap. Every index is rebuilt, and what is closed is sealed.
 */
export async function repairSymbol(folder: SymbolFolder, warn: Warn): Promise<void> {
  const unlock = attempt("repair", folder.path, () => lockSymbol(folder));
  try {
    setAsideNonFiles(folder, warn);
    mendMarks(folder, warn);
    recover(folder, warn);
    salvageFiles(folder, warn);
    await reindex(folder);
    const gaps = await gapsForWrongLines(folder);
    storeGaps(folder, gaps);
    for (const gap of gaps) warn(describeGap(gap));
  } catch (error) {
    throw ioError("repair", folder.path, error);
  } finally {
    unlock();
  }
}
