import { sleep } from "../core/clock.ts";
import type { PagingOptions } from "./api_types.ts";
import { MarketDataError } from "./errors.ts";
import type { Trade } from "./intraday_types.ts";

type FetchPage = (page: { offset: number; limit: number }) => Promise<{ data: readonly Trade[] }>;

const keyOf = ({ serial, time, price, size, volume }: Trade): string =>
  `${serial} ${time} ${price} ${size} ${volume}`;

/**
 * Pages through trades. New ones push a newest-first list down, so a page may repeat rows. The
 * matches of one order may be alike in every field, so each page starts at the first of the last
 * run of equal rows, and rows count as repeats only as often as they were given.
 */
export async function* pageTrades(limit: number | undefined, fetchPage: FetchPage): AsyncGenerator<Trade> {
  const given = new Map<string, number>();
  let previous = "";
  for (let offset = 0, repeats = 0;;) {
    const { data } = await fetchPage({ offset, limit: limit ?? 50 });
    if (!Array.isArray(data)) {
      throw new MarketDataError("DeserializationError", "Fugle's answer has no list of trades.");
    }
    const keys = data.map(keyOf);
    const counts = new Map<string, number>();
    let fresh = 0;
    for (const [i, key] of keys.entries()) {
      const count = (counts.get(key) ?? 0) + 1;
      counts.set(key, count);
      if (count <= (given.get(key) ?? 0)) continue;
      given.set(key, count);
      fresh++;
      yield data[i];
    }
    // The same page again and again means that the server ignores the offset. A short page proves nothing: it may cap the limit.
    if (keys.length === 0 || (fresh === 0 && keys.join() === previous && ++repeats === 3)) return;
    if (fresh > 0) repeats = 0;
    offset += keys.indexOf(keys.at(-1)!) || keys.length;
    previous = keys.join();
  }
}

/** A limit that outlasts this many waits is not the one of each minute. */
const MOST_WAITS = 10;

/** Repeats a call after each 429, as late as the answer asks for, or else a minute later. */
export async function withinRateLimit<T>(
  call: () => Promise<T>,
  { signal, onWait }: PagingOptions,
): Promise<T> {
  for (let waits = 0;; waits++) {
    try {
      return await call();
    } catch (error) {
      if (!(error instanceof MarketDataError) || error.status !== 429 || waits === MOST_WAITS) throw error;
      const waitMs = Math.max(1000, error.retryAfterMs!);
      onWait?.(waitMs);
      await sleep(waitMs, signal);
    }
  }
}
