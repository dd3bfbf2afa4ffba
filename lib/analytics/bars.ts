import { yieldToEventLoop } from "../core/clock.ts";
import { parseDecimal } from "../core/decimal.ts";
import { plural, UsageError } from "../core/errors.ts";
import type { SymbolId } from "../core/events.ts";
import { type Bar, BarBuilder, type BarRule } from "./bar_builder.ts";
import { readerOf } from "../source/readers.ts";
import type { Source, SourceOptions } from "../source/source.ts";

/** What ends a bar: exactly one of `intervalMs`, `trades` and `volume`. Bars go by exchange time unless told otherwise. */
export interface BarOptions extends SourceOptions {
  /** Intervals count from the Unix epoch. One without a trade has no bar. */
  readonly intervalMs?: number;
  /** This many trades. */
  readonly trades?: number;
  /** This volume or more, as decimal text. A trade is never split. */
  readonly volume?: string;
  /** Adds each bar's volumes by price. */
  readonly footprint?: boolean;
}

function ruleOf(
  hasOnlyExchangeCoverage: boolean,
  { intervalMs, trades, volume: text, footprint = false, timeBase }: BarOptions,
): BarRule {
  const volume = text === undefined ? undefined : parseDecimal(text);
  const sizes = [intervalMs, trades, volume && Number(volume.units)].filter((size) => size !== undefined);
  if (sizes.length !== 1 || !(sizes[0] > 0) || !Number.isInteger(sizes[0])) {
    throw new UsageError(
      "A bar needs exactly one size above 0: an interval in whole milliseconds, a count of trades, or a volume.",
    );
  }
  return {
    intervalMs,
    trades,
    volume,
    footprint,
    byExchange: timeBase !== "receive",
    hasOnlyExchangeCoverage,
  };
}

/**
 * A source's trades as bars, in exact arithmetic. Each symbol's bars come in order of time.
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
export async function* bars(source: Source, options: BarOptions): AsyncGenerator<Bar> {
  const reader = readerOf(source);
  const rule = ruleOf(reader.hasOnlyExchangeCoverage, options);
  const builders = new Map<SymbolId, BarBuilder>();
  const finished: Bar[] = [];
  const { rows, coverage } = reader.trades({ ...options, timeBase: options.timeBase ?? "exchange" });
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
    (options.onWarning ?? console.warn)(
      `${plural(late, "trade")} came over a minute out of order, and went into a later bar.`,
    );
  }
}
