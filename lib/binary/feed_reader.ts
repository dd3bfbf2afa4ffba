import { yieldToEventLoop } from "../core/clock.ts";
import { ORDER_BYTES, TRADE_BYTES } from "./decode/layout.ts";
import { FeedBatches } from "./input/feed_batches.ts";
import { FeedError } from "./feed_error.ts";
import { decodeMessage, type FeedMessage, MessageBatch } from "./decode/feed_message.ts";
import { type FeedInput, type FeedOptions, isRereadable } from "./input/feed_options.ts";
import { summarize } from "./decode/summarize.ts";
import type { FeedSummary } from "./decode/summary.ts";

/** One pass over a feed's messages. */
class MessageCursor {
  readonly #batches: FeedBatches;
  #index = 0;
  #isDone = false;
  #failure: Promise<never> | undefined;

  constructor(input: FeedInput, options: FeedOptions) {
    this.#batches = new FeedBatches(input, options);
  }

  async take(limit: number): Promise<FeedMessage[]> {
    const messages: FeedMessage[] = [];
    const { scanner } = this.#batches;
    while (messages.length < limit && !this.#isDone) {
      if (this.#index < scanner.count) {
        const message = decodeMessage(scanner.view, scanner.offsets[this.#index++], scanner.trailer ?? 0);
        const isWidened = this.#batches.isFromPackets && message.kind !== "heartbeat";
        messages.push(
          isWidened ? { ...message, length: message.kind === "trade" ? TRADE_BYTES : ORDER_BYTES } : message,
        );
        continue;
      }
      try {
        await (this.#failure ?? this.#advance());
      } catch (error) {
        if (messages.length === 0 || limit === Infinity) throw error;
        // The messages before a fault come first, and the next call meets it.
        (this.#failure = Promise.reject(error)).catch(() => {});
        break;
      }
    }
    return messages;
  }

  async #advance(): Promise<void> {
    try {
      await yieldToEventLoop();
      this.#index = 0;
      this.#isDone = !await this.#batches.next();
      if (this.#isDone) this.#batches.finish();
    } catch (error) {
      this.#isDone = false;
      await this.close();
      throw error;
    }
    if (this.#isDone) await this.close();
  }

  close(): Promise<void> {
    return this.#batches.close();
  }
}

/** Gives another pass over a reader's feed to the code that builds books from it. */
export let passOver: (reader: FeedReader) => { input: FeedInput; options: FeedOptions };

/**
 * Reads an NSE tick-by-tick feed in constant memory. Only a selection without a limit loads a
 * whole file. Each call but `nextMessage` and `nextMessages` makes its own pass from the start, so
 * a stream or standard input serves one call.
 *
 * @example Count a feed, then step through it
 * ```ts
 * import assert from "node:assert/strict";
 * import { sampleFeed } from "./sample_feed.ts";
 *
 * await using reader = new FeedReader(sampleFeed(1000));
 * assert.equal(await reader.totalMessages(), 1000);
 * assert.equal((await reader.nextMessage())?.seq, 1);
 * ```
 */
export class FeedReader implements AsyncIterable<FeedMessage> {
  readonly #input: FeedInput;
  readonly #options: FeedOptions;
  #cursor: MessageCursor | undefined;
  #summary: Promise<FeedSummary> | undefined;
  #isSpent = false;
  #lastCall: Promise<unknown> = Promise.resolve();

  static {
    passOver = (reader) => ({ input: reader.#takeInput(), options: reader.#options });
  }

  /** Reads nothing yet. */
  constructor(input: FeedInput, options: FeedOptions = {}) {
    this.#input = input;
    this.#options = options;
  }

  /** Totals, types, time span, gaps and tokens. The feed is counted once. */
  async summary(): Promise<FeedSummary> {
    return await (this.#summary ??= summarize(this.#takeInput(), this.#options));
  }

  /** The count of selected messages. */
  async totalMessages(): Promise<number> {
    return (await this.summary()).totalMessages;
  }

  /** The count of selected orders. */
  async totalOrders(): Promise<number> {
    return (await this.summary()).totalOrders;
  }

  /** The count of selected trades. */
  async totalTrades(): Promise<number> {
    return (await this.summary()).totalTrades;
  }

  /** The message at the cursor, which moves on; undefined at the end. */
  async nextMessage(): Promise<FeedMessage | undefined> {
    return (await this.nextMessages(1)).messages[0];
  }

  /** The next `limit` messages at the cursor; fewer at the end, or before damage. Calls that overlap are served in turn. */
  nextMessages(limit: number): Promise<MessageBatch> {
    return this.#inTurn(async () => {
      this.#cursor ??= new MessageCursor(this.#takeInput(), this.#options);
      return new MessageBatch(await this.#cursor.take(limit));
    });
  }

  /** Moves the cursor back to the first message. */
  resetCursor(): Promise<void> {
    return this.#inTurn(async () => {
      const cursor = this.#cursor;
      this.#cursor = undefined;
      await cursor?.close();
    });
  }

  /** The first `limit` messages, or all of them. */
  selectAll(limit?: number): Promise<MessageBatch> {
    return this.#select(this.#options, limit);
  }

  /** The first `limit` orders, or all of them. */
  selectOrders(limit?: number): Promise<MessageBatch> {
    return this.#select({ ...this.#options, type: "orders" }, limit);
  }

  /** The first `limit` trades, or all of them. */
  selectTrades(limit?: number): Promise<MessageBatch> {
    return this.#select({ ...this.#options, type: "trades" }, limit);
  }

  /** The whole feed, `size` messages at a time. */
  async *batches(size: number = 4096): AsyncGenerator<MessageBatch> {
    const cursor = new MessageCursor(this.#takeInput(), this.#options);
    try {
      for (let messages; (messages = await cursor.take(size)).length > 0;) yield new MessageBatch(messages);
    } finally {
      await cursor.close();
    }
  }

  /** The whole feed, a message at a time. */
  async *[Symbol.asyncIterator](): AsyncGenerator<FeedMessage> {
    for await (const batch of this.batches(256)) yield* batch;
  }

  /** Closes the cursor's file. */
  close(): Promise<void> {
    return this.resetCursor();
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #select(options: FeedOptions, limit = Infinity): Promise<MessageBatch> {
    const cursor = new MessageCursor(this.#takeInput(), options);
    try {
      const messages = await cursor.take(limit);
      // Fewer than asked for means the end, or damage that the next step reports.
      if (messages.length < limit) await cursor.take(1);
      return new MessageBatch(messages);
    } finally {
      await cursor.close();
    }
  }

  #inTurn<T>(call: () => Promise<T>): Promise<T> {
    const result = this.#lastCall.then(call);
    this.#lastCall = result.catch(() => {});
    return result;
  }

  #takeInput(): FeedInput {
    const input = this.#input;
    if (this.#isSpent) {
      throw new FeedError(
        "A stream can be read only once; pass a path, bytes or an open file to read it again.",
      );
    }
    this.#isSpent = !isRereadable(input);
    return input;
  }
}
