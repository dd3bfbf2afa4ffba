import { buildBooks } from "../binary/books/build_books.ts";
import { priceScaleOf } from "../binary/market_segment.ts";
import type { Depth, Level } from "../book/depth.ts";
import { plural } from "../core/errors.ts";
import type { Instant } from "../core/time.ts";
import type { FeedSource } from "./source.ts";
import type { BookQuery } from "./source_reader.ts";

export const priceScaleOfFeed = ({ segment, contracts }: FeedSource): number =>
  priceScaleOf(segment ?? contracts?.segment);

export const tokenName = ({ contracts }: FeedSource, token: number): string =>
  contracts?.get(token)?.name ?? String(token);

export function warnOfLateStart(unknownOrders: number, warn: BookQuery["onWarning"]): void {
  if (unknownOrders === 0) return;
  warn(
    `${
      plural(unknownOrders, "change")
    } named an order that the feed had not added. A few are released stop-loss orders; ` +
      "many mean that the feed starts in mid-day, and that its books lack older orders.",
  );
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
