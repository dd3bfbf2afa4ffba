import { type StreamName, STREAMS, type SymbolId } from "../../core/events.ts";
import type { Disk } from "../../host/disk.ts";
import { escapeName, unescapeName } from "./names.ts";
import { attempt } from "../persist_error.ts";

export type IndexPart = "blocks" | "checkpoints" | "checkpoints.packed" | "summary";

const SEGMENT_FILE = /^(\d{8,})\.(book\.jsonl|trades\.jsonl|removed)(\.zst)?$/;
const padded = (segment: number): string => String(segment).padStart(8, "0");

/** What a symbol's `segments` folder holds. */
export interface SegmentListing {
  /** Closed segments, oldest first. */
  readonly closed: number[];
  /** Those of them that still have a plain file. */
  readonly unsealed: number[];
  /** The closed segments that have a file of each stream. */
  readonly withStream: Record<StreamName, ReadonlySet<number>>;
  /** Retention's marks, oldest first. A backup keeps old marks, and segments that a mark speaks of. */
  readonly marks: number[];
  /** The last mark before all segments that are present; 0 for none. */
  readonly removedUpTo: number;
  /** The number that the open segment has. */
  readonly open: number;
}

/** The places of one symbol's files; docs/store.md describes each. */
export class SymbolFolder {
  readonly disk: Disk;
  readonly id: SymbolId;
  readonly root: string;
  readonly path: string;

  constructor(disk: Disk, root: string, { venue, symbol }: SymbolId) {
    this.disk = disk;
    this.root = root;
    this.id = { venue, symbol };
    this.path = childOf(disk, childOf(disk, root, venue), symbol);
  }

  file(
    name:
      | "additions"
      | "collected"
      | "commit"
      | "evidence"
      | "gaps.jsonl"
      | "gaps.open"
      | "origin"
      | "sent"
      | "segments"
      | "index"
      | "set-aside",
  ): string {
    return `${this.path}/${name}`;
  }

  openStream(stream: StreamName): string {
    return `${this.path}/${stream}.jsonl`;
  }

  /** The plain file of a closed segment; sealing adds `.zst`. */
  closedStream(segment: number, stream: StreamName): string {
    return `${this.path}/segments/${padded(segment)}.${stream}.jsonl`;
  }

  removalMark(segment: number): string {
    return `${this.path}/segments/${padded(segment)}.removed`;
  }

  index(segment: number, part: IndexPart): string {
    return `${this.path}/index/${padded(segment)}.${part}`;
  }

  /** Every file that a closed segment may have. */
  filesOf(segment: number): string[] {
    const streams = STREAMS.map((stream) => this.closedStream(segment, stream));
    return [...streams.flatMap((path) => [path, `${path}.zst`]), ...this.indexFilesOf(segment)];
  }

  indexFilesOf(segment: number): string[] {
    return (["summary", "blocks", "checkpoints", "checkpoints.packed"] as const).map((part) =>
      this.index(segment, part)
    );
  }

  listSegments(): SegmentListing {
    const files = this.disk.list(this.file("segments")).flatMap((name) => {
      const match = SEGMENT_FILE.exec(name);
      return match ? [{ id: Number(match[1]), kind: match[2], isSealed: !!match[3] }] : [];
    }).sort((a, b) => a.id - b.id);
    const idsOf = (isSo: (file: typeof files[number]) => boolean): number[] => [
      ...new Set(files.filter(isSo).map(({ id }) => id)),
    ];
    const closed = idsOf(({ kind }) => kind !== "removed");
    const marks = idsOf(({ kind }) => kind === "removed");
    const [book, trades] = STREAMS.map((stream) => new Set(idsOf(({ kind }) => kind.startsWith(stream))));
    return {
      closed,
      unsealed: idsOf(({ kind, isSealed }) => kind !== "removed" && !isSealed),
      withStream: { book, trades },
      marks,
      removedUpTo: marks.findLast((id) => id < (closed[0] ?? Infinity)) ?? 0,
      open: (files.at(-1)?.id ?? 0) + 1,
    };
  }

  /** A path of this symbol, as it is called within the symbol's folder. */
  relative(path: string): string {
    return path.slice(this.path.length + 1);
  }

  /** The streams that have a file, open or closed, by name. */
  listStreams(): string[] {
    const open = this.disk.list(this.path).map((name) => /^([^.].*)\.jsonl$/.exec(name)?.[1]);
    const closed = this.disk.list(this.file("segments")).map((name) =>
      /^\d{8,}\.(book|trades)\.jsonl/.exec(name)?.[1]
    );
    return [...new Set([...open, ...closed])].filter((name) => name !== undefined).sort();
  }
}

function childOf(disk: Disk, parent: string, name: string): string {
  const escaped = escapeName(name);
  // of_persist does not escape, so one of its folders may be named `BTC:USD`.
  const isForeign = escaped !== name && unescapeName(name) === name && !disk.stat(`${parent}/${escaped}`) &&
    disk.list(parent).includes(name);
  return `${parent}/${isForeign ? name : escaped}`;
}

function foldersIn(disk: Disk, path: string): string[] {
  return attempt("list", path, () =>
    disk.list(path)
      .filter((name) =>
        !name.startsWith(".") && name !== "lost+found" && disk.stat(`${path}/${name}`)?.isDirectory
      )
      .map(unescapeName).sort());
}

export function listVenues(disk: Disk, root: string): string[] {
  return foldersIn(disk, root);
}

export function listSymbols(disk: Disk, root: string, venue: string): string[] {
  return foldersIn(disk, childOf(disk, root, venue));
}

export function listAll(disk: Disk, root: string): SymbolId[] {
  return listVenues(disk, root).flatMap((venue) =>
    listSymbols(disk, root, venue).map((symbol) => ({ venue, symbol }))
  );
}
