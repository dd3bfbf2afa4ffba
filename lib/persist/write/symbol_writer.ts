import type { Levels } from "../../book/levels.ts";
import { loadChange, loadMessage } from "../../core/convert.ts";
import { type Exact, exact, higher } from "../../core/decimal.ts";
import { type Gap, type StreamName, STREAMS } from "../../core/events.ts";
import type { Change, Message } from "../../core/message.ts";
import { Row } from "../../core/row.ts";
import { copyTimes } from "../../core/time.ts";
import { type Addition, appendAddition, type LostRange, readAdditions } from "../format/addition_log.ts";
import { refuseCollected } from "../format/collected.ts";
import type { Commit } from "../format/commit.ts";
import { EvidenceLog, type Period } from "../format/evidence_log.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { appendGap, gapKey, readGaps, replaceOpenGaps } from "../format/gap_log.ts";
import { LineEncoder } from "../format/line_encoder.ts";
import { attempt, ioError } from "../persist_error.ts";
import { lockSymbol, recover, resume, type Resumption } from "../maintain/recovery.ts";
import type { HeldAddition } from "../read/additions.ts";
import { knownRemovedPosition } from "../read/ends.ts";
import { isLoss } from "../read/loss.ts";
import { lostRangeOf } from "../read/lost_additions.ts";
import { SegmentWriter } from "./segment_writer.ts";

export interface WriterOptions {
  /** Set for a collector, whose lines and additions are numbered by another store. */
  readonly isCollector?: boolean;
  /** Infinity for never. */
  readonly rotateBytes: number;
  readonly rotateMs: number;
  /** Runs a rotation, unless it must wait for a later call. */
  readonly ration: (rotate: () => void) => void;
  readonly onClosedSegment: (folder: SymbolFolder, segment: number) => void;
  readonly onWarning: (message: string) => void;
}

const FLUSH_BYTES = 1 << 18;
/** An event this much older than our clock may just have waited to be stored. */
const CLOCK_SLACK_MS = 100;

/** Appends one symbol's events and gaps. It holds the symbol's lock until it is closed. */
export class SymbolWriter {
  readonly folder: SymbolFolder;
  /** What was in the store when this writer opened it. */
  readonly found: Resumption & { readonly commit: Commit | undefined };
  /** The highest sequence number of each stream; -1 for none. */
  readonly seq: Record<StreamName, Exact>;
  /** Gaps that have not ended, by `gapKey`. */
  readonly openGaps = new Map<string, Gap>();
  /** Set once a write has failed: memory is then ahead of the disk, so only a new writer can go on. */
  failure: Error | undefined = undefined;
  readonly #options: WriterOptions;
  readonly #unlock: () => void;
  readonly #segment: SegmentWriter;
  readonly #encoder = new LineEncoder();
  readonly #row: Row;
  #evidence: EvidenceLog | undefined;
  /** The last book row, whose number and times the next opening lines carry. */
  readonly #lastBook: Row;
  /** The highest number of a line that is lost. It must not be given to another event. */
  #lostSeq: Exact = -1;
  readonly #losses: LostRange[] = [];
  #lastAddition = 0;
  #hasLateLines = false;
  #bufferedMessages = 0;
  #isInMessage = false;
  #openingBytes = 0;
  /** When the open segment's period ends; Infinity while it has no event. */
  #periodEndMs = Infinity;
  #hasEvents: boolean;
  /** The receive time of the last event, if one came since `rotateIfOver` last looked. */
  #newRecvMs: number | undefined = undefined;
  /** How far the events' clock is behind ours. */
  #behindMs = 0;

  constructor(folder: SymbolFolder, options: WriterOptions) {
    this.folder = folder;
    this.#options = options;
    this.#row = new Row(folder.id);
    this.#unlock = attempt("write to", folder.path, () => lockSymbol(folder));
    let segment: SegmentWriter | undefined;
    try {
      if (!options.isCollector) refuseCollected(folder);
      const commit = recover(folder, options.onWarning);
      const found = this.found = { ...resume(folder, options.onWarning), commit };
      this.seq = { ...found.reach.seq };
      this.#lastBook = found.lastBook ?? new Row(folder.id);
      this.#segment = segment = new SegmentWriter(folder, found.segment, found.indexer);
      segment.begin();
      const totals = STREAMS.map((stream) => found.indexer.total(stream));
      this.#hasEvents = totals.some((total) => total.events > 0);
      if (this.#hasEvents) this.#startPeriod(Math.max(...totals.map((total) => total.recvMax)));
      if (found.unstatedBook) {
        found.indexer.book = found.unstatedBook;
        this.#writeOpening();
      }
      for (const gap of readGaps(folder, (error) => options.onWarning(error.message))) {
        const lost = lostRangeOf(gap);
        if (lost) this.#losses.push(lost);
        if (gap.toNs === undefined) this.openGaps.set(gapKey(gap), gap);
        else if (isLoss(gap)) this.#lostSeq = higher(this.#lostSeq, exact(gap.untilSequence ?? 0n));
      }
      // The rest of an addition that a collector has in part is still to come.
      this.#resumeAdditions(options.isCollector ? [] : found.additions);
      for (const id of folder.listSegments().unsealed) options.onClosedSegment(folder, id);
    } catch (error) {
      segment?.close();
      this.#unlock();
      throw ioError("write to", folder.path, error);
    }
  }

  get lastSeq(): Exact {
    return higher(higher(this.seq.book, this.seq.trades), this.#lostSeq);
  }

  get hasBook(): boolean {
    return this.#segment.indexer.book.count > 0;
  }

  /** The book that the stored lines leave. Only the writer may change it. */
  get book(): Levels {
    return this.#segment.indexer.book;
  }

  /** Says that the lines from here on were not recorded, and returns the call that ends them. */
  beginAddition(
    { sharesTrades, ...facts }: Pick<Addition, "isLate" | "extents" | "spans"> & { sharesTrades?: boolean },
    gaps: readonly Gap[] = [],
  ): () => void {
    this.flush();
    // The gaps go first, or a kill could leave a claim without them.
    if (gaps.length > 0) this.#guard(() => appendGap(this.folder, gaps[0], gaps.slice(1)));
    const addition = {
      ...facts,
      number: this.#lastAddition + 1,
      afterSeq: higher(0, this.lastSeq),
      knownLosses: this.#losses,
      sharesAfterSeq: sharesTrades ? this.#removedSeq() : undefined,
    };
    this.noteAddition(addition);
    return () => this.noteAddition({ ...addition, untilSeq: higher(0, this.lastSeq) });
  }

  /** Stores an addition's state, after the lines so far are on the device. */
  noteAddition(addition: Addition): void {
    this.flush();
    this.#guard(() => {
      this.#segment.syncNow(this.lastSeq);
      this.#noteKnown(addition);
      appendAddition(this.folder, addition);
    });
  }

  /** Appends a row as it is given. `line` is its text, if the caller has that already. */
  appendRow(row: Row, line?: Uint8Array): void {
    if (!this.#isInMessage) this.#beforeMessage(row);
    const { streams, indexer } = this.#segment;
    const stream = row.isTrade ? "trades" : "book";
    if (!row.isTrade) indexer.book.applyRow(row);
    if (line) streams[stream].buffer.raw(line);
    else this.#encoder.write(streams[stream].buffer, row, false);
    this.#isInMessage = row.more;
    this.#afterLines(stream, row, 1);
  }

  /** Appends a venue message under the store's number `seq`, and returns how many lines that took. */
  appendMessage(message: Message, seq: Exact): number {
    const row = loadMessage(this.#row, message);
    row.seq = seq;
    row.venueSeq = message.venueSeq;
    this.#beforeMessage(row);
    if (!row.isTrade) this.#segment.indexer.book.applyMessage(message);
    // The book may have widened the message's scale.
    this.#writeChanges(loadMessage(row, message), message.changes);
    return message.changes.length;
  }

  /** Stores a gap that begins, one that ends, or one that did both. */
  noteGap(gap: Gap): void {
    this.flush();
    // A writer that could not state a gap must not go on, nor say that it ended in good order.
    this.#guard(() => this.#storeGap(gap));
  }

  /** Stores how far a stream is proved. The lines that it speaks of go first. `mustLast` waits for the device. */
  notePeriod(period: Period, mustLast = false): void {
    this.flush();
    this.#guard(() => (this.#evidence ??= new EvidenceLog(this.folder)).write(period, mustLast));
  }

  /** Hands the buffered lines to the system, where readers see them and a killed process cannot lose them. */
  flush(): void {
    if (this.failure) throw this.failure;
    if (this.#bufferedMessages === 0 || this.#isInMessage) return;
    this.#guard(() => this.#segment.write(this.#bufferedMessages === 1));
    this.#bufferedMessages = 0;
  }

  /** Puts what was flushed on the device. */
  async sync(): Promise<void> {
    this.flush();
    for (const stream of STREAMS) this.#segment.streams[stream].shrink();
    if (!this.#segment.isDirty) return;
    try {
      await this.#segment.sync(this.#isInMessage ? 0 : this.lastSeq);
    } catch (error) {
      throw this.failure = ioError("write to", this.folder.path, error);
    }
  }

  /** Closes the segment of a quiet symbol when its period is over. */
  rotateIfOver(nowMs: number): void {
    // Periods go by the events' receive times, which a user's adapter may take from another clock than ours.
    if (this.#newRecvMs !== undefined) this.#behindMs = Math.max(0, nowMs - this.#newRecvMs - CLOCK_SLACK_MS);
    this.#newRecvMs = undefined;
    if (nowMs - this.#behindMs >= this.#periodEndMs && !this.#isInMessage) this.#options.ration(this.#rotate);
  }

  close(): void {
    try {
      if (this.failure || this.#isInMessage) return;
      this.flush();
      this.#guard(() => this.#segment.finish(this.lastSeq));
      this.#guard(() => this.#evidence?.rewrite());
    } finally {
      this.#segment.close();
      this.#unlock();
    }
  }

  #removedSeq(): Exact {
    const { seq } = knownRemovedPosition(this.folder, this.folder.listSegments().removedUpTo);
    return higher(0, higher(seq.book, seq.trades));
  }

  #storeGap(gap: Gap): void {
    const key = gapKey(gap);
    const lastSeq = BigInt(higher(0, this.lastSeq));
    const opened = this.openGaps.get(key);
    const afterSequence = opened?.afterSequence ?? gap.afterSequence ?? lastSeq;
    if (gap.toNs === undefined) {
      if (opened && opened.detail === gap.detail) return;
      this.openGaps.set(key, { ...gap, afterSequence });
      if (!opened) return appendGap(this.folder, { ...gap, afterSequence });
      return this.#saveOpenGaps();
    }
    appendGap(this.folder, { ...gap, afterSequence, untilSequence: gap.untilSequence ?? lastSeq });
    if (this.openGaps.delete(key) && this.openGaps.size === 0) this.#saveOpenGaps();
  }

  #saveOpenGaps(): void {
    replaceOpenGaps(this.folder, [...this.openGaps.values()], this.#hasLateLines);
  }

  #noteKnown({ number, isLate }: Addition): void {
    this.#lastAddition = Math.max(this.#lastAddition, number);
    if (!isLate || this.#hasLateLines) return;
    this.#hasLateLines = true;
    this.#saveOpenGaps();
  }

  /** An addition that was interrupted ends with the lines that it has, before any others follow. */
  #resumeAdditions(held: readonly HeldAddition[]): void {
    const stated = readAdditions(this.folder, () => {});
    for (const addition of stated) this.#noteKnown(addition);
    const ends = new Map(stated.map(({ number, untilSeq }) => [number, untilSeq]));
    for (const addition of held) {
      if (ends.get(addition.number) !== addition.untilSeq) this.noteAddition(addition);
    }
  }

  #beforeMessage(row: Row): void {
    if (this.failure) throw this.failure;
    const { book, trades } = this.#segment.streams;
    // Lines that share a number stay in one write and one segment.
    if (row.seq !== this.seq[row.isTrade ? "trades" : "book"]) {
      const isFull = book.end + trades.end - this.#openingBytes >= this.#options.rotateBytes;
      if (this.#hasEvents && (isFull || row.recvMs >= this.#periodEndMs)) this.#options.ration(this.#rotate);
      if (book.buffer.length + trades.buffer.length >= FLUSH_BYTES) this.flush();
    }
    if (!this.#hasEvents) this.#startPeriod(row.recvMs);
    this.#hasEvents = true;
    this.#newRecvMs = row.recvMs;
  }

  #writeChanges(row: Row, changes: readonly Change[]): void {
    const stream = row.isTrade ? "trades" : "book";
    const { buffer } = this.#segment.streams[stream];
    for (let i = 0; i < changes.length; i++) this.#encoder.write(buffer, loadChange(row, changes, i), i > 0);
    if (changes.length > 0) this.#afterLines(stream, row, changes.length);
  }

  #afterLines(stream: StreamName, row: Row, count: number): void {
    const { indexer, streams } = this.#segment;
    indexer.current[stream].note(row, count);
    if (row.more) return;
    this.#bufferedMessages++;
    if (row.seq > this.seq[stream]) this.seq[stream] = row.seq;
    if (!row.isTrade) {
      this.#lastBook.seq = row.seq;
      this.#lastBook.venueSeq = row.venueSeq;
      copyTimes(row, this.#lastBook);
    }
    const file = streams[stream];
    if (indexer.isDue(stream, file.end)) indexer.cut(stream, file.end, file.mark());
  }

  #startPeriod(ms: number): void {
    const { rotateMs } = this.#options;
    this.#periodEndMs = rotateMs === Infinity ? Infinity : (Math.floor(ms / rotateMs) + 1) * rotateMs;
  }

  readonly #rotate = (): void => {
    this.flush();
    const closed = this.#guard(() => this.#segment.rotate(this.lastSeq));
    this.#hasEvents = false;
    this.#periodEndMs = Infinity;
    this.#writeOpening();
    this.#options.onClosedSegment(this.folder, closed);
  };

  /** Restates the book, and waits for the device: retention may remove the segment before. */
  #writeOpening(): void {
    const { book } = this.#segment.indexer;
    const row = Object.assign(new Row(this.folder.id), this.#lastBook);
    row.snapshot = row.opening = true;
    row.priceScale = book.priceScale;
    row.sizeScale = book.sizeScale;
    this.#writeChanges(row, book.snapshot());
    this.#openingBytes = this.#segment.streams.book.end;
    this.flush();
    this.#guard(() => this.#segment.streams.book.sync());
  }

  #guard<T>(action: () => T): T {
    try {
      return action();
    } catch (error) {
      throw this.failure = ioError("write to", this.folder.path, error);
    }
  }
}
