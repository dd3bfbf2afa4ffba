import type { Levels } from "../../book/levels.ts";
import { type StreamName, STREAMS } from "../../core/events.ts";
import { readRange, withFile } from "../../host/disk.ts";
import { codeOf } from "../../host/runtime.ts";
import { Block, decodeBlocks, hashOf, MARK_BYTES, totalOf } from "../index/blocks.ts";
import { decodeCheckpoint } from "../index/checkpoint.ts";
import { type DataFile, openPlain, openSealed } from "../format/data_file.ts";
import type { IndexPart, SegmentListing, SymbolFolder } from "../format/folder.ts";
import { LineCursor, type Piece } from "./line_cursor.ts";
import { PersistError } from "../persist_error.ts";

/** One stream of the open segment, as it was at one moment. */
export interface OpenStream {
  readonly file: DataFile;
  /** The end of its last whole message. */
  readonly end: number;
  /** The bytes behind that which no write in progress explains. */
  readonly tornBytes: number;
  /** True for a file that a backup has kept from before a rotation. None of it is read. */
  readonly isLeftOver: boolean;
}

export function markAt(file: DataFile, end: number): number {
  return hashOf(readRange(file, Math.max(0, end - MARK_BYTES), Math.min(end, MARK_BYTES)));
}

/** One segment, for reading. Its index is only an aid: whatever does not fit the lines is ignored. */
export class StoreSegment {
  readonly folder: SymbolFolder;
  readonly id: number;
  /** Set for the open segment, whose files are held because a rotation would rename them. */
  readonly open: Partial<Record<StreamName, OpenStream>> | undefined;
  readonly #files: Partial<Record<StreamName | "checkpoints", DataFile>> = {};
  readonly #blocks: Partial<Record<StreamName, Block[]>> = {};
  readonly #listing: SegmentListing | undefined;
  #summary: Record<StreamName, Block[]> | undefined;

  constructor(
    folder: SymbolFolder,
    id: number,
    open?: Partial<Record<StreamName, OpenStream>>,
    listing?: SegmentListing,
  ) {
    this.#listing = listing;
    this.folder = folder;
    this.id = id;
    this.open = open;
  }

  /** The stream's file; undefined if the segment has none. */
  file(stream: StreamName): DataFile | undefined {
    if (this.open) return this.open[stream]?.file;
    const { disk } = this.folder;
    const path = this.folder.closedStream(this.id, stream);
    // In this order, because sealing creates the second file before it removes the first.
    return this.#files[stream] ??= openPlain(disk, path) ?? openSealed(disk, `${path}.zst`);
  }

  /** Whether a closed segment has no file of the stream. It reads as empty, and `findHoles` tells whether it should not. */
  lacks(stream: StreamName): boolean {
    if (this.open || this.#listing?.withStream[stream].has(this.id)) return false;
    const path = this.folder.closedStream(this.id, stream);
    return !this.folder.disk.stat(path) && !this.folder.disk.stat(`${path}.zst`);
  }

  /** The length of the stream's plain lines. */
  end(stream: StreamName): number {
    if (this.open) return this.open[stream]?.end ?? 0;
    if (this.lacks(stream)) return 0;
    const known = this.summary(stream)?.end;
    if (known !== undefined) return known;
    const size = this.piece(stream, 0, 0).file().size();
    this.release(stream);
    return size;
  }

  /** All of a closed segment's stream as one block. */
  summary(stream: StreamName): Block | undefined {
    const stated = this.statedSummary(stream);
    return stated?.end && this.lacks(stream) ? new Block() : stated;
  }

  /** The same as the index states it, though the file may be gone. */
  statedSummary(stream: StreamName): Block | undefined {
    if (this.open) return undefined;
    if (!this.#summary) {
      const bytes = this.#readIndex("summary");
      this.#summary = { book: decodeBlocks(bytes, "book"), trades: decodeBlocks(bytes, "trades") };
      for (const name of STREAMS) {
        // A plain file may have been edited; a sealed one has checks of its own.
        const size = this.folder.disk.stat(this.folder.closedStream(this.id, name))?.size;
        if (size !== undefined && size !== this.#summary[name][0]?.end) this.#summary[name] = [];
      }
    }
    return this.#summary[stream][0];
  }

  /** The indexed blocks, from the start of the stream. Lines may follow the last one. */
  blocks(stream: StreamName): Block[] {
    return this.#blocks[stream] ??= this.#fitting(stream, decodeBlocks(this.#readIndex("blocks"), stream));
  }

  /** What the index knows of the stream, which covers it up to the result's `end`. */
  indexed(stream: StreamName): Block {
    return this.summary(stream) ?? totalOf(this.blocks(stream));
  }

  piece(stream: StreamName, from = 0, to: number = this.end(stream)): Piece {
    const file = (): DataFile => {
      const opened = this.file(stream);
      if (!opened) throw this.#missing(stream);
      return opened;
    };
    return { file, from, to, release: () => this.release(stream) };
  }

  lines(stream: StreamName, from?: number, to?: number): LineCursor {
    return new LineCursor(this.folder.id, stream, [this.piece(stream, from, to)]);
  }

  /** The book at the end of a block, if its checkpoint is there and sound. */
  checkpoint(block: Block): Levels | undefined {
    if (!block.checkpoint) return undefined;
    const { disk } = this.folder;
    try {
      const file = this.#files.checkpoints ??= openPlain(disk, this.folder.index(this.id, "checkpoints")) ??
        openSealed(disk, this.folder.index(this.id, "checkpoints.packed"));
      return file && decodeCheckpoint(readRange(file, ...block.checkpoint), block.end);
    } catch (error) {
      if (error instanceof PersistError && error.kind === "invalid-data") return undefined;
      throw error;
    }
  }

  /** Closes a file that can be opened again. */
  release(name: StreamName | "checkpoints"): void {
    this.#files[name]?.close();
    this.#files[name] = undefined;
  }

  close(): void {
    for (const name of [...STREAMS, "checkpoints"] as const) this.release(name);
    for (const stream of STREAMS) this.open?.[stream]?.file.close();
  }

  #readIndex(part: IndexPart): Uint8Array {
    try {
      return withFile(
        this.folder.disk,
        this.folder.index(this.id, part),
        "read",
        (file) => readRange(file, 0, file.size()),
      );
    } catch (error) {
      // An index that is absent or unreadable only makes reading slower.
      if (codeOf(error) === "EMFILE") throw error;
      return new Uint8Array(0);
    }
  }

  #fitting(stream: StreamName, all: Block[]): Block[] {
    const end = this.end(stream);
    const blocks = all.filter((block) => block.end <= end);
    const last = blocks.at(-1);
    if (!last) return blocks;
    const summary = this.summary(stream);
    const mark = summary?.end === last.end ? summary.mark : markAt(this.piece(stream).file(), last.end);
    return mark === last.mark ? blocks : [];
  }

  #missing(stream: StreamName): PersistError {
    const path = `${this.folder.closedStream(this.id, stream)}.zst`;
    const message = (this.folder.listSegments().marks.at(-1) ?? 0) >= this.id
      ? `Retention removed "${path}" before it was read; read again to start from what is left.`
      : `"${path}" has gone while it was being read, or is a link to nothing. Read again; if it stays so, restore it or run \`orderflow verify --repair\`.`;
    return new PersistError("invalid-data", message, { path });
  }
}
