import type { Candle, Footprint } from "../footprint.ts";
import type { Context } from "./browser.ts";
import {
  drawAxes,
  drawDelta,
  drawLabel,
  drawShades,
  drawTimeAxis,
  drawWithin,
  type Frame,
  xOf,
  yOf,
} from "./frame.ts";
import { compact } from "./text.ts";

export interface FootprintFrame extends Frame {
  readonly footprint: Footprint;
  /** The bars in view. */
  readonly bars: Candle[];
  readonly rowHeight: number;
}

/** Widens a span as the footprint's own was, so that whole bars are in view, and fits the prices to them. */
export function footprintFrame(plot: Omit<Frame, "low" | "high">, footprint: Footprint): FootprintFrame {
  const [startMs, endMs] = footprint.span;
  const share = Math.min(1, (plot.toMs - plot.fromMs) / (endMs - startMs));
  const fromMs = plot.fromMs - (startMs - footprint.fromMs) * share;
  const toMs = plot.toMs + (footprint.toMs - endMs) * share;
  const bars = footprint.bars.filter((bar) => bar.toMs > fromMs && bar.fromMs < toMs);
  const prices = bars.flatMap(({ rows }) => [rows[0], rows.at(-1)!].map(({ price }) => Number(price)));
  const [least, most] = prices.length > 0 ? [Math.min(...prices), Math.max(...prices)] : [0, 0];
  const rowPrice = Number(footprint.rowPrice);
  const half = Math.max((most - least) / 2 + 2 * rowPrice, 10 * rowPrice);
  // The volume and the delta of each bar have two lines beneath the prices.
  const priceBottom = plot.priceBottom - 40;
  const [low, high] = [(least + most) / 2 - half, (least + most) / 2 + half];
  return {
    ...plot,
    fromMs,
    toMs,
    low,
    high,
    priceBottom,
    footprint,
    bars,
    rowHeight: priceBottom * rowPrice / (high - low),
  };
}

/** A row is drawn around its lowest price, so a price within it is drawn on that row. */
export function rowYOf(frame: FootprintFrame, price: string): number {
  const rowPrice = Number(frame.footprint.rowPrice);
  return yOf(frame, Math.floor(Number(price) / rowPrice + 1e-6) * rowPrice);
}

/** A thin candle, and beside it each row's volume: sold on the left and bought on the right. */
export function drawCandle(context: Context, frame: FootprintFrame, bar: Candle, most: number): void {
  const { rowHeight } = frame;
  const [left, right] = [xOf(frame, bar.fromMs), xOf(frame, bar.toMs)];
  const body = Math.max(1, Math.min(6, (right - left) / 5));
  const [open, high, low, close] = [bar.open, bar.high, bar.low, bar.close].map((price) =>
    rowYOf(frame, price)
  );
  context.fillStyle = Number(bar.close) >= Number(bar.open) ? "#22c983" : "#f4475f";
  context.fillRect(left + 1.5 + body / 2, high - rowHeight / 2, 1, low - high + rowHeight);
  context.fillRect(left + 2, Math.min(open, close) - 1.5, body, Math.abs(open - close) + 3);
  const start = left + body + 4;
  const half = Math.max(0.5, (right - start - 2) / 2);
  const busiest = bar.rows.reduce((best, row) => Number(row.volume) > Number(best.volume) ? row : best);
  const height = Math.max(1, rowHeight - 1);
  for (const row of bar.rows) {
    const y = yOf(frame, Number(row.price));
    const sizes = [Number(row.sellVolume), Number(row.buyVolume)];
    context.fillStyle = "#161d2e";
    context.fillRect(start, y - height / 2, 2 * half, height);
    sizes.forEach((size, side) => {
      context.fillStyle = `rgb(${side ? "24 170 110" : "226 60 84"} / ${
        size && 0.12 + 0.75 * (size / most) ** 0.6
      })`;
      context.fillRect(start + side * half, y - height / 2, half, height);
      if (rowHeight < 11 || half < 27) return;
      const colour = size > sizes[1 - side] ? "#fff" : size > 0 ? "#b4bdd0" : "#56617a";
      drawLabel(
        context,
        fitted(size, half - 4),
        start + half + (side ? 3 : -3),
        y + 0.5,
        colour,
        side ? "left" : "right",
      );
    });
    if (row !== busiest || half < 8) continue;
    context.strokeStyle = "#f0e296";
    context.lineWidth = 1;
    context.strokeRect(start, y - height / 2, 2 * half, height);
  }
}

/** A size with as many digits as a cell has room for. The tooltip has them all. */
export function fitted(size: number, width: number): string {
  const texts = [
    String(size),
    ...[4, 3, 2, 1].map((digits) =>
      size.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: digits })
    ),
  ]
    .map((text) => text.replace(/^0\./, "."));
  return texts.find((text) => text.length * 6.6 <= width) ?? "~0";
}

/** The profile, to the right of the price axis. The value area is brighter, and the point of control is a line. */
export function drawProfile(context: Context, frame: FootprintFrame): void {
  const { profile } = frame.footprint;
  if (!profile) return;
  const [left, width, height] = [frame.width + 88, 135, Math.max(1, frame.rowHeight - 1)];
  const most = Math.max(...profile.rows.map(({ volume }) => Number(volume))) || 1;
  const [top, control, bottom] = [profile.valueAreaHigh, profile.pointOfControl, profile.valueAreaLow].map((
    price,
  ) => rowYOf(frame, price));
  for (const { price, volume, sellVolume, buyVolume } of profile.rows) {
    const y = yOf(frame, Number(price));
    if (y < 0 || y > frame.priceBottom) continue;
    const alpha = y > top - 0.5 && y < bottom + 0.5 ? "e0" : "60";
    let x = left;
    [sellVolume, buyVolume, Number(volume) - Number(sellVolume) - Number(buyVolume)].forEach((size, side) => {
      context.fillStyle = ["#e23c54", "#18aa6e", "#8793ab"][side] + alpha;
      context.fillRect(x, y - height / 2, width * Number(size) / most, height);
      x += width * Number(size) / most;
    });
    if (frame.rowHeight >= 11) drawLabel(context, compact(Number(volume)), x + 4, y, "#aab3c5");
  }
  context.strokeStyle = "#f0e296";
  if (control < frame.priceBottom) context.strokeRect(left - 1, control - height / 2, width + 56, height);
  [
    `Volume profile${profile.hasGap ? " (has a gap)" : ""}`,
    `value area high  ${profile.valueAreaHigh}`,
    `point of control ${profile.pointOfControl}`,
    `value area low   ${profile.valueAreaLow}`,
  ].forEach((text, i) =>
    drawLabel(context, text, left, frame.deltaTop + 12 + 18 * i, i === 2 ? "#f0e296" : "#aab3c5")
  );
}

export function drawFootprint(context: Context, frame: FootprintFrame): void {
  const { footprint, bars, priceBottom } = frame;
  const most = bars.flatMap(({ rows }) => rows).reduce(
    (best, row) => Math.max(best, Number(row.buyVolume), Number(row.sellVolume)),
    0,
  );
  drawShades(context, frame, footprint, "#0000");
  if (bars.length === 0) {
    drawLabel(context, "No trades in this range", frame.width / 2, priceBottom / 2, "#aab3c5", "center");
    return drawTimeAxis(context, frame);
  }
  context.font = "11px ui-monospace, Menlo, Consolas, monospace";
  drawWithin(context, frame, 0, frame.deltaTop, () => {
    for (const bar of bars) {
      drawCandle(context, frame, bar, most);
      const [left, right] = [xOf(frame, bar.fromMs), xOf(frame, bar.toMs)];
      if (right - left < 48) continue;
      const [x, delta] = [(left + right) / 2, Number(bar.delta)];
      drawLabel(
        context,
        compact(Number(bar.volume)),
        x,
        priceBottom + 12,
        bar.hasGap ? "#ffb02e" : "#d7deeb",
        "center",
      );
      drawLabel(
        context,
        (delta > 0 ? "+" : "") + compact(delta),
        x,
        priceBottom + 29,
        delta < 0 ? "#ff8597" : "#55e0a6",
        "center",
      );
    }
  });
  drawProfile(context, frame);
  context.font = "12px ui-monospace, Menlo, Consolas, monospace";
  ["volume", "delta"].forEach((text, i) =>
    drawLabel(context, text, frame.width + 8, priceBottom + 12 + 17 * i, "#8793ab")
  );
  drawDelta(
    context,
    frame,
    bars.map((bar, i) => [bar.fromMs, bars[i + 1]?.fromMs ?? bar.toMs, bar.cumulativeDelta]),
  );
  drawAxes(context, frame, footprint.rowPrice.split(".")[1]?.length ?? 0, Number(footprint.rowPrice));
}
