import type { Levels } from "../../book/levels.ts";
import { OrderBooks } from "../../book/order_books.ts";
import { highHalf, lowHalf } from "../../book/order_table.ts";
import { type Claim, earliest, latest, type Moment } from "../../core/coverage.ts";
import type { Gap, SymbolId } from "../../core/events.ts";
import { ASK, BID, Row, type RowCursor, UNKNOWN } from "../../core/row.ts";
import { copyTimes, type Instant, joinNs, timesOf } from "../../core/time.ts";
import type { Selected } from "../decode/selected.ts";
import { TimeWindow } from "../decode/time_window.ts";
import { applyRecord, BOOK_TYPES } from "./book_rules.ts";
import { FeedBatches } from "../input/feed_batches.ts";
import type { FeedInput, FeedOptions } from "../input/feed_options.ts";
import * as L from "../decode/layout.ts";
import type { SequenceBreak } from "../decode/scanner.ts";
import { TokenSorter } from "./token_sorter.ts";

const FEED_VENUE = "NSE";
/** The symbol of a feed's gaps. */
export const EVERY_TOKEN: SymbolId = { venue: FEED_VENUE, symbol: "*" };

const detailOf = (stream: number): string => `stream ${stream}`;

export const gapOfBreak = ({ stream, ...gap }: SequenceBreak): Gap => ({
  ...EVERY_TOKEN,
  ...gap,
  stream: "both",
  detail: detailOf(stream),
});

export interface FeedRowOptions extends FeedOptions {
  readonly priceScale: number;
  readonly nameOf: (token: number) => string;
  /** Leaves out what comes after this. */
  readonly until?: Instant;
  /** Keeps only each token's rows in order, which is faster with many tokens. */
  readonly isByToken?: boolean;
  /** Leaves out book rows, which spares building price levels. */
  readonly tradesOnly?: boolean;
  /** A feed's gaps are in exchange time, and concern every token on the stream: their symbol is `*`. */
  readonly onGap?: (gap: Gap) => void;
  /** Hears, ahead of each batch of rows, how far the feed's numbered messages reach, by exchange time. */
  readonly onClaim?: (claim: Claim) => void;
}

/** What is remembered of one token. */
interface Instrument {
  readonly id: SymbolId;
  /** The order last added or changed, with the two halves of its exchange time. */
  lastOrderId: number;
  lastTimeLow: number;
  lastTimeHigh: number;
}

/** A feed as the book and trade rows that a recording has. */
export class FeedRows implements RowCursor {
  readonly #batches: FeedBatches;
  readonly #options: FeedRowOptions;
  readonly #books = new OrderBooks();
  readonly #instruments = new Map<number, Instrument>();
  /** One message yields at most a trade and two levels. */
  readonly #rows = [0, 1, 2].map(() => new Row({ venue: FEED_VENUE, symbol: "" }));
  readonly #times = timesOf(0n, 0n);
  #ready = 0;
  #given = 0;
  #index = 0;
  #selected: Selected;
  #hasEnded = false;
  readonly #sorter: TokenSorter | undefined;
  readonly #window: TimeWindow;
  #annulled = 0;

  constructor(input: FeedInput, options: FeedRowOptions) {
    const onBreak = (each: SequenceBreak): void => options.onGap?.(gapOfBreak(each));
    this.#batches = new FeedBatches(input, options, { types: `${BOOK_TYPES}C`, onBreak });
    this.#options = options;
    this.#window = new TimeWindow(undefined, options.until, options.tokens);
    this.#selected = this.#batches.scanner;
    this.#sorter = options.isByToken ? new TokenSorter() : undefined;
    if (options.tradesOnly) return;
    this.#books.books();
    this.#books.onLevel = (side, price, rank, book) => this.#addLevel(side, price, rank, book);
  }

  async fill(): Promise<boolean> {
    this.#index = 0;
    const sorter = this.#sorter;
    let hasRecords = false;
    while (!this.#hasEnded && (sorter ? !sorter.isFull : !hasRecords)) {
      this.#hasEnded = this.#window.isPast || !await this.#batches.next();
      if (this.#hasEnded) break;
      const { scanner } = this.#batches;
      const { view, offsets, trailer } = scanner;
      this.#selected = { view, offsets, trailer, count: this.#window.keep(scanner) };
      sorter?.add(this.#selected);
      hasRecords = true;
    }
    if (hasRecords) {
      if (sorter) this.#selected = sorter.take();
      if (this.#options.onClaim) this.#claim(this.#options.onClaim);
      return true;
    }
    if (this.#window.isPast) this.#batches.warnOfLosses();
    else this.#batches.finish();
    if (this.#annulled > 0) {
      (this.#options.onWarning ?? console.warn)(
        `Annulments (type C) in the feed: ${this.#annulled}. They name no trade, so the annulled trades are still counted.`,
      );
    }
    return false;
  }

  next(): Row | undefined {
    while (this.#given === this.#ready) {
      if (this.#index < this.#selected.count) {
        this.#read(this.#selected.view, this.#selected.offsets[this.#index++]);
      } else if (this.#sorter?.hasSorted) [this.#selected, this.#index] = [this.#sorter.take(), 0];
      else return undefined;
    }
    return this.#rows[this.#given++];
  }

  close(): Promise<void> {
    return this.#batches.close();
  }

  /** Whether a gap is in one of the streams that have been read. One that names none may be. */
  hasStreamOf({ detail }: Gap): boolean {
    return detail === undefined ||
      [...this.#batches.scanner.streams.keys()].some((stream) => detailOf(stream) === detail);
  }

  #claim(onClaim: (claim: Claim) => void): void {
    const streams = [...this.#batches.scanner.streams.values()];
    const at = (exchange: bigint): Moment => ({ exchange, receive: 0n });
    const from = earliest(streams.map((stream) => at(stream.firstNs)));
    const to = latest(streams.map((stream) => at(joinNs(stream.newestMs, stream.newestNanosInMs))));
    onClaim({ stream: "trades", evidence: "ids", from, to });
  }

  #read(view: DataView, at: number): void {
    this.#given = this.#ready = 0;
    const type = view.getUint8(at + L.TYPE_AT);
    if (type === L.TRADE_CANCEL) return void this.#annulled++;
    const token = L.tokenAt(view, at);
    const instrument = this.#instrumentOf(token);
    if (type === L.TRADE) {
      const trade = this.#rows[this.#ready++];
      trade.isTrade = true;
      trade.isDelete = false;
      trade.side = this.#aggressor(view, at, token, instrument);
      trade.price = view.getInt32(at + L.TRADE_PRICE_AT, true);
      trade.size = view.getInt32(at + L.TRADE_QUANTITY_AT, true);
    } else if (type !== L.CANCEL) {
      instrument.lastOrderId = L.idAt(view, at + L.ID_AT);
      instrument.lastTimeLow = view.getInt32(at + L.TIME_AT, true);
      instrument.lastTimeHigh = view.getInt32(at + L.TIME_AT + 4, true);
    }
    applyRecord(this.#books, view, at);
    if (this.#ready > 0) L.readTimes(view, at, this.#selected.trailer!, this.#times);
    for (let i = 0; i < this.#ready; i++) {
      const row = this.#rows[i];
      row.id = instrument.id;
      row.seq = view.getUint32(at + L.SEQ_AT, true);
      row.priceScale = this.#options.priceScale;
      row.more = !row.isTrade && i < this.#ready - 1;
      copyTimes(this.#times, row);
    }
  }

  #addLevel(side: number, price: number, rank: number, book: Levels): void {
    const ladder = book.sides[side];
    const row = this.#rows[this.#ready++];
    row.isTrade = false;
    row.side = side;
    row.level = rank;
    row.price = price;
    row.isDelete = rank >= ladder.depth || ladder.priceAt(rank) !== price;
    row.size = row.isDelete ? 0 : ladder.sizeAt(rank);
  }

  /** No field names the aggressor; docs/feed.md gives these rules with their reasons. */
  #aggressor(view: DataView, at: number, token: number, instrument: Instrument): number {
    const buyId = L.idAt(view, at + L.ID_AT);
    const sellId = L.idAt(view, at + L.SELL_ID_AT);
    if (buyId === 0 || sellId === 0) return buyId === sellId ? UNKNOWN : buyId === 0 ? ASK : BID;
    const isSameInstant = instrument.lastTimeLow === view.getInt32(at + L.TIME_AT, true) &&
      instrument.lastTimeHigh === view.getInt32(at + L.TIME_AT + 4, true);
    const buyAge = this.#books.ageOf(lowHalf(buyId), highHalf(buyId), token);
    const sellAge = this.#books.ageOf(lowHalf(sellId), highHalf(sellId), token);
    if (buyAge !== undefined && sellAge !== undefined) return buyAge < sellAge ? ASK : BID;
    if (isSameInstant && instrument.lastOrderId === buyId) return ASK;
    if (isSameInstant && instrument.lastOrderId === sellId) return BID;
    if (buyAge === undefined && sellAge === undefined) return UNKNOWN;
    return buyAge === undefined ? ASK : BID;
  }

  #instrumentOf(token: number): Instrument {
    let instrument = this.#instruments.get(token);
    if (instrument === undefined) {
      const id = { venue: FEED_VENUE, symbol: this.#options.nameOf(token) };
      this.#instruments.set(token, instrument = { id, lastOrderId: NaN, lastTimeLow: 0, lastTimeHigh: 0 });
    }
    return instrument;
  }
}
