import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { formatDecimal, importFiles, type ImportOptions, RollingStore } from "../../mod.ts";

/** 2024-03-01T00:00:00Z. */
export const MIDNIGHT = 1_709_251_200_000;
export const DAY = 86_400_000;
export const msSince = (ns: bigint | undefined) => Number(ns! - BigInt(MIDNIGHT) * 1_000_000n) / 1e6;

export function fileIn(dir: string, name: string, content: string | Uint8Array | string[]) {
  writeFileSync(join(dir, name), Array.isArray(content) ? content.join("\n") + "\n" : content);
  return join(dir, name);
}

/** A row of aggTrades. By default its size is its id, and its time that many seconds. */
export const aggRow = (id: number, ms = id * 1000, size = id, price = "2.5") =>
  `${id},${price},${size},${id},${id},${MIDNIGHT + ms},${id % 2 === 0}`;

/** A Tardis book file of `ms snapshot side price amount` rows, which arrive 5 ms later. */
export const tardisBook = (rows: string[]) => [
  "exchange,symbol,timestamp,local_timestamp,is_snapshot,side,price,amount",
  ...rows.map((row) => {
    const [ms, ...rest] = row.split(" ");
    return `binance,ABC,${MIDNIGHT + +ms}000,${MIDNIGHT + +ms + 5}000,${rest}`;
  }),
];

/** One symbol of a store, in short forms. */
export class Shown {
  readonly store: RollingStore;
  readonly warnings: string[] = [];

  constructor(readonly root: string, readonly venue = "BINANCE", readonly symbol = "ABC") {
    this.store = new RollingStore(root);
  }

  async import(paths: string | string[], options: Partial<ImportOptions> = {}) {
    const onWarning = (message: string) => this.warnings.push(message);
    const result = await importFiles([paths].flat(), {
      root: this.root,
      as: this.venue,
      onWarning,
      ...options,
    });
    await this.verify();
    return { ...result, notes: result.notes.map(({ what, count }) => `${count} ${what}`) };
  }

  async verify() {
    for (const venue of this.store.listVenues()) {
      for (const symbol of this.store.listSymbols(venue)) {
        assert.deepEqual((await this.store.verify(venue, symbol)).damage, []);
      }
    }
  }

  trades() {
    return this.store.readTrades(this.venue, this.symbol);
  }

  async ids() {
    return (await this.trades()).map(({ venueSequence, filled }) => `${venueSequence}${filled ? "f" : ""}`)
      .join(" ");
  }

  /** The volumes of buys, sells and trades without a side. */
  async volumes() {
    const trades = await this.trades();
    return ["Ask", "Bid", "Unknown"].map((side) =>
      formatDecimal(
        trades.filter(({ aggressor }) => aggressor === side)
          .reduce((sum, { size, sizeScale }) => sum + size * 10n ** BigInt(12 - sizeScale), 0n),
        12,
      )
    ).join(" ");
  }

  book(ms?: number, depth = Infinity) {
    const at = ms === undefined
      ? {}
      : { atNs: BigInt(MIDNIGHT + ms) * 1_000_000n, timeBase: "exchange" as const };
    const { bids, asks, priceScale, sizeScale } = this.store.readBook(this.venue, this.symbol, {
      ...at,
      depth,
    });
    return [bids, asks].map((side) =>
      side.map(({ price, size }) => `${formatDecimal(price, priceScale)}x${formatDecimal(size, sizeScale)}`)
        .join(" ")
    ).join(" / ");
  }

  gaps() {
    return this.store.readGaps(this.venue, this.symbol).map((gap) =>
      `${gap.stream} ${gap.cause} ${msSince(gap.fromExchangeNs)} ${msSince(gap.toExchangeNs)}` +
      (gap.firstMissingId === undefined ? "" : ` ids ${gap.firstMissingId}-${gap.lastMissingId}`)
    ).sort();
  }

  spans() {
    return this.store.readCoverage(this.venue, this.symbol, { timeBase: "exchange" })
      .map(({ stream, evidence, fromNs, toNs }) =>
        `${stream} ${evidence} ${msSince(fromNs)} ${msSince(toNs)}`
      );
  }
}
