import { applyRecord } from "../binary/books/book_rules.ts";
import { bookTypesOf, buildBooks } from "../binary/books/build_books.ts";
import { CANCEL, readRawTimes, readTimes, tokenAt, TRADE, TYPE_AT } from "../binary/decode/layout.ts";
import { TimeWindow } from "../binary/decode/time_window.ts";
import { priceScaleOf } from "../binary/market_segment.ts";
import { forEachSelected } from "../binary/decode/selected.ts";
import type { Depth, Level } from "../book/depth.ts";
import { Levels } from "../book/levels.ts";
import { OrderBooks } from "../book/order_books.ts";
import { plural } from "../core/errors.ts";
import { type Instant, timesOf } from "../core/time.ts";
import type { FeedSource } from "./source.ts";
import type { BookQuery, BookVisitor } from "./source_reader.ts";

export const priceScaleOfFeed = ({ segment, contracts }: FeedSource): number =>
  priceScaleOf(segment ?? contracts?.segment);

export const tokenName = ({ contracts }: FeedSource, token: number): string =>
  contracts?.get(token)?.name ?? String(token);

function warnOfLateStart(unknownOrders: number, warn: BookQuery["onWarning"]): void {
  if (unknownOrders === 0) return;
  warn(
    `${
      plural(unknownOrders, "change")
    } named an order that the feed had not added. A few are released stop-loss orders; ` +
      "many mean that the feed starts in mid-day, and that its books lack older orders.",
  );
}

export async function forEachFeedBook(
  source: FeedSource,
  { onWarning, onProgress, hasRawTimes }: BookQuery,
  visit: BookVisitor,
  until?: Instant,
): Promise<void> {
  const options = { ...source, onWarning, onProgress };
  const orders = new OrderBooks();
  const books = orders.books();
  const empty = new Levels();
  const scale = { priceScale: priceScaleOfFeed(source), sizeScale: 0 };
  const times = timesOf(0n, 0n);
  const window = new TimeWindow(undefined, until, source.tokens);
  await forEachSelected(source.feed, options, bookTypesOf(options), (selected) => {
    const { view, offsets, trailer } = selected;
    const count = window.keep(selected);
    for (let i = 0; i < count; i++) {
      const at = offsets[i];
      const type = view.getUint8(at + TYPE_AT);
      applyRecord(orders, view, at);
      const book = books.get(tokenAt(view, at));
      // A token has a book from its first order on.
      if (book === undefined && (type === CANCEL || type === TRADE)) continue;
      if (hasRawTimes) readRawTimes(view, at, trailer!, times);
      else readTimes(view, at, trailer!, times);
      visit(times, book ?? empty, scale);
    }
    return !window.isPast;
  });
  warnOfLateStart(orders.unknownOrders, onWarning);
}

export async function readFeedBooks(
  source: FeedSource,
  depth: number,
  { onWarning, onProgress }: BookQuery,
  until?: Instant,
): Promise<Iterable<[string, Depth]>> {
  const priceScale = priceScaleOfFeed(source);
  const { levels, unknownOrders } = await buildBooks(
    source.feed,
    { ...source, onWarning, onProgress },
    until,
  );
  const sideOf = (flat: Float64Array): Level[] =>
    Array.from(
      { length: Math.min(depth, flat.length / 2) },
      (_, i) => ({ price: BigInt(flat[2 * i]), size: BigInt(flat[2 * i + 1]) }),
    );
  function* books(): Generator<[string, Depth]> {
    for (const [token, [bids, asks]] of [...levels].sort(([a], [b]) => a - b)) {
      yield [tokenName(source, token), {
        bids: sideOf(bids),
        asks: sideOf(asks),
        priceScale,
        sizeScale: 0,
      }];
    }
  }
  warnOfLateStart(unknownOrders, onWarning);
  return books();
}
