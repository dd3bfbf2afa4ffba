import { STREAMS } from "../../core/events.ts";
import { msOf } from "../../core/time.ts";
import type { Disk, OpenFile } from "../../host/disk.ts";
import type { DataFile } from "../format/data_file.ts";
import { SymbolFolder } from "../format/folder.ts";
import { encodeGap } from "../format/gap_log.ts";
import { fileAt, joinedFile, partOf } from "../format/salvaged_file.ts";
import type { ReadRange } from "../read/symbol_rows.ts";
import { type SymbolView, withView } from "../read/symbol_view.ts";
import { surveyDamage } from "./salvage.ts";

/** The segments that a read of a range may touch: those in it, and the one that has the book at its start. */
function segmentsIn(
  { segments }: SymbolView,
  { fromNs, toNs, timeBase = "receive" }: ReadRange,
): (index: number) => boolean {
  const [fromMs, toMs] = [
    fromNs === undefined ? -Infinity : msOf(fromNs) - 1,
    toNs === undefined ? Infinity : msOf(toNs),
  ];
  const bookAtStart = segments.findLastIndex((segment) =>
    (segment.summary("book")?.firstMs(timeBase) ?? Infinity) <= fromMs
  );
  return (i) =>
    i === bookAtStart || STREAMS.some((stream) => {
      const summary = segments[i].summary(stream);
      return !summary || (summary.firstMs(timeBase) <= toMs && summary.lastMs(timeBase) >= fromMs);
    });
}

/** A disk on which some files have other content, and those that map to undefined are absent. It is only read. */
function overlaid(disk: Disk, contentOf: (path: string) => DataFile | undefined | "unchanged"): Disk {
  return {
    ...disk,
    open(path, mode) {
      const content = contentOf(path);
      if (content === "unchanged") return disk.open(path, mode);
      if (!content) throw Object.assign(new Error(`${path} is left out`), { code: "ENOENT" });
      return content as unknown as OpenFile;
    },
    stat(path) {
      const content = contentOf(path);
      if (content === "unchanged") return disk.stat(path);
      return content && { size: content.size(), modifiedMs: 0, isFile: true, isDirectory: false };
    },
  };
}

/**
 * A symbol as it would read after a repair, though nothing is changed: without what is damaged in
 * `range`, and with a gap in its place. Finding the damage reads that range once.
 */
export function skippingDamage(
  folder: SymbolFolder,
  range: ReadRange,
  warn: (message: string) => void,
): SymbolFolder {
  const { disk } = folder;
  return withView(folder, (view) => {
    const salvages = surveyDamage(view, segmentsIn(view, range), false);
    if (salvages.length === 0) return folder;
    const contents = new Map<string, () => DataFile | undefined | "unchanged">();
    for (const { path, plainPath, content, segment, why } of salvages) {
      warn(`Reading past damage in "${path}": ${why}. What is lost counts as a gap.`);
      contents.set(plainPath, () => content);
      if (!segment) continue;
      const isCurrent = (): boolean => !segment.open || folder.listSegments().open === segment.id;
      for (
        const index of [...folder.indexFilesOf(segment.id), ...segment.open ? [folder.file("commit")] : []]
      ) {
        contents.set(index, () => isCurrent() ? undefined : "unchanged");
      }
      if (!segment.open) continue;
      // A recorder may go on appending to the open file.
      const end = segment.end(plainPath === folder.openStream("book") ? "book" : "trades");
      contents.set(plainPath, () => isCurrent() ? followedBy(content, fileAt(disk, path), end) : "unchanged");
    }
    const path = folder.file("gaps.jsonl");
    const stored = contents.get(path);
    const added = new TextEncoder().encode(salvages.flatMap(({ gaps }) => gaps.map(encodeGap)).join(""));
    contents.set(path, () => {
      const rest = stored
        ? stored() as DataFile
        : disk.stat(path)
        ? fileAt(disk, path)
        : joinedFile(path, []);
      return followedBy(joinedFile(path, [partOf(added)]), rest, 0);
    });
    return new SymbolFolder(
      overlaid(disk, (path) => contents.has(path) ? contents.get(path)!() : "unchanged"),
      folder.root,
      folder.id,
    );
  });
}

function followedBy(first: DataFile, rest: DataFile, from: number): DataFile {
  return joinedFile(first.path, [
    { size: first.size(), read: first.read },
    { size: rest.size() - from, read: (into, position) => rest.read(into, from + position) },
  ]);
}
