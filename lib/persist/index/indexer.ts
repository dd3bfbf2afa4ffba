import { Levels } from "../../book/levels.ts";
import { ByteWriter, concatBytes } from "../../core/byte_writer.ts";
import { type StreamName, STREAMS } from "../../core/events.ts";
import { replaceFile, withFile } from "../../host/disk.ts";
import { Block, BLOCK_BYTES, encodeBlock, totalOf } from "./blocks.ts";
import { lastCheckpoint } from "../read/book_at.ts";
import { encodeCheckpoint } from "./checkpoint.ts";
import type { SymbolFolder } from "../format/folder.ts";
import type { PersistError } from "../persist_error.ts";
import { markAt, type StoreSegment } from "../read/segment.ts";

/** Lines between checkpoints, in bytes for each level of the book. It keeps them near 3% of the data. */
const CHECKPOINT_SPACING = 256;

/** Builds a segment's index as its lines go by, whether they are being written or read. */
export class Indexer {
  /** The book after the lines so far. Whoever feeds the indexer keeps it up to date. */
  book = new Levels();
  /** The blocks that are still growing. */
  readonly current: Record<StreamName, Block> = { book: new Block(), trades: new Block() };
  readonly #totals: Record<StreamName, Block> = { book: new Block(), trades: new Block() };
  readonly #folder: SymbolFolder;
  readonly #segment: number;
  readonly #pending = { blocks: new ByteWriter(64), checkpoints: new ByteWriter(64) };
  readonly #saved = { blocks: 0, checkpoints: 0 };
  #checkpointEnd = 0;

  constructor(folder: SymbolFolder, segment: number) {
    this.#folder = folder;
    this.#segment = segment;
  }

  /** Takes over what is sound of a segment's index, and reads the lines behind it. */
  static resume(segment: StoreSegment, onBadLine?: (error: () => PersistError) => void): Indexer {
    const indexer = new Indexer(segment.folder, segment.id);
    const start = lastCheckpoint(segment, segment.blocks("book"));
    indexer.book = start.book;
    indexer.#checkpointEnd = start.end;
    for (const stream of STREAMS) {
      const kept = segment.blocks(stream).filter((block) => stream === "trades" || block.end <= start.end);
      for (const block of kept) {
        indexer.#pending.blocks.raw(encodeBlock(stream, block));
        if (block.checkpoint) indexer.#saved.checkpoints = block.checkpoint[0] + block.checkpoint[1];
      }
      indexer.#totals[stream] = totalOf(kept);
      indexer.current[stream].start = indexer.#totals[stream].end;
      indexer.#read(segment, stream, onBadLine);
    }
    return indexer;
  }

  /** Everything so far, as one block. */
  total(stream: StreamName): Block {
    return totalOf([this.#totals[stream], this.current[stream]]);
  }

  isDue(stream: StreamName, end: number): boolean {
    return end - this.current[stream].start >= BLOCK_BYTES[stream];
  }

  /** Closes the growing block at `end`, which is the end of a message. */
  cut(stream: StreamName, end: number, mark: number): void {
    const block = this.current[stream];
    if (end === block.start) return;
    block.end = end;
    block.mark = mark;
    if (
      stream === "book" &&
      end - this.#checkpointEnd >= Math.max(BLOCK_BYTES.book, this.book.count * CHECKPOINT_SPACING)
    ) {
      const line = encodeCheckpoint(this.book, this.#checkpointEnd = end);
      block.checkpoint = [this.#saved.checkpoints + this.#pending.checkpoints.length, line.length];
      this.#pending.checkpoints.raw(line);
    }
    this.#pending.blocks.raw(encodeBlock(stream, block));
    this.#totals[stream].extend(block);
    this.current[stream] = new Block();
    this.current[stream].start = end;
  }

  /** Writes what was cut since the last time. Call it after the lines themselves are written. */
  save(): void {
    const { disk } = this.#folder;
    for (const part of ["checkpoints", "blocks"] as const) {
      if (this.#pending[part].length === 0) continue;
      if (this.#saved[part] === 0) disk.makeDirectory(this.#folder.file("index"));
      const bytes = this.#pending[part].take();
      withFile(disk, this.#folder.index(this.#segment, part), "write", (file) => {
        file.write(bytes, this.#saved[part]);
        file.truncate(this.#saved[part] += bytes.length);
      });
    }
  }

  /** Writes the summary of a closed segment whose last blocks are cut. */
  saveSummary(): void {
    this.save();
    const { disk } = this.#folder;
    disk.makeDirectory(this.#folder.file("index"));
    const lines = STREAMS.map((stream) => encodeBlock(stream, this.#totals[stream]));
    replaceFile(disk, this.#folder.index(this.#segment, "summary"), concatBytes(lines));
  }

  #read(segment: StoreSegment, stream: StreamName, onBadLine?: (error: () => PersistError) => void): void {
    const lines = segment.lines(stream, this.current[stream].start);
    const { row } = lines;
    lines.onBadLine = onBadLine;
    while (lines.advance()) {
      if (!row.isTrade) this.book.applyRow(row);
      this.current[stream].note(row, 1);
      if (row.more || !this.isDue(stream, lines.lineEnd)) continue;
      this.cut(stream, lines.lineEnd, markAt(segment.file(stream)!, lines.lineEnd));
      if (this.#pending.checkpoints.length > 1 << 22) this.save();
    }
  }
}

/** Builds the whole index of a closed segment from its lines. */
export function indexClosedSegment(
  segment: StoreSegment,
  onBadLine?: (error: () => PersistError) => void,
): void {
  const indexer = Indexer.resume(segment, onBadLine);
  for (const stream of STREAMS) {
    const end = segment.end(stream);
    if (end > 0) indexer.cut(stream, end, markAt(segment.piece(stream).file(), end));
  }
  indexer.saveSummary();
}
