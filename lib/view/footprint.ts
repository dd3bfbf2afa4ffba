import { bars } from "../analytics/bars.ts";
import type { PriceVolumes, Volumes } from "../analytics/flow.ts";
import { volumeProfiles } from "../analytics/profile.ts";
import type { SpanMs } from "../core/calendar.ts";
import { approximate, formatDecimal, formatFixed } from "../core/decimal.ts";
import { Intervals, parseInterval } from "../core/intervals.ts";
import { earlier, later } from "../core/spans.ts";
import { DAY_MS, joinNs, msOf, type TimeBase, U64_END } from "../core/time.ts";
import { extentOfStream, type SymbolView, withView } from "../persist/internal.ts";
import { Grid, isTooMuch } from "./grid.ts";
import type { Shades } from "./picture.ts";
import { intoRows, rowHeightOf } from "./price_rows.ts";
import { deltaBefore, withoutNoise } from "./sample_trades.ts";
import type { Subject } from "./subject.ts";
import { extentOf, shadesOf, spanWithin } from "./timeline.ts";

/** Volumes as exact decimal text. */
export type Traded = Record<"volume" | "buyVolume" | "sellVolume" | "delta", string> & { trades: number };

export interface PriceRow extends Traded {
  price: string;
}

export interface Candle extends Traded, Record<"open" | "high" | "low" | "close", string> {
  fromMs: number;
  toMs: number;
  /** A float, as it rests on the index's sums of the trades before the chart. */
  cumulativeDelta: number;
  hasGap: boolean;
  rows: PriceRow[];
}

/** What `bars` and `volumeProfiles` give for a span. It goes to the page as JSON. */
export interface Footprint extends Shades {
  /** Where the trades begin, which may be long after the book does. */
  firstMs: number;
  /** The span that it stands for. With `isCut`, that is only the end of the one that was asked for. */
  span: SpanMs;
  isCut: boolean;
  /** The same span, widened to whole bars. */
  fromMs: number;
  toMs: number;
  interval: string;
  clock: TimeBase;
  /** A row has the prices from its own up to, but not at, this much more. */
  rowPrice: string;
  isGrouped: boolean;
  bars: Candle[];
  /** Absent without a trade. */
  profile?: Record<"pointOfControl" | "valueAreaHigh" | "valueAreaLow", string> & {
    hasGap: boolean;
    rows: PriceRow[];
  };
}

export interface FootprintRequest {
  readonly fromMs?: number;
  readonly toMs?: number;
  /** Trades beyond these limits are left out, even from a bar that reaches past them. */
  readonly fromNs?: bigint;
  readonly toNs?: bigint;
  /** About the most bars, and the most price rows. */
  readonly bars: number;
  readonly rows: number;
}

const INTERVALS =
  "1ms 2ms 5ms 10ms 20ms 50ms 100ms 200ms 500ms 1s 2s 3s 5s 10s 15s 30s 1m 2m 3m 5m 10m 15m 30m 1h 2h 4h 6h 12h 1d 2d 1w 2w 1M 3M 12M"
    .split(" ");
const ROUGH_MS = { ms: 1, week: 7 * DAY_MS, month: 30 * DAY_MS };

/** Chooses the interval, and gives up the start of a span until its trades are few enough to read. */
function planOf(view: SymbolView, { base, calendar }: Subject, request: FootprintRequest) {
  const extent = extentOf(view, base);
  const firstMs = Math.max(extent.firstMs, msOf(extentOfStream(view, "trades")?.[0][base] ?? 0n));
  const hasTrades = (request.toMs ?? Infinity) > firstMs;
  const asked = spanWithin(hasTrades ? { ...extent, firstMs } : extent, request);
  for (let [startMs, endMs] = asked;;) {
    const interval = INTERVALS.find((text) => {
      const { unit, count } = parseInterval(text);
      return count * ROUGH_MS[unit] * request.bars >= endMs - startMs;
    }) ?? INTERVALS.at(-1)!;
    const intervals = new Intervals(parseInterval(interval), calendar);
    const fromMs = Math.min(startMs, intervals.around(startMs)[0]);
    const toMs = Math.max(endMs, intervals.around(endMs - 1)[1]);
    if (endMs - startMs > 1 && isTooMuch(view, "trades", new Grid(fromMs, toMs, 1, base))) {
      // What is kept must not be the hours after a session.
      const closeMs = calendar.sessionOf(calendar.dayAt(endMs - 1))[1];
      if (startMs < closeMs && closeMs < endMs) endMs = closeMs;
      else startMs += Math.ceil((endMs - startMs) / 8);
      continue;
    }
    const stated = {
      span: [startMs, endMs] as const,
      isCut: startMs > asked[0] || endMs < asked[1],
      fromMs,
      toMs,
      interval,
    };
    return {
      intervals,
      extent,
      stated: { ...stated, firstMs, clock: base, ...shadesOf(view, base, calendar, [fromMs, toMs]) },
    };
  }
}

function tradedOf({ volume, buyVolume, sellVolume, delta, trades }: Volumes, scale: number): Traded {
  return {
    volume: formatDecimal(volume, scale),
    buyVolume: formatDecimal(buyVolume, scale),
    sellVolume: formatDecimal(sellVolume, scale),
    delta: formatDecimal(delta, scale),
    trades,
  };
}

export async function footprintOf(subject: Subject, request: FootprintRequest): Promise<Footprint> {
  const { source, folder, base, calendar } = subject;
  const { stated, intervals, extent } = withView(folder, (view) => planOf(view, subject, request));
  const fromNs = later(joinNs(stated.fromMs, 0), request.fromNs ?? 0n);
  const toNs = earlier(joinNs(stated.toMs, 0) - 1n, request.toNs ?? U64_END);
  const options = { ...subject.options, fromNs, toNs };
  const all = await Array.fromAsync(bars(source, { ...options, interval: stated.interval, footprint: true }));
  // Whole bars reach past the ends of the data, which is no gap in the profile.
  const [profile] = await volumeProfiles(source, {
    ...options,
    fromNs: msOf(fromNs) < stated.firstMs ? undefined : fromNs,
    toNs: msOf(toNs) >= extent.lastMs ? undefined : toNs,
  });
  if (!profile) return { ...stated, rowPrice: "1", isGrouped: false, bars: [] };

  const { height, isGrouped } = rowHeightOf(profile.levels, request.rows);
  const { priceScale } = profile;
  // An early bar may have fewer decimals than later trades brought.
  const rowsOf = (
    levels: readonly PriceVolumes[],
    own: { priceScale: number; sizeScale: number },
  ): PriceRow[] => {
    const factor = 10n ** BigInt(priceScale - own.priceScale);
    return intoRows(levels.map((level) => ({ ...level, price: level.price * factor })), height)
      .map((row) => ({ price: formatFixed(row.price, priceScale), ...tradedOf(row, own.sizeScale) }));
  };
  const before = withView(folder, (view) => deltaBefore(view, base, calendar, msOf(fromNs)));
  const candles = all.map((bar): Candle => {
    const [fromMs, toMs] = intervals.around(msOf(bar.timeNs));
    const [open, high, low, close] = [bar.open, bar.high, bar.low, bar.close].map((price) =>
      formatFixed(price, bar.priceScale)
    );
    const carried = calendar.hasSession && calendar.dayAt(fromMs) !== calendar.dayAt(msOf(fromNs))
      ? 0
      : before;
    return {
      fromMs,
      toMs,
      open,
      high,
      low,
      close,
      ...tradedOf(bar, bar.sizeScale),
      cumulativeDelta: withoutNoise(carried + approximate(bar.cumulativeDelta, bar.sizeScale)),
      hasGap: bar.hasGap,
      rows: rowsOf(bar.footprint!, bar),
    };
  });
  return {
    ...stated,
    rowPrice: formatFixed(height, priceScale),
    isGrouped,
    bars: candles,
    profile: {
      pointOfControl: formatFixed(profile.pointOfControl, priceScale),
      valueAreaHigh: formatFixed(profile.valueAreaHigh, priceScale),
      valueAreaLow: formatFixed(profile.valueAreaLow, priceScale),
      hasGap: profile.hasGap,
      rows: rowsOf(profile.levels, profile),
    },
  };
}
