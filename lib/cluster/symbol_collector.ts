import { Levels } from "../book/levels.ts";
import { addRow } from "../core/convert.ts";
import { type Exact, exact, higher } from "../core/decimal.ts";
import { type Gap, nameOf, STREAMS } from "../core/events.ts";
import type { Message } from "../core/message.ts";
import type { Row } from "../core/row.ts";
import { joinNs } from "../core/time.ts";
import {
  encodeGap,
  gapKey,
  markCollected,
  NEVER_COPIED,
  readGaps,
  type SymbolWriter,
} from "../persist/internal.ts";
import { type Batch, type Envelope, holeBefore } from "./batch.ts";
import { ClusterError } from "./cluster.ts";
import { readOrigin, writeOrigin } from "./origin.ts";

/** The detail of the gap that lasts from a hole until a whole book comes. */
const NO_BOOK = "no whole book has come since";

/** Writes one symbol's batches into a store. What the store holds already is known by its numbers, and skipped. */
export class SymbolCollector {
  events = 0;
  readonly #writer: SymbolWriter;
  readonly #onHole: (gap: Gap) => void;
  #origin: string | undefined;
  #recvNs: bigint;
  /** The highest sequence number within a hole that is stored as a gap. */
  #missedUpTo: Exact = -1;
  readonly #endedGaps = new Set<string>();
  /** After a hole: the message being put together, and the true book once a segment's start has told it. */
  #message: Message | undefined;
  #trueBook: Levels | undefined;

  constructor(writer: SymbolWriter, onHole: (gap: Gap) => void) {
    this.#writer = writer;
    this.#onHole = onHole;
    this.#origin = readOrigin(writer.folder);
    this.#recvNs = writer.found.reach.recvNs;
    for (const gap of readGaps(writer.folder)) if (gap.toNs !== undefined) this.#remember(gap);
  }

  /** Whether lines lie between what the store has and a batch. A hole that is stated already is no new one. */
  wouldMiss({ after }: Envelope): boolean {
    return STREAMS.some((stream) => after[stream] > higher(this.#writer.seq[stream], this.#missedUpTo));
  }

  /** Whether a batch is of this recording, and has lines that the store lacks. */
  gainsFrom({ origin, until }: Envelope): boolean {
    return origin === (this.#origin ?? origin) &&
      STREAMS.some((stream) => until[stream] > this.#writer.seq[stream]);
  }

  add(batch: Batch): void {
    const writer = this.#writer;
    this.#checkOrigin(batch);
    const has = { ...writer.seq };
    const hole = holeBefore(batch, has, this.#recvNs);
    if (hole && this.wouldMiss(batch.envelope) && this.#addGap(hole)) this.#onHole(hole);
    for (const gap of batch.gaps) this.#addGap(gap);
    const { addition } = batch.envelope;
    // A batch that is delivered again must not take back the end of an addition.
    if (addition && (addition.untilSeq !== undefined || addition.afterSeq >= higher(0, writer.lastSeq))) {
      writer.noteAddition(addition);
    }
    let isHoleInBook = batch.envelope.after.book > has.book;
    let stale = this.#staleGap();
    batch.forEach((row, lines) => {
      if (isHoleInBook && !row.isTrade) {
        isHoleInBook = false;
        if (!row.opening && !stale) {
          writer.noteGap(
            stale = { ...hole!, stream: "book", toNs: undefined, untilSequence: undefined, detail: NO_BOOK },
          );
        }
      }
      // A restated book has the number of the message before it, which may be in this very batch.
      const isNew = row.seq > (row.isTrade ? has.trades : row.opening ? writer.seq.book : has.book);
      if (isNew && !row.opening) this.events++;
      if (!row.isTrade && (row.opening ? isNew || stale : isNew && stale)) {
        if (this.#mend(row, isNew, stale)) stale = undefined;
      } else if (isNew) writer.appendRow(row, lines.line());
    });
    if (batch.envelope.until.recvNs > this.#recvNs) this.#recvNs = batch.envelope.until.recvNs;
    writer.flush();
    // A batch that is delivered again must not take back evidence that came after it.
    const isCurrent = batch.envelope.until.book >= has.book && batch.envelope.until.trades >= has.trades;
    for (const period of isCurrent ? batch.envelope.periods ?? [] : []) writer.notePeriod(period);
  }

  #checkOrigin({ id, envelope: { origin } }: Batch): void {
    const { folder, lastSeq } = this.#writer;
    if (this.#origin === undefined && lastSeq < 0) {
      markCollected(folder, origin);
      this.#origin = writeOrigin(folder, origin);
    }
    if (this.#origin === origin) return;
    throw new ClusterError(
      `"${folder.path}" holds another recording of ${
        nameOf(id)
      } than the stream does, and two must not mix. Collect to another --root.`,
    );
  }

  #remember(gap: Gap): void {
    if (NEVER_COPIED.includes(gap.cause) && gap.untilSequence! > this.#missedUpTo) {
      this.#missedUpTo = exact(gap.untilSequence!);
    }
    this.#endedGaps.add(encodeGap(gap)).add(`${gapKey(gap)} ${gap.afterSequence}`);
  }

  /** Returns whether the gap is news. */
  #addGap(gap: Gap): boolean {
    if (
      this.#endedGaps.has(gap.toNs === undefined ? `${gapKey(gap)} ${gap.afterSequence}` : encodeGap(gap))
    ) return false;
    this.#writer.noteGap(gap);
    if (gap.toNs !== undefined) this.#remember(gap);
    return true;
  }

  #staleGap(): Gap | undefined {
    return [...this.#writer.openGaps.values()].find((gap) => gap.detail === NO_BOOK);
  }

  /**
   * Takes a book row while the stored book is out of step, and returns true once it is right again.
   * Rows go through the writer as messages then, so that it adds the removals that its own book needs.
   */
  #mend(row: Row, isNew: boolean, stale: Gap | undefined): boolean {
    const message = this.#message = addRow(this.#message, row);
    if (row.more) return false;
    this.#message = undefined;
    if (!isNew) {
      // Its number is taken, so the book waits to be stored with the next message.
      (this.#trueBook = new Levels()).applyMessage(message);
      return false;
    }
    if (this.#trueBook) {
      this.#trueBook.applyMessage(message);
      Object.assign(message, { kind: "snapshot", changes: this.#trueBook.snapshot() });
      this.#trueBook = undefined;
    }
    const isMended = message.kind === "snapshot";
    if (isMended && stale) this.#writer.noteGap({ ...stale, toNs: joinNs(row.recvMs, row.recvNanosInMs) });
    this.#writer.appendMessage(message, row.seq);
    return isMended;
  }
}
