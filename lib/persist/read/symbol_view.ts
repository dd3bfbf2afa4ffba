import { type StreamName, STREAMS } from "../../core/events.ts";
import { type Commit, readCommit } from "../format/commit.ts";
import { type DataFile, openPlain } from "../format/data_file.ts";
import type { SegmentListing, SymbolFolder } from "../format/folder.ts";
import { attempt } from "../persist_error.ts";
import { knownRemovedPosition, type LastPosition, lastPositionOf } from "./ends.ts";
import { isLeftOver } from "./left_over.ts";
import { type OpenStream, StoreSegment } from "./segment.ts";
import { wholeEnd } from "../format/whole_end.ts";

interface Glimpse {
  readonly commit: Commit | undefined;
  readonly listing: SegmentListing;
  readonly openId: number;
  readonly files: (DataFile | undefined)[];
  readonly sizes: number[];
}

/** Whether the files stand as a rotation has them halfway. A copy may have an old commit beside newer files. */
export function isMidRotation(
  folder: SymbolFolder,
  commit: Commit | undefined,
  listing: SegmentListing,
): boolean {
  if (commit?.state !== "rotating" || ![commit.segment, commit.segment + 1].includes(listing.open)) {
    return false;
  }
  const { disk } = folder;
  return STREAMS.every((stream) => {
    const closed = folder.closedStream(commit.segment, stream);
    return !disk.stat(`${closed}.zst`) && !(disk.stat(closed) && disk.stat(folder.openStream(stream)));
  });
}

function glimpse(folder: SymbolFolder): Glimpse {
  const commit = readCommit(folder);
  const listing = folder.listSegments();
  const rotating = isMidRotation(folder, commit, listing) ? commit!.segment : undefined;
  const files = STREAMS.map((stream) => {
    // In the middle of a rotation, a file is on its way to the closed segments, or there already.
    const moved = (): DataFile | undefined =>
      rotating === undefined ? undefined : openPlain(folder.disk, folder.closedStream(rotating, stream));
    const first = moved();
    if (first) return first;
    const open = openPlain(folder.disk, folder.openStream(stream));
    const second = moved();
    if (second) open?.close();
    return second ?? open;
  });
  return {
    commit,
    listing,
    openId: rotating ?? listing.open,
    files,
    sizes: files.map((file) => file?.size() ?? 0),
  };
}

const ATTEMPTS = 200;

/** A symbol's segments at one moment. It holds whole messages only, whatever a writer is doing. */
export class SymbolView {
  readonly folder: SymbolFolder;
  /** Oldest first; the last is the open one. Those that are missing are left out; see `findHoles`. */
  readonly segments: StoreSegment[];
  readonly removedUpTo: number;
  readonly marks: readonly number[];
  readonly commit: Commit | undefined;

  constructor(folder: SymbolFolder) {
    this.folder = folder;
    const { commit, listing, openId, files, sizes } = attempt("read", folder.path, () => {
      for (let tries = 1;; tries++) {
        const seen = glimpse(folder);
        // A single line is appended without a commit, so the first size is checked again as well.
        const isSteady = readCommit(folder)?.generation === seen.commit?.generation &&
          (seen.commit?.state === "writing" || (seen.files[0]?.size() ?? 0) === seen.sizes[0]);
        if (isSteady || tries === ATTEMPTS) return seen;
        for (const file of seen.files) file?.close();
      }
    });
    this.segments = listing.closed.filter((id) => id < openId).map((id) =>
      new StoreSegment(folder, id, undefined, listing)
    );
    this.removedUpTo = listing.removedUpTo;
    this.marks = listing.marks;
    this.commit = commit;
    const isWriting = commit?.state === "writing" && commit.segment === openId;
    const open: Partial<Record<StreamName, OpenStream>> = {};
    try {
      STREAMS.forEach((stream, i) => {
        const file = files[i];
        const size = isWriting ? Math.min(sizes[i], commit.sizes[stream]) : sizes[i];
        const end = file ? wholeEnd(file, size) : 0;
        if (!file) return;
        open[stream] = isLeftOver(this, openId, stream, file, end)
          ? { file, end: 0, tornBytes: 0, isLeftOver: true }
          : { file, end, tornBytes: size - end, isLeftOver: false };
      });
    } catch (error) {
      for (const file of files) file?.close();
      this.close();
      throw error;
    }
    this.segments.push(new StoreSegment(folder, openId, open));
  }

  get openSegment(): StoreSegment {
    return this.segments.at(-1)!;
  }

  lastPosition(): LastPosition {
    return lastPositionOf(this.segments, knownRemovedPosition(this.folder, this.marks.at(-1)));
  }

  /** A sentence for each stream that ends in a torn line or half a message. */
  tornTails(): string[] {
    return STREAMS.flatMap((stream) => {
      const open = this.openSegment.open![stream];
      if (!open?.tornBytes) return [];
      return `"${open.file.path}" ends in an unfinished write of ${open.tornBytes} bytes at byte ${open.end}, ` +
        "which is not read; the next recording sets it aside.";
    });
  }

  close(): void {
    for (const segment of this.segments.splice(0)) segment.close();
  }
}

/** Runs `action` on a view and closes it. */
export function withView<T>(folder: SymbolFolder, action: (view: SymbolView) => T): T {
  const view = new SymbolView(folder);
  try {
    return action(view);
  } finally {
    view.close();
  }
}
