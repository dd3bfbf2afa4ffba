import type { Exact } from "../../core/decimal.ts";
import { type StreamName, STREAMS } from "../../core/events.ts";
import { type OpenFile, withFile } from "../../host/disk.ts";
import { type Commit, readCommit, writeCommit } from "../format/commit.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { Indexer } from "../index/indexer.ts";
import { moveToClosed } from "../maintain/recovery.ts";
import { StreamFile } from "./stream_file.ts";

/** The open segment's files, and the order of writes that keeps them whole through any crash. */
export class SegmentWriter {
  streams: Record<StreamName, StreamFile>;
  indexer: Indexer;
  readonly #folder: SymbolFolder;
  readonly #commitFile: OpenFile;
  #id: number;
  #generation: number;
  #durableSeq: Exact;
  #syncsUnderWay = 0;
  #isClosed = false;

  constructor(folder: SymbolFolder, id: number, indexer: Indexer) {
    const commit = readCommit(folder);
    this.#folder = folder;
    this.#id = id;
    this.indexer = indexer;
    this.#generation = commit?.generation ?? 0;
    this.#durableSeq = commit?.durableSeq ?? 0;
    this.streams = this.#openStreams();
    this.#commitFile = folder.disk.open(folder.file("commit"), "write");
  }

  get isDirty(): boolean {
    return this.streams.book.isDirty || this.streams.trades.isDirty;
  }

  /** Says on the device that a writer is at work, so that the next one knows of a crash. */
  begin(): void {
    // A killed writer's last lines go first, or a power loss could take lines that the restart's gap names.
    for (const name of STREAMS) this.streams[name].sync();
    this.#commit("idle");
    this.#commitFile.sync();
    this.#folder.disk.syncDirectory(this.#folder.path);
  }

  /** Appends both buffers, or neither. One message alone is atomic by its `more` keys. */
  write(isOneMessage: boolean): void {
    const { book, trades } = this.streams;
    const before = [book.written, trades.written];
    if (!isOneMessage) this.#commit("writing");
    try {
      book.write();
      trades.write();
    } catch (error) {
      book.undo(before[0]);
      trades.undo(before[1]);
      if (!isOneMessage) this.#commit("idle");
      throw error;
    }
    if (!isOneMessage) this.#commit("idle");
    this.indexer.save();
  }

  /** Puts what is written, which goes up to `seq`, on the device without blocking. */
  async sync(seq: Exact): Promise<void> {
    const dirty = Object.values(this.streams).filter((stream) => stream.isDirty);
    for (const stream of dirty) stream.isDirty = false;
    this.#syncsUnderWay++;
    try {
      // The commit too: a stale "writing" would make recovery set aside lines that are safe.
      const paths = [...dirty.map((stream) => stream.path), this.#folder.file("commit")];
      await Promise.all(paths.map((path) => this.#folder.disk.sync(path)));
    } finally {
      this.#syncsUnderWay--;
    }
    if (seq <= this.#durableSeq || this.#syncsUnderWay > 0 || this.#isClosed) return;
    this.#durableSeq = seq;
    this.#commit("idle");
  }

  /** Closes the segment, whose buffers are empty, and returns its number. */
  rotate(seq: Exact): number {
    const { book } = this.indexer;
    for (const name of STREAMS) this.indexer.cut(name, this.streams[name].end, this.streams[name].mark());
    this.syncNow(seq);
    this.#commit("rotating");
    this.#commitFile.sync();
    const used = STREAMS.filter((name) => this.#folder.disk.stat(this.streams[name].path));
    for (const name of STREAMS) this.streams[name].close();
    moveToClosed(this.#folder, this.#id);
    this.indexer.saveSummary();
    this.indexer = new Indexer(this.#folder, ++this.#id);
    this.indexer.book = book;
    this.streams = this.#openStreams(this.streams);
    this.#commit("idle");
    this.#commitFile.sync();
    // A backup that deletes nothing would keep the old file of a quiet stream, unless an empty one replaces it.
    for (const name of used) withFile(this.#folder.disk, this.streams[name].path, "write", () => {});
    return this.#id - 1;
  }

  /** Syncs, and says that the writer ended in good order. */
  finish(seq: Exact): void {
    this.syncNow(seq);
    this.#commit("closed");
    this.#commitFile.sync();
  }

  close(): void {
    this.#isClosed = true;
    for (const name of STREAMS) this.streams[name].close();
    this.#commitFile.close();
  }

  syncNow(seq: Exact): void {
    for (const stream of Object.values(this.streams)) {
      stream.isDirty ||= this.#syncsUnderWay > 0 && stream.written > 0;
      stream.sync();
    }
    if (seq > this.#durableSeq) this.#durableSeq = seq;
  }

  #openStreams(before?: Record<StreamName, StreamFile>): Record<StreamName, StreamFile> {
    const [book, trades] = STREAMS.map((name) =>
      new StreamFile(this.#folder.disk, this.#folder.openStream(name), before?.[name].buffer)
    );
    return { book, trades };
  }

  #commit(state: Commit["state"]): void {
    const sizes = { book: this.streams.book.written, trades: this.streams.trades.written };
    writeCommit(this.#commitFile, {
      generation: ++this.#generation,
      state,
      segment: this.#id,
      sizes,
      durableSeq: this.#durableSeq,
    });
  }
}
