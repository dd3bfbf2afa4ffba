import { OrderBooks } from "../../book/order_books.ts";
import { type Instant, timesOf } from "../../core/time.ts";
import { applyRecords, BOOK_TYPES } from "./book_rules.ts";
import { FeedBatches } from "../input/feed_batches.ts";
import type { FeedInput, FeedOptions } from "../input/feed_options.ts";
import { isWorthAHelper, resultOf, startHelper } from "../helper.ts";
import { readTimes } from "../decode/layout.ts";
import type { Selected } from "../decode/selected.ts";

/** Books as plain data, which can cross threads: for each token and side, price and size in turn, best first. */
export interface FlatBooks {
  readonly levels: Map<number, [bids: Float64Array, asks: Float64Array]>;
  readonly unknownOrders: number;
}

/** The types that books take, of those that `options` select. */
export function bookTypesOf({ type }: FeedOptions): string {
  return type === "orders" ? "NMX" : type === "trades" ? "T" : type === "heartbeats" ? "" : BOOK_TYPES;
}

/** How many of a scan's records come before the first one after `until`. */
export function countUntil(
  { view, offsets, count, trailer }: Selected,
  until: Instant | undefined,
): number {
  if (!until) return count;
  const times = timesOf(0n, 0n);
  for (let i = 0; i < count; i++) {
    readTimes(view, offsets[i], trailer!, times);
    if (until.offsetOf(times) > 0) return i;
  }
  return count;
}

/** Applies a feed to `books`, and returns the count of messages applied. */
export async function applyFeed(books: OrderBooks, batches: FeedBatches, until?: Instant): Promise<number> {
  let applied = 0;
  await batches.run((scanner) => {
    const count = countUntil(scanner, until);
    applyRecords(books, scanner, count);
    applied += count;
    return count === scanner.count;
  });
  return applied;
}

async function flatBooksOf(batches: FeedBatches, until?: Instant): Promise<FlatBooks> {
  const books = new OrderBooks();
  await applyFeed(books, batches, until);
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
    if (until || hasFewTokens || !isWorthAHelper(batches.plainSize, options)) {
      return await flatBooksOf(batches, until);
    }
  } finally {
    await batches.close();
  }
  const path = input as string;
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
