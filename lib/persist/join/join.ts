import { isSameBook } from "../../book/levels.ts";
import { healed, restOfCutOff } from "../../core/added_coverage.ts";
import { yieldToEventLoop } from "../../core/clock.ts";
import { nextMessage } from "../../core/convert.ts";
import {
  concerns,
  type Coverage,
  earliest,
  JITTER_NS,
  latest,
  momentOf,
  spanOfGap,
} from "../../core/coverage.ts";
import { add, higher } from "../../core/decimal.ts";
import { listOf, OrderflowError, plural } from "../../core/errors.ts";
import { type Gap, nameOf, type StreamName, STREAMS } from "../../core/events.ts";
import { type AddedSpan, ExtentFinder, type Incoming } from "../../core/incoming.ts";
import type { Message } from "../../core/message.ts";
import type { RowIterator } from "../../core/row.ts";
import { later } from "../../core/spans.ts";
import { formatMs } from "../../core/time.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { readGaps } from "../format/gap_log.ts";
import { additionsOf, extentOfStream } from "../read/additions.ts";
import { bookAt } from "../read/book_at.ts";
import { readCoverage } from "../read/read_coverage.ts";
import { withView } from "../read/symbol_view.ts";
import type { SymbolWriter } from "../write/symbol_writer.ts";
import { NewBook } from "./new_book.ts";
import { NewTrades } from "./new_trades.ts";

/** What joining has done to one symbol. */
export interface JoinResult {
  /** The trades that were stored. */
  readonly trades: number;
  /** The book lines that were stored. */
  readonly bookEvents: number;
  /** The trades that the store had already. */
  readonly knownTrades: number;
  /** The book messages that were left out, as the store has a book for their time. */
  readonly knownBookMessages: number;
  /** The gaps that were stored. */
  readonly gaps: number;
}

export interface JoinOptions {
  readonly onWarning: (message: string) => void;
  readonly signal?: AbortSignal;
  /** Set for trades that were asked for by the store's own ids, which cannot be of another kind. */
  readonly hasSameIds?: boolean;
}

const MESSAGES_BETWEEN_PAUSES = 4096;

/** What of the incoming data is new to a store, in order of time. */
class News {
  readonly trades: NewTrades | RowIterator | undefined;
  readonly book: NewBook | undefined;
  #trade: Message | undefined;
  #bookMessage: Message | undefined;

  constructor(writer: SymbolWriter, coverage: Coverage, incoming: Incoming, meetsTrades: boolean) {
    const { folder } = writer;
    this.trades = incoming.extents.trades &&
      (meetsTrades ? new NewTrades(folder, coverage, incoming) : incoming.rows("trades"));
    this.book = incoming.extents.book && new NewBook(folder, coverage, incoming, () => writer.book);
  }

  /** A trade comes before the change of the book that it causes. */
  async forEach(visit: (message: Message) => void, signal: AbortSignal | undefined): Promise<void> {
    try {
      this.#trade = this.trades && nextMessage(this.trades);
      this.#bookMessage = this.book?.next();
      while (this.#visitSome(visit)) {
        await yieldToEventLoop(20);
        signal?.throwIfAborted();
      }
    } finally {
      this.trades?.close?.();
      this.book?.close();
    }
  }

  #visitSome(visit: (message: Message) => void): boolean {
    for (let i = 0; i < MESSAGES_BETWEEN_PAUSES; i++) {
      const trade = this.#trade;
      const book = this.#bookMessage;
      if (trade && (!book || (trade.recvMs - book.recvMs || trade.recvNanosInMs - book.recvNanosInMs) <= 0)) {
        visit(trade);
        this.#trade = nextMessage(this.trades!);
      } else if (book) {
        visit(book);
        this.#bookMessage = this.book!.next();
      } else return false;
    }
    return true;
  }
}

/** Whether what was left out of an incoming book is more than a second copy of the stored one. */
function isOtherBook(
  incoming: NewBook,
  folder: SymbolFolder,
  coverage: Coverage,
  hasNewTrades: boolean,
): boolean {
  const { leftOutAt, lastLeftOut } = incoming;
  if (!leftOutAt || !coverage.coversInstant("book", "exchange", leftOutAt.ns)) return false;
  const { ns, levels } = leftOutAt;
  const stored = withView(folder, (view) => [ns, ns - 1n].map((at) => bookAt(view, at, "exchange").book));
  if (lastLeftOut && !hasNewTrades) return !stored.some((book) => isSameBook(book, lastLeftOut));
  // Two recordings of one book differ in their deepest levels, so only quite another depth counts here.
  return stored.every(({ count }) => Math.max(count, levels) > 2 * Math.min(count, levels));
}

/** Goes through data that meets what is stored, without writing, and refuses it if the two cannot be joined. */
async function rehearse(
  news: News,
  { folder }: SymbolWriter,
  coverage: Coverage,
  incoming: Incoming,
  { signal, onWarning, hasSameIds }: JoinOptions,
): Promise<Pick<Incoming, "extents" | "spans"> & { sharesTrades: boolean }> {
  const finders = { book: new ExtentFinder(), trades: new ExtentFinder() };
  await news.forEach((message) => finders[message.kind === "trade" ? "trades" : "book"].add(message), signal);
  const [name, symbol] = [incoming.name, nameOf(incoming.id)];
  const wayRound = `Store it under another name with --as ${symbol}.2, or in another --root.`;
  if (news.trades instanceof NewTrades) {
    const { conflictMs, disputed, known } = news.trades;
    if (!hasSameIds && (conflictMs !== undefined || disputed.length > known + 1)) {
      throw new OrderflowError(
        `${name} and ${symbol} have different trades for the same time${
          conflictMs === undefined ? "" : `, from ${formatMs(conflictMs)}`
        }. ` +
          `They may have two kinds of trade id, such as single and aggregate trades, and joining them would count volume twice. ${wayRound}`,
      );
    }
    if (disputed.length > 0) {
      onWarning(
        `${name} and ${symbol} disagree about ${plural(disputed.length, "trade")} (id ${
          listOf(disputed.map(String))
        }). The stored ones stay.`,
      );
    }
  }
  if (news.book && isOtherBook(news.book, folder, coverage, finders.trades.count > 0)) {
    const outcome = finders.book.count === 0
      ? "none of this one is stored"
      : `this one is stored without ${plural(news.book.known, "message")}`;
    onWarning(
      `${symbol} has another book for the time of ${name}, and two books cannot be mixed, so ${outcome}. ${wayRound}`,
    );
  }
  const spans = incoming.spans.flatMap((span) =>
    span.stream === "trades" || !news.book ? span : news.book.stretches.flatMap(({ from, to }) => {
      if (span.to.exchange < from.exchange || span.from.exchange > to.exchange) return [];
      return {
        ...span,
        ...span.from.exchange < from.exchange && { from, firstDay: undefined },
        ...span.to.exchange > to.exchange && { to, lastDay: undefined },
      };
    })
  );
  return {
    extents: { book: finders.book.extent, trades: finders.trades.extent },
    spans,
    sharesTrades: news.trades instanceof NewTrades && news.trades.known > 0,
  };
}

/** The incoming gaps that tell the store something: not those that it has, or where it has proof. */
function newGaps(
  folder: SymbolFolder,
  coverage: Coverage,
  gaps: readonly Gap[],
  spans: readonly AddedSpan[],
  hasLines: boolean,
): Gap[] {
  const sameness = (gap: Gap): string =>
    `${gap.stream} ${gap.cause} ${
      spanOfGap(gap, "exchange").map((ns) => ns / 1_000_000n)
    } ${gap.firstMissingId}`;
  // An export states a gap without its missing ids.
  const stated = new Set(
    readGaps(folder).flatMap((gap) => [gap, { ...gap, firstMissingId: undefined }]).map(sameness),
  );
  const proved = STREAMS.flatMap((stream) =>
    coverage.spans(stream, "exchange").filter(({ evidence }) => evidence !== "assumed")
      .map(({ fromNs, toNs }): AddedSpan => ({
        stream,
        evidence: "ids",
        from: momentOf(() => fromNs),
        to: momentOf(() => toNs),
      }))
  );
  // A gap in a book that was left out says nothing of the stored one.
  const isOfStoredBook = (gap: Gap): boolean => {
    const [from, to] = spanOfGap(gap, "exchange");
    return gap.stream === "book" && hasLines &&
      !spans.some((span) => span.stream === "book" && span.from.exchange <= to && span.to.exchange >= from);
  };
  return gaps.filter((gap) => !stated.has(sameness(gap)) && !isOfStoredBook(gap)).flatMap((gap) =>
    healed(gap, proved)
  )
    .filter((gap) => !stated.has(sameness(gap)) && stated.add(sameness(gap)));
}

/** Appends what a store lacks of some data. Lines that are there stay as they are, and nothing comes twice. */
export async function join(
  writer: SymbolWriter,
  incoming: Incoming,
  options: JoinOptions,
): Promise<JoinResult> {
  const { folder } = writer;
  writer.flush();
  const coverage = readCoverage(folder);
  const stored = withView(folder, (view) => ({
    extents: { book: extentOfStream(view, "book"), trades: extentOfStream(view, "trades") },
    spans: additionsOf(view).flatMap(({ spans }) => spans),
  }));
  const meets = (stream: StreamName): boolean => {
    const [own, other] = [incoming.extents[stream], stored.extents[stream]];
    const end = other && later(other[1].exchange, coverage.lastEvidence(stream)?.exchange ?? 0n);
    return !!own && !!other && own[0].exchange <= end! + JITTER_NS &&
        own[1].exchange >= other[0].exchange - JITTER_NS ||
      (!!own && stream === "trades" &&
        coverage.gaps.some((gap) =>
          concerns(gap, stream) && spanOfGap(gap, "exchange")[0] <= own[1].exchange &&
          spanOfGap(gap, "exchange")[1] >= own[0].exchange
        ));
  };
  const newsOf = (): News => new News(writer, coverage, incoming, meets("trades"));
  const { extents, spans, sharesTrades } = STREAMS.some(meets)
    ? await rehearse(newsOf(), writer, coverage, incoming, options)
    : { extents: incoming.extents, spans: incoming.spans, sharesTrades: false };
  const stillMissing = incoming.gaps.flatMap((gap) => restOfCutOff(gap, stored.spans));
  const gaps = newGaps(folder, coverage, stillMissing, spans, meets("book"));
  const [first, last] = [
    earliest(Object.values(extents).flatMap((ends) => ends ?? [])),
    latest(Object.values(stored.extents).flatMap((ends) => ends ?? [])),
  ];
  const hasLines = first.exchange > 0n || first.receive > 0n;
  const textOf = (span: AddedSpan): string =>
    `${span.stream} ${span.evidence} ${span.from.exchange} ${span.to.exchange}`;
  const known = new Set(stored.spans.map(textOf));
  const isNews = hasLines || gaps.length > 0 || spans.some((span) => !known.has(textOf(span)));
  const isLate = hasLines && (first.exchange < last.exchange || first.receive < last.receive);
  const finish = isNews ? writer.beginAddition({ isLate, extents, spans, sharesTrades }, gaps) : undefined;
  const counts = { trades: 0, bookEvents: 0 };
  const news = newsOf();
  await news.forEach((message) => {
    const lines = writer.appendMessage(message, add(higher(0, writer.lastSeq), 1));
    counts[message.kind === "trade" ? "trades" : "bookEvents"] += lines;
  }, options.signal);
  finish?.();
  const knownTrades = news.trades instanceof NewTrades ? news.trades.known : 0;
  return { ...counts, knownTrades, knownBookMessages: news.book?.known ?? 0, gaps: gaps.length };
}
