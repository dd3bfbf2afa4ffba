import { OrderBooks } from "../../book/order_books.ts";
import type { Instant } from "../../core/time.ts";
import { TimeWindow } from "../decode/time_window.ts";
import { applyRecords, BOOK_TYPES } from "./book_rules.ts";
import { FeedBatches } from "../input/feed_batches.ts";
import type { FeedInput, FeedOptions } from "../input/feed_options.ts";
import { isWorthAHelper, resultOf, startHelper } from "../helper.ts";

/** Books as plain data, which can cross threads: for each token and side, price and size in turn, best first. */
export interface FlatBooks {
  readonly levels: Map<number, [bids: Float64Array, asks: Float64Array]>;
  readonly unknownOrders: number;
}

/** The types that books take, of those that `options` select. */
export function bookTypesOf({ type }: FeedOptions): string {
  return type === "orders" ? "NMX" : type === "trades" ? "T" : type === "heartbeats" ? "" : BOOK_TYPES;
}

/** Applies a feed to `books`, and returns the count of messages applied. */
export async function applyFeed(
  books: OrderBooks,
  batches: FeedBatches,
  window?: TimeWindow,
): Promise<number> {
  let applied = 0;
  await batches.run((scanner) => {
    const count = window?.keep(scanner) ?? scanner.count;
    applyRecords(books, scanner, count);
    applied += count;
    return !window?.isPast;
  });
  return applied;
}

async function flatBooksOf(batches: FeedBatches, window?: TimeWindow): Promise<FlatBooks> {
  const books = new OrderBooks();
  await applyFeed(books, batches, window);
  return { levels: books.flatLevels(), unknownOrders: books.unknownOrders };
}

/** The books of one half of the tokens. The thread with the other half reports the feed's faults. */
export function buildHalf(path: string, options: FeedOptions, half: 0 | 1): Promise<FlatBooks> {
  const silent = { ...options, onWarning() {} };
  return flatBooksOf(
    new FeedBatches(path, half === 0 ? options : silent, { types: bookTypesOf(options), half }),
  );
}

/** Every selected token's book at the end of a feed, or at `until`. Two threads share a large file by token. */
export async function buildBooks(
  input: FeedInput,
  options: FeedOptions,
  until?: Instant,
): Promise<FlatBooks> {
  const batches = new FeedBatches(input, options, { types: bookTypesOf(options) });
  try {
    await batches.open();
    const hasFewTokens = options.threads === undefined && (options.tokens?.length ?? Infinity) < 16;
    if (until || hasFewTokens || !isWorthAHelper(batches.plain, options)) {
      return await flatBooksOf(batches, until && new TimeWindow(undefined, until, options.tokens));
    }
  } finally {
    await batches.close();
  }
  const { path } = batches.plain!;
  const helper = startHelper<FlatBooks>({ job: "books", path }, options);
  try {
    const own = await buildHalf(path, options, 0);
    const other = await resultOf(helper) ?? await buildHalf(path, options, 1);
    return {
      levels: new Map([...own.levels, ...other.levels]),
      unknownOrders: own.unknownOrders + other.unknownOrders,
    };
  } finally {
    helper.stop();
  }
}
