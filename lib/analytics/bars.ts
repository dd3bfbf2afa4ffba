import { yieldToEventLoop } from "../core/clock.ts";
import { parseDecimal } from "../core/decimal.ts";
import { plural, UsageError } from "../core/errors.ts";
import type { SymbolId } from "../core/events.ts";
import { type Bar, BarBuilder, type BarRule } from "./bar_builder.ts";
import type { Source, SourceOptions } from "../source/source.ts";
import { type Interval, Intervals, parseInterval } from "../core/intervals.ts";
import type { Trades } from "../source/source_reader.ts";
import { tradesOf } from "./trades.ts";

/** What ends a bar: exactly one of `interval`, `intervalMs`, `trades` and `volume`. Bars go by exchange time unless told otherwise. */
export interface BarOptions extends SourceOptions {
  /** A duration such as `5m` or `7d`, or calendar weeks or months: `1w`, `1M`. One without a trade has no bar. */
  readonly interval?: string;
  /** A duration in milliseconds. docs/time.md says where intervals begin. */
  readonly intervalMs?: number;
  /** This many trades. */
  readonly trades?: number;
  /** This volume or more, as decimal text. A trade is never split. */
  readonly volume?: string;
  /** Adds each bar's volumes by price. */
  readonly footprint?: boolean;
}

type BarSize = Pick<BarRule, "trades" | "volume"> & { readonly interval?: Interval };

function sizeOf({ interval: written, intervalMs, trades, volume: text }: BarOptions): BarSize {
  const volume = text === undefined ? undefined : parseDecimal(text);
  const interval = written !== undefined
    ? parseInterval(written)
    : intervalMs === undefined
    ? undefined
    : { unit: "ms" as const, count: intervalMs };
  const sizes = [written && interval!.count, intervalMs, trades, volume && Number(volume.units)].filter((
    size,
  ) => size !== undefined) as number[];
  if (sizes.length !== 1 || !(sizes[0] > 0) || !Number.isInteger(sizes[0])) {
    throw new UsageError(
      "A bar needs exactly one size above 0: an interval in whole milliseconds, a count of trades, or a volume.",
    );
  }
  return { interval, trades, volume };
}

/**
 * Trades as bars, in exact arithmetic. Sources come one after another, and each symbol's bars in order of time.
 *
 * @example One-second bars of a feed
 * ```ts
 * import assert from "node:assert/strict";
 * import { sampleFeed } from "../binary/sample_feed.ts";
 *
 * for await (const bar of bars({ feed: sampleFeed(2000), tokens: [26000] }, { intervalMs: 1000 })) {
 *   assert.equal(bar.delta, bar.buyVolume - bar.sellVolume);
 * }
 * ```
 */
export async function* bars(source: Source | readonly Source[], options: BarOptions): AsyncGenerator<Bar> {
  const { interval, ...size } = sizeOf(options);
  const { footprint = false, timeBase, onWarning = console.warn } = options;
  for await (const trades of tradesOf(source, options)) {
    const { calendar, hasOnlyExchangeCoverage } = trades;
    const intervals = interval && new Intervals(interval, calendar);
    const byExchange = timeBase !== "receive";
    yield* barsOf(
      trades,
      { ...size, intervals, calendar, footprint, byExchange, hasOnlyExchangeCoverage },
      onWarning,
    );
  }
}

async function* barsOf(
  { rows, coverage }: Trades,
  rule: BarRule,
  warn: (message: string) => void,
): AsyncGenerator<Bar> {
  const builders = new Map<SymbolId, BarBuilder>();
  const finished: Bar[] = [];
  const takeReadyRows = (): void => {
    let builder: BarBuilder | undefined;
    for (let row, id; (row = rows.next());) {
      if (row.id !== id) builder = builders.get(id = row.id);
      if (!builder) {
        builders.set(
          row.id,
          builder = new BarBuilder(row.id, rule, coverage, (bar) => finished.push(bar)),
        );
      }
      builder.add(row);
    }
  };
  try {
    while (await rows.fill()) {
      takeReadyRows();
      if (finished.length > 0) yield* finished.splice(0);
      await yieldToEventLoop();
    }
  } finally {
    await rows.close();
  }
  for (const builder of builders.values()) builder.finish();
  yield* finished;
  const late = [...builders.values()].reduce((sum, builder) => sum + builder.lateTrades, 0);
  if (late > 0) {
    warn(
      `${plural(late, "trade")} came over a minute out of order, and went into a later bar.`,
    );
  }
}
