import { isSameBook, Levels } from "../../book/levels.ts";
import { yieldToEventLoop } from "../../core/clock.ts";
import { nextMessage, rowsOfMessages } from "../../core/convert.ts";
import { latest, type Moment, momentOf, spanOfGap } from "../../core/coverage.ts";
import type { Exact } from "../../core/decimal.ts";
import { type Gap, nameOf, type StreamName, type SymbolId } from "../../core/events.ts";
import { type AddedSpan, ExtentFinder, gapBetween, momentOfTimes } from "../../core/incoming.ts";
import type { Message } from "../../core/message.ts";
import type { RowIterator } from "../../core/row.ts";
import { U64_END } from "../../core/time.ts";
import type { JoinOptions } from "../../persist/internal.ts";
import { gapsAtEdges, type MergedStream, MergeInput, ReceiveOrder, sharedGap } from "./merge_input.ts";
import { type Stretch, stretchesOf, type Turn, turnsOf } from "./stretches.ts";

/** Two books are compared this deep. Further down, each knows only what its own snapshot and the diffs since have shown. */
const COMPARED_LEVELS = 10;

/** One store's messages in order, with the book that they have built. */
class Reader {
  readonly book = new Levels();
  head: Message | undefined;
  /** The place of `head`. */
  place = 0;
  /** The venue's id of the last message that was taken. */
  lastId: Exact | undefined;
  readonly rows: RowIterator;

  constructor(rows: RowIterator) {
    this.rows = rows;
    this.head = nextMessage(rows);
  }

  take(): Message {
    const message = this.head!;
    if (message.kind !== "trade") this.book.applyMessage(message);
    this.lastId = message.venueSeq;
    this.head = nextMessage(this.rows);
    this.place++;
    return message;
  }
}

const topOf = (book: Levels): string =>
  book.depth(COMPARED_LEVELS).bids.concat(book.depth(COMPARED_LEVELS).asks).map(({ price, size }) =>
    `${price}x${size}`
  ).join();

interface Listener {
  /** A turn begins with this message, or has none. */
  onTurn?(index: number, first: Message | undefined): void;
  onDispute?(id: Exact): void;
}

/** Each turn's messages. Where the book of the next store is another, it comes as a snapshot. */
function* messagesOf(
  inputs: readonly MergeInput[],
  stream: StreamName,
  turns: readonly Turn[],
  listener: Listener,
): Generator<Message> {
  const readers = inputs.map((input) => new Reader(input.rows(stream)));
  const order = new ReceiveOrder();
  try {
    for (const [i, { stretch, joint }] of turns.entries()) {
      const [reader, before, next] = [readers[stretch.input], turns[i - 1]?.stretch, turns[i + 1]];
      const isChange = before !== undefined && before.input !== stretch.input;
      const isTaken = (message: Message): boolean =>
        joint === "ids"
          ? message.venueSeq! <= before.lastId!
          : joint === "seam" && momentOfTimes(message).exchange <= before.to.exchange;
      while (isChange && reader.head && isBefore(reader, stretch, isTaken)) reader.take();
      let needsSnapshot = stream === "book" && isChange;
      if (joint === "ids" && reader.lastId === before.lastId) {
        const { book } = readers[before.input];
        needsSnapshot = !isSameBook(book, reader.book);
        if (topOf(book) !== topOf(reader.book)) listener.onDispute?.(before.lastId!);
      }
      // What a store has within a gap that no other covers is kept, up to where the next one begins.
      const limitNs = next ? next.stretch.from.exchange : U64_END;
      const isOwn = (message: Message): boolean =>
        reader.place <= stretch.last ||
        ((next?.joint ?? "gap") === "gap" && momentOfTimes(message).exchange < limitNs &&
          !(next?.stretch.input === stretch.input && reader.place >= next.stretch.first));
      let isFirst = true;
      for (; reader.head && isOwn(reader.head); isFirst = needsSnapshot = false) {
        let message = reader.take();
        if (needsSnapshot) {
          const { priceScale, sizeScale } = reader.book;
          message = { ...message, kind: "snapshot", changes: reader.book.snapshot(), priceScale, sizeScale };
        }
        order.apply(message);
        if (isFirst) listener.onTurn?.(i, message);
        yield message;
      }
      if (isFirst) listener.onTurn?.(i, undefined);
    }
  } finally {
    for (const { rows } of readers) rows.close?.();
  }
}

/** Whether a store's next message is one from before its turn. */
function isBefore(reader: Reader, stretch: Stretch, isTaken: (message: Message) => boolean): boolean {
  if (stretch.last < 0) return momentOfTimes(reader.head!).exchange < stretch.from.exchange;
  return reader.place < stretch.first || (reader.place <= stretch.last && isTaken(reader.head!));
}

/** Merges a stream by taking whole covered spans from one store at a time. */
export async function mergeBySpans(
  inputs: readonly MergeInput[],
  id: SymbolId,
  stream: StreamName,
  { signal, onWarning }: JoinOptions,
): Promise<MergedStream> {
  const stretches: Stretch[] = [];
  for (const [i, input] of inputs.entries()) stretches.push(...await stretchesOf(input, i, stream, signal));
  const turns = turnsOf(stretches);
  const [firsts, times] = [new Map<number, Moment | undefined>(), new ExtentFinder()];
  const listener: Listener = {
    onTurn: (index, first) => firsts.set(index, first && momentOfTimes(first)),
    onDispute: (venueId) =>
      onWarning(
        `The stores disagree about the book of ${
          nameOf(id)
        } at id ${venueId}, where it changes from one to the other.`,
      ),
  };
  for (const message of messagesOf(inputs, stream, turns, listener)) {
    times.add(message);
    if (times.count % 8192 === 0) await yieldToEventLoop(20), signal?.throwIfAborted();
  }
  const [spans, gaps]: [AddedSpan[], Gap[]] = [[], []];
  for (const [i, { stretch: { evidence, from, to }, joint }] of turns.entries()) {
    const [last, first] = [spans.at(-1), firsts.get(i)];
    if (joint === "ids") {
      spans[spans.length - 1] = { ...last!, to: latest([last!.to, to]) };
      continue;
    }
    // The other store's book counts only from the snapshot that brings it. Its trades count from the instant after the seam.
    const afterLast = last && momentOf((base) => last.to[base] + 1n);
    const start = !last
      ? from
      : latest([from, joint === "seam" ? afterLast! : last.to, ...stream === "book" ? [first ?? to] : []]);
    if (joint === "seam") gaps.push(gapBetween(last!.to, start, { ...id, stream, cause: "seam" }));
    else if (
      last &&
      !(turns[i - 1].stretch.input === turns[i].stretch.input &&
        isUnbroken(inputs[turns[i].stretch.input], stream, last.to, from))
    ) {
      gaps.push(sharedGap(inputs, { ...id, stream }, last.to, start));
    }
    spans.push({ stream, evidence, from: start, to: latest([start, to]) });
  }
  return {
    spans,
    gaps: [...gaps, ...gapsAtEdges(inputs, id, stream, spans)],
    extent: times.extent,
    rows: () => rowsOfMessages(id, messagesOf(inputs, stream, turns, {})),
  };
}

/** Whether two claims of one store meet with no gap between them, as where its kind of evidence changes. */
function isUnbroken(input: MergeInput, stream: StreamName, end: Moment, start: Moment): boolean {
  return start.exchange <= end.exchange &&
    !input.gaps(stream).some((gap) => spanOfGap(gap, "exchange")[0] === end.exchange);
}
