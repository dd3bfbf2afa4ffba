import { ByteWriter } from "../core/byte_writer.ts";
import { type Exact, higher } from "../core/decimal.ts";
import { type Gap, STREAMS } from "../core/events.ts";
import type { Row } from "../core/row.ts";
import { joinNs } from "../core/time.ts";
import {
  type Addition,
  additionLines,
  encodeGap,
  encodePeriod,
  lastRemovedPosition,
  parseAddition,
  type Period,
  readGaps,
  readPeriods,
  type SymbolFolder,
  SymbolRows,
} from "../persist/internal.ts";
import type { Position } from "./batch.ts";

/** The plain lines in one batch, which compress to far less than the usual payload limit. */
const BATCH_BYTES = 2 << 20;
const BATCH_GAPS = 2000;
/** They go in the header, which must stay small. */
const BATCH_PERIODS = 2;

export interface Draft {
  readonly after: Position;
  readonly until: Position;
  readonly followsLoss: boolean;
  /** Gap, book and trade lines. They are valid until the next draft. */
  readonly sections: Uint8Array[];
  readonly events: number;
  readonly periods: readonly Period[];
  readonly addition?: Addition;
  readonly additionsSent: number;
  readonly hasLateLines: boolean;
}

/** Cuts what a symbol's store holds beyond a position into batches. */
export class BatchReader {
  readonly #folder: SymbolFolder;
  readonly #batchBytes: number;
  #position: Position;
  #rows: SymbolRows | undefined;
  #head: Row | undefined;
  #followsLoss = false;
  #gaps: Gap[] = [];
  /** The open gaps that this reader has sent. */
  readonly #sentOpen = new Set<string>();
  #periods: Period[] = [];
  /** The evidence that the stream holds, as far as this reader knows: all of it, line by line. */
  #sentEvidence: string[] | undefined;
  /** The evidence in the stream's last message, when this reader began. */
  readonly #lastSent: readonly string[];
  #additions: Addition[] = [];
  #additionsSent: number;
  #signature = "";
  #removedUpTo = 0;
  #buffers: ByteWriter[] = [];

  constructor(
    folder: SymbolFolder,
    position: Position,
    lastSent: readonly Period[] = [],
    streamLimit = Infinity,
    additionsSent = 0,
  ) {
    this.#additionsSent = additionsSent;
    // Lines compress many times over, so a batch of this size fits even a small stream.
    this.#batchBytes = Math.min(BATCH_BYTES, streamLimit);
    this.#lastSent = lastSent.map(encodePeriod);
    this.#folder = folder;
    this.#position = position;
  }

  /** Looks for new data, and returns whether there may be any. */
  async refresh(): Promise<boolean> {
    const folder = this.#folder;
    const { disk } = folder;
    const paths = [...STREAMS.map((stream) => folder.openStream(stream)), folder.file("commit")];
    const signature = [
      ...paths,
      folder.file("gaps.jsonl"),
      folder.file("gaps.open"),
      folder.file("evidence"),
      folder.file("additions"),
    ]
      .map((path) => Object.values(disk.stat(path) ?? {})).join();
    if (signature === this.#signature) return false;
    this.#signature = signature;
    // Evidence is read first and sent last, so that a copy never claims what it does not hold yet.
    this.#loadPeriods();
    this.#noteLoss();
    const { book, trades } = this.#position;
    const fromSequence = book < trades ? book : trades;
    this.#rows ??= new SymbolRows(folder, {
      fromSequence: fromSequence < 0 ? undefined : fromSequence,
      allOpenings: true,
    });
    this.#rows.refresh();
    this.#head = this.#rows.next();
    const gaps = readGaps(folder);
    this.#additions = additionLines(folder).filter((line) => line.trim()).map((line) => parseAddition(line));
    this.#gaps = gaps.filter((gap, i) =>
      gap.toNs === undefined ? !this.#sentOpen.has(encodeGap(gap)) : i >= this.#position.gaps
    );
    // What is sent must outlive a power loss here, or its numbers would be given to other events.
    await Promise.all(paths.map((path) => disk.sync(path).catch(() => {})));
    return true;
  }

  /** The next batch of what the last `refresh` saw. */
  next(): Draft | undefined {
    if (this.#buffers.length === 0) this.#buffers = [0, 1, 2].map(() => new ByteWriter());
    const [gapLines, bookLines, tradeLines] = this.#buffers;
    const after = this.#position;
    const until = { ...after };
    const hasLateLines = this.#additions.some(({ isLate }) => isLate);
    // Gaps go first, then what says where lines belong, and then the lines.
    const addition = this.#gaps.length === 0 ? this.#additions[this.#additionsSent] : undefined;
    if (addition) {
      const sections = this.#buffers.map((buffer) => buffer.take());
      return {
        after,
        until,
        followsLoss: false,
        sections,
        events: 0,
        periods: [],
        addition,
        additionsSent: ++this.#additionsSent,
        hasLateLines,
      };
    }
    const isHeldBack = this.#additionsSent < this.#additions.length;
    for (const gap of this.#gaps.splice(0, BATCH_GAPS)) {
      gapLines.text(encodeGap(gap));
      if (gap.toNs === undefined) this.#sentOpen.add(encodeGap(gap));
      else until.gaps++;
    }
    let [events, recvMs, recvNanosInMs] = [0, 0, 0];
    let seq: Exact = -1;
    for (let row; !isHeldBack && (row = this.#head); this.#head = this.#rows!.next()) {
      // Lines that share a number stay together, so that a position is never inside a message.
      if (row.seq !== seq && bookLines.length + tradeLines.length >= this.#batchBytes) break;
      const sent = row.isTrade ? after.trades : after.book;
      if (row.opening ? row.seq < sent : row.seq <= sent) continue;
      (row.isTrade ? tradeLines : bookLines).raw(this.#rows!.line());
      ({ seq } = row);
      if (row.opening) continue;
      ({ recvMs, recvNanosInMs } = row);
      if (row.isTrade) until.trades = seq;
      else until.book = seq;
      events++;
    }
    const followsLoss = this.#followsLoss;
    const sections = this.#buffers.map((buffer) => buffer.take());
    const hasLines = followsLoss || sections.some((section) => section.length > 0);
    const periods = hasLines
      ? []
      : this.#periods.splice(0, this.#periods.length % BATCH_PERIODS || BATCH_PERIODS);
    if (!hasLines && periods.length === 0) return void this.#rest();
    if (events > 0) until.recvNs = joinNs(recvMs, recvNanosInMs);
    this.#position = until;
    this.#followsLoss = false;
    return {
      after,
      until,
      followsLoss,
      sections,
      events,
      periods,
      additionsSent: this.#additionsSent,
      hasLateLines,
    };
  }

  close(): void {
    this.#rows?.close();
  }

  #loadPeriods(): void {
    const periods = readPeriods(this.#folder);
    const lines = periods.map(encodePeriod);
    // The last batch of evidence holds the newest periods. If those are unchanged, so are the ones before.
    const isUpToDate = lines.slice(-BATCH_PERIODS).join() === this.#lastSent.join();
    const sent = this.#sentEvidence ?? (isUpToDate ? lines : []);
    const first = lines.findIndex((line) => !sent.includes(line));
    this.#periods = first < 0
      ? []
      : periods.slice(Math.min(first, Math.max(0, periods.length - BATCH_PERIODS)));
    this.#sentEvidence = lines;
  }

  /** A thousand idle symbols must hold neither files nor buffers. */
  #rest(): void {
    this.#rows?.close();
    this.#buffers = [];
  }

  /** Moves past what retention has removed, and marks the next batch if some of that was never sent. */
  #noteLoss(): void {
    const { removedUpTo } = this.#folder.listSegments();
    if (removedUpTo === this.#removedUpTo) return;
    this.#removedUpTo = removedUpTo;
    const { seq, recvNs } = lastRemovedPosition(this.#folder, removedUpTo);
    const { book, trades, gaps } = this.#position;
    this.#rows?.close();
    this.#rows = undefined;
    if (seq.book <= book && seq.trades <= trades) return;
    this.#position = { book: higher(seq.book, book), trades: higher(seq.trades, trades), gaps, recvNs };
    this.#followsLoss = true;
  }
}
