import { BarBuilder } from "../../lib/analytics/bar_builder.ts";
import { eventOf } from "../../lib/core/convert.ts";
import { concerns, type Coverage } from "../../lib/core/coverage.ts";
import type { MarketEvent, StreamName } from "../../lib/core/events.ts";
import type { Row } from "../../lib/core/row.ts";
import type { TimeBase } from "../../lib/core/time.ts";
import { bookAt } from "../../lib/persist/read/book_at.ts";
import type { SymbolFolder } from "../../lib/persist/format/folder.ts";
import { readCoverage } from "../../lib/persist/read/read_coverage.ts";
import { rowsInTime } from "../../lib/persist/read/timed_rows.ts";
import { withView } from "../../lib/persist/read/symbol_view.ts";
import { EPOCH_MS, type Level, LevelMap } from "./market.ts";
import { Calendar } from "../../lib/core/calendar.ts";
import { Intervals } from "../../lib/core/intervals.ts";

export const CLOCKS = ["exchange", "receive"] as const;
const EPOCH_NS = BigInt(EPOCH_MS) * 1_000_000n;

export const msOf = (ns: bigint) => Number(ns - EPOCH_NS) / 1e6;
export const amountOf = (units: bigint, scale: number) => Number(units) / 10 ** scale;
const timesOf = (event: MarketEvent) => ({
  exchange: msOf(event.tsExchangeNs),
  receive: msOf(event.tsRecvNs),
});

export type Span = readonly [fromMs: number, toMs: number];
type Times = Record<TimeBase, number>;

export function readEvents(
  folder: SymbolFolder,
  onTrade?: (row: Row) => void,
  timeBase?: TimeBase,
): MarketEvent[] {
  const rows = rowsInTime(folder, { timeBase });
  const events: MarketEvent[] = [];
  rows.refresh();
  for (let row; (row = rows.next());) {
    events.push(eventOf(row));
    if (row.isTrade) onTrade?.(row);
  }
  rows.close();
  return events;
}

/** What the product's readers make of a store, in the market's units and times. */
export class Stored {
  readonly coverage: Coverage;
  readonly events: MarketEvent[];
  /** The book after each message. */
  readonly books: (Times & { levels: Level[] })[] = [];
  readonly trades: (Times & { price: number; size: number })[] = [];
  readonly bars: { base: TimeBase; span: Span; volume: number; hasGap: boolean }[] = [];

  constructor(private folder: SymbolFolder, intervalMs: number) {
    this.coverage = readCoverage(folder);
    const calendar = new Calendar({});
    const intervals = new Intervals({ unit: "ms", count: intervalMs }, calendar);
    const builders = CLOCKS.map((base) =>
      new BarBuilder(
        folder.id,
        {
          intervals,
          calendar,
          footprint: false,
          byExchange: base === "exchange",
          hasOnlyExchangeCoverage: false,
        },
        this.coverage,
        ({ timeNs, volume, sizeScale, hasGap }) => {
          const span = [msOf(timeNs), msOf(timeNs) + intervalMs] as const;
          this.bars.push({ base, span, volume: amountOf(volume, sizeScale), hasGap });
        },
      )
    );
    [, this.events] = CLOCKS.map((base, i) => readEvents(folder, (row) => builders[i].add(row), base));
    for (const builder of builders) builder.finish();
    const book = new LevelMap();
    for (const event of this.events) {
      const [price, size] = [amountOf(event.price, event.priceScale), amountOf(event.size, event.sizeScale)];
      if (event.kind === "trade") this.trades.push({ ...timesOf(event), price, size });
      else {
        book.set([+(event.side === "Ask"), price, event.action === "Delete" ? 0 : size]);
        if (!event.more) this.books.push({ ...timesOf(event), levels: book.sorted });
      }
    }
  }

  spans(stream: StreamName, base: TimeBase): Span[] {
    return this.coverage.spans(stream, base).map(({ fromNs, toNs }) => [msOf(fromNs), msOf(toNs)]);
  }

  /** By exchange time. */
  gapStarts(stream: StreamName): number[] {
    return this.coverage.gaps.filter((gap) => concerns(gap, stream)).map((gap) => msOf(gap.fromExchangeNs!));
  }

  /** What `book --at` shows; without a time, the last book. */
  bookAt(atMs?: number, base?: TimeBase): Level[] {
    const atNs = atMs === undefined ? undefined : EPOCH_NS + BigInt(Math.round(atMs * 1e6));
    const { bids, asks, priceScale, sizeScale } = withView(
      this.folder,
      (view) => bookAt(view, atNs, base).book.depth(),
    );
    return [bids, asks].flatMap((levels, side) =>
      levels.map(({ price, size }): Level => [side, amountOf(price, priceScale), amountOf(size, sizeScale)])
    );
  }
}
