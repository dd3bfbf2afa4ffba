import { type Depth, topOf, type TopOfBook } from "../../book/depth.ts";
import { Levels } from "../../book/levels.ts";
import { OrderBooks } from "../../book/order_books.ts";
import { applyMessage } from "./book_rules.ts";
import { applyFeed, bookTypesOf } from "./build_books.ts";
import { FeedBatches } from "../input/feed_batches.ts";
import type { FeedMessage } from "../decode/feed_message.ts";
import { FeedReader, passOver } from "../feed_reader.ts";
import { priceScaleOf, type Segment } from "../market_segment.ts";

/**
 * Builds each token's book from a feed's orders and trades.
 *
 * @example The best bid and ask at the end of a feed
 * ```ts
 * import assert from "node:assert/strict";
 * import { FeedReader } from "../feed_reader.ts";
 * import { sampleFeed } from "../sample_feed.ts";
 *
 * const books = new OrderBookBuilder();
 * await books.applyAll(new FeedReader(sampleFeed(1000)));
 * const { bid, ask } = books.top(26000);
 * assert.ok(bid!.price < ask!.price);
 * ```
 */
export class OrderBookBuilder {
  readonly #books = new OrderBooks();
  readonly #priceScale: number;

  /** The segment sets the scale that `depth` reports: 7 for `cd`, otherwise 2. */
  constructor(options: { readonly segment?: Segment } = {}) {
    this.#priceScale = priceScaleOf(options.segment);
  }

  /** Applies one message. Returns false for spreads, annulments and heartbeats, which no book takes. */
  apply(message: FeedMessage): boolean {
    return applyMessage(this.#books, message);
  }

  /** Applies a whole feed, a batch or a stream of messages, and returns how many the books took. */
  async applyAll(source: FeedReader | Iterable<FeedMessage> | AsyncIterable<FeedMessage>): Promise<number> {
    if (source instanceof FeedReader) {
      const { input, options } = passOver(source);
      return applyFeed(this.#books, new FeedBatches(input, options, { types: bookTypesOf(options) }));
    }
    let applied = 0;
    if (Symbol.iterator in source) { for (const message of source) applied += +this.apply(message); }
    else for await (const message of source) applied += +this.apply(message);
    return applied;
  }

  /** How many orders are resting. */
  get orderCount(): number {
    return this.#books.table.count;
  }

  /** Changes and cancellations of orders that were never added; many mean a late start. */
  get unknownOrders(): number {
    return this.#books.unknownOrders;
  }

  /** The tokens that have resting orders, ascending. */
  tokens(): number[] {
    return [...this.#books.books()].filter(([, book]) => book.count > 0).map(([token]) => token).sort((
      a,
      b,
    ) => a - b);
  }

  /** A token's best bid and ask. They cross between an aggressive order and its trades. */
  top(token: number): TopOfBook {
    return topOf(this.depth(token, 1));
  }

  /** A token's best `levels` of each side; all of them by default. */
  depth(token: number, levels?: number): Depth {
    const book = this.#books.books().get(token) ?? new Levels();
    return { ...book.depth(levels), priceScale: this.#priceScale };
  }
}
