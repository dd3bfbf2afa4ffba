import { applyRecord } from "../binary/books/book_rules.ts";
import { bookTypesOf } from "../binary/books/build_books.ts";
import { EVERY_TOKEN, gapOfBreak } from "../binary/books/feed_rows.ts";
import * as L from "../binary/decode/layout.ts";
import { type SelectedBatch, selectedBatches } from "../binary/decode/selected.ts";
import { TimeWindow } from "../binary/decode/time_window.ts";
import { Levels } from "../book/levels.ts";
import { OrderBooks } from "../book/order_books.ts";
import { Coverage } from "../core/coverage.ts";
import type { SymbolId } from "../core/events.ts";
import type { Cursor } from "../core/row.ts";
import { type Instant, timesOf } from "../core/time.ts";
import { type BookStep, NO_CHANGE } from "./book_steps.ts";
import { priceScaleOfFeed, tokenName, warnOfLateStart } from "./feed_books.ts";
import type { FeedSource } from "./source.ts";
import type { StepQuery } from "./source_reader.ts";

const { CANCEL, SEQ_AT, STREAM_AT, TRADE, TYPE_AT, readRawTimes, readTimes, tokenAt } = L;

/** One stream of a feed. A token is on one stream, so a loss on another does not concern it. */
interface Stream {
  readonly coverage: Coverage;
  hasSnapshot: boolean;
}

interface Token {
  readonly token: number;
  readonly id: SymbolId;
  readonly stream: Stream;
  book: Levels | undefined;
}

/** The book of a feed's token after each of its messages, straight from the bytes. */
export class FeedSteps implements Cursor<BookStep> {
  readonly #source: FeedSource;
  readonly #query: StepQuery;
  readonly #window: TimeWindow;
  readonly #batches: AsyncGenerator<SelectedBatch>;
  readonly #orders = new OrderBooks();
  readonly #books = this.#orders.books();
  readonly #streams = new Map<number, Stream>();
  readonly #tokens = new Map<number, Token>();
  readonly #noLevels = new Levels();
  readonly #step: BookStep;
  #batch: SelectedBatch | undefined = undefined;
  #token: Token | undefined = undefined;
  #count = 0;
  #index = 0;

  constructor(source: FeedSource, query: StepQuery, until: Instant | undefined) {
    const options = { ...source, onWarning: query.onWarning, onProgress: query.onProgress };
    const window = this.#window = new TimeWindow(undefined, until, source.tokens);
    this.#source = source;
    this.#query = query;
    this.#batches = selectedBatches(source.feed, options, bookTypesOf(options), () => window.isPast);
    const step = this.#step = {
      id: EVERY_TOKEN,
      book: this.#noLevels,
      scale: { priceScale: priceScaleOfFeed(source), sizeScale: 0 },
      times: timesOf(0n, 0n),
      rawTimes: query.hasRawTimes ? timesOf(0n, 0n) : undefined,
      rank: NO_CHANGE,
      isRecovery: false,
      coverage: this.#streamOf(-1).coverage,
    };
    this.#orders.onLevel = (_side, _price, rank) => void (step.rank = Math.min(step.rank, rank));
  }

  async fill(): Promise<boolean> {
    const batch = this.#batch = (await this.#batches.next()).value as SelectedBatch | undefined;
    [this.#index, this.#count] = [0, batch ? this.#window.keep(batch) : 0];
    if (!batch) warnOfLateStart(this.#orders.unknownOrders, this.#query.onWarning);
    else this.#learnCoverage(batch);
    return batch !== undefined;
  }

  next(): BookStep | undefined {
    const step = this.#step;
    while (this.#index < this.#count) {
      const { view, offsets, trailer } = this.#batch!;
      const at = offsets[this.#index++];
      const type = view.getUint8(at + TYPE_AT);
      const token = this.#tokenAt(view, at);
      step.rank = NO_CHANGE;
      applyRecord(this.#orders, view, at);
      token.book ??= this.#books.get(token.token);
      // A token has a book from its first order on.
      if (token.book === undefined && (type === CANCEL || type === TRADE)) continue;
      if (step.rawTimes) readRawTimes(view, at, trailer!, step.rawTimes);
      readTimes(view, at, trailer!, step.times);
      step.id = token.id;
      step.book = token.book ?? this.#noLevels;
      step.coverage = token.stream.coverage;
      step.isRecovery = token.stream.hasSnapshot && view.getUint32(at + SEQ_AT, true) === 0;
      return step;
    }
  }

  async close(): Promise<void> {
    await this.#batches.return(undefined);
  }

  #learnCoverage({ breaks, reaches }: SelectedBatch): void {
    for (const { stream: number, fromNs, toNs, hasSnapshot } of reaches) {
      const stream = this.#streamOf(number);
      const [from, to] = [fromNs, toNs].map((exchange) => ({ exchange, receive: 0n }));
      stream.hasSnapshot = hasSnapshot;
      if (fromNs > 0n) stream.coverage.addClaim({ stream: "book", evidence: "ids", from, to });
    }
    for (const each of breaks) {
      this.#streamOf(each.stream).coverage.addGap(gapOfBreak(each));
      const { fromNs = 0n, toNs = each.fromNs } = this.#query;
      if (each.toNs >= fromNs && each.fromNs <= toNs) this.#query.onGap?.(gapOfBreak(each));
    }
  }

  #streamOf(number: number): Stream {
    return this.#streams.getOrInsertComputed(number, () => ({
      coverage: new Coverage(EVERY_TOKEN, { streams: ["book"], claims: [], gaps: [] }),
      hasSnapshot: false,
    }));
  }

  #tokenAt(view: DataView, at: number): Token {
    const token = tokenAt(view, at);
    if (this.#token?.token === token) return this.#token;
    return this.#token = this.#tokens.get(token) ??
      this.#addToken(token, view.getUint16(at + STREAM_AT, true));
  }

  #addToken(token: number, stream: number): Token {
    const id = { venue: EVERY_TOKEN.venue, symbol: tokenName(this.#source, token) };
    return this.#tokens.getOrInsert(token, { token, id, stream: this.#streamOf(stream), book: undefined });
  }
}
