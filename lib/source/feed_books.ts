import { applyRecord } from "../binary/books/book_rules.ts";
import { bookTypesOf, buildBooks, countUntil } from "../binary/books/build_books.ts";
import type { FeedOptions } from "../binary/input/feed_options.ts";
import { CANCEL, readRawTimes, readTimes, tokenAt, TRADE, TYPE_AT } from "../binary/decode/layout.ts";
import { priceScaleOf } from "../binary/market_segment.ts";
import { forEachSelected } from "../binary/decode/selected.ts";
import type { Depth, Level } from "../book/depth.ts";
import { Levels } from "../book/levels.ts";
import { OrderBooks } from "../book/order_books.ts";
import { plural } from "../core/errors.ts";
import { type Instant, timesOf } from "../core/time.ts";
import { printBooks, snapshotTable, writeSnapshot } from "../cli/book_output.ts";
import type { Arguments } from "../cli/command.ts";
import { feedSourceOf } from "../cli/feed_source.ts";
import { formatOf } from "../cli/flags.ts";
import { progressBar } from "../cli/progress.ts";
import { warn } from "../cli/terminal.ts";

function warnOfLateStart(unknownOrders: number): void {
  if (unknownOrders === 0) return;
  warn(
    `${
      plural(unknownOrders, "change")
    } named an order that the feed had not added. A few are released stop-loss orders; ` +
      "many mean that the feed starts in mid-day, and that its books lack older orders.",
  );
}

async function printSnapshots(
  feed: string,
  options: FeedOptions,
  priceScale: number,
  isRaw: boolean,
  until?: Instant,
): Promise<void> {
  const table = snapshotTable();
  const orders = new OrderBooks();
  const books = orders.books();
  const empty = new Levels();
  const scale = { priceScale: isRaw ? 0 : priceScale, sizeScale: 0 };
  const times = timesOf(0n, 0n);
  await forEachSelected(feed, options, bookTypesOf(options), (selected) => {
    const { view, offsets, trailer } = selected;
    const count = countUntil(selected, until);
    for (let i = 0; i < count; i++) {
      const at = offsets[i];
      const type = view.getUint8(at + TYPE_AT);
      applyRecord(orders, view, at);
      const book = books.get(tokenAt(view, at));
      // A token has a book from its first order on.
      if (book === undefined && (type === CANCEL || type === TRADE)) continue;
      if (isRaw) readRawTimes(view, at, trailer!, times);
      else readTimes(view, at, trailer!, times);
      writeSnapshot(table, times, book ?? empty, scale);
    }
    return count === selected.count;
  }).finally(() => table.flush());
  warnOfLateStart(orders.unknownOrders);
}

/** `orderflow book FEED`. */
export async function showFeedBook(
  args: Arguments,
  feed: string,
  depth: number,
  until?: Instant,
): Promise<void> {
  const format = formatOf(args);
  const source = await feedSourceOf(args, feed);
  const options = { ...source, onWarning: warn, onProgress: progressBar("bytes") };
  const priceScale = priceScaleOf(source.segment);
  if (args.has("snapshots")) return printSnapshots(feed, options, priceScale, args.has("raw"), until);
  const { levels, unknownOrders } = await buildBooks(feed, options, until);
  const sideOf = (flat: Float64Array): Level[] =>
    Array.from(
      { length: Math.min(depth, flat.length / 2) },
      (_, i) => ({ price: BigInt(flat[2 * i]), size: BigInt(flat[2 * i + 1]) }),
    );
  function* books(): Generator<[string, Depth]> {
    for (const [token, [bids, asks]] of [...levels].sort(([a], [b]) => a - b)) {
      yield [source.contracts?.get(token)?.name ?? String(token), {
        bids: sideOf(bids),
        asks: sideOf(asks),
        priceScale,
        sizeScale: 0,
      }];
    }
  }
  warnOfLateStart(unknownOrders);
  printBooks(books(), format, args.has("raw"));
}
