import type { Shades, Zone } from "../picture.ts";
import type { Context } from "./browser.ts";
import { compact, wallTime } from "./text.ts";

/** Where things are on the canvas, and which times and prices it shows. */
export interface Frame {
  readonly zone: Zone;
  readonly fromMs: number;
  readonly toMs: number;
  readonly low: number;
  readonly high: number;
  readonly width: number;
  /** The bottom of the prices, and the band of the delta beneath them. */
  readonly priceBottom: number;
  readonly deltaTop: number;
  readonly deltaBottom: number;
}

export function xOf(frame: Frame, ms: number): number {
  return (ms - frame.fromMs) / (frame.toMs - frame.fromMs) * frame.width;
}

export function msAtX(frame: Frame, x: number): number {
  return frame.fromMs + (frame.toMs - frame.fromMs) * x / frame.width;
}

export function yOf({ low, high, priceBottom }: Frame, price: number): number {
  return priceBottom * (high - price) / (high - low);
}

export function priceAtY({ low, high, priceBottom }: Frame, y: number): number {
  return high - (high - low) * y / priceBottom;
}

export function drawWithin(
  context: Context,
  frame: Frame,
  top: number,
  bottom: number,
  draw: () => void,
): void {
  context.save();
  context.beginPath();
  context.rect(0, top, frame.width, bottom - top);
  context.clip();
  draw();
  context.restore();
}

export function drawLabel(
  context: Context,
  text: string,
  x: number,
  y: number,
  colour: string,
  align = "left",
): void {
  context.fillStyle = colour;
  context.textAlign = align;
  context.fillText(text, x, y);
}

/** The scale fits the values in view, which may be far from 0. */
export function drawDelta(
  context: Context,
  frame: Frame,
  steps: [fromMs: number, toMs: number, delta: number][],
): void {
  const seen = steps.filter(([fromMs, toMs]) => toMs > frame.fromMs && fromMs < frame.toMs);
  const deltas = seen.length > 0 ? seen.map(([, , delta]) => delta) : [0];
  const [low, high] = [Math.min(...deltas), Math.max(...deltas)];
  const y = (delta: number): number =>
    frame.deltaBottom - 10 -
    (high > low ? (delta - low) / (high - low) : 0.5) * (frame.deltaBottom - frame.deltaTop - 34);
  const zeroY = Math.max(
    frame.deltaTop,
    Math.min(frame.deltaBottom, high > low ? y(0) : y(low) + 1e3 * Math.sign(low)),
  );
  drawWithin(context, frame, frame.deltaTop, frame.deltaBottom, () => {
    context.beginPath();
    for (const [fromMs, toMs, delta] of seen) {
      const [left, right] = [fromMs, toMs].map((ms) => Math.round(xOf(frame, ms)));
      context.fillStyle = delta >= 0 ? "#22c98338" : "#f4475f38";
      context.fillRect(left, zeroY, right - left, y(delta) - zeroY);
      for (const x of [left, right]) context.lineTo(x, y(delta));
    }
    context.strokeStyle = "#d7deeb";
    context.lineWidth = 1.2;
    context.stroke();
    drawLabel(context, "Cumulative delta", 8, frame.deltaTop + 11, "#aab3c5");
  });
  const hasZero = low < 0 && high > 0 && Math.min(y(low) - y(0), y(0) - y(high)) > 14;
  for (const delta of new Set([low, high, hasZero ? 0 : low])) {
    drawLabel(context, compact(delta), frame.width + 8, y(delta), "#8793ab");
  }
}

/** Gaps in amber, and the hours outside the session in grey. `veil` dims what lies under them. */
export function drawShades(context: Context, frame: Frame, { gaps, closed }: Shades, veil: string): void {
  const shade = (fromMs: number, toMs: number, colour: string): [left: number, width: number] => {
    const left = Math.max(0, xOf(frame, fromMs));
    const width = toMs < frame.fromMs ? 0 : Math.max(2, xOf(frame, toMs) - left);
    for (const fill of [veil, colour]) {
      context.fillStyle = fill;
      context.fillRect(left, 0, width, frame.deltaBottom);
    }
    return [left, width];
  };
  drawWithin(context, frame, 0, frame.deltaBottom, () => {
    for (const [fromMs, toMs] of closed) {
      const [left, width] = shade(fromMs, toMs, "#8793ab30");
      if (width > 150) drawLabel(context, "outside the session", left + 6, 32, "#aab3c5");
    }
    let labelledUpTo = -1;
    for (const { fromMs, toMs, cause } of gaps) {
      const [left, width] = shade(fromMs, toMs, "#ffb02e38");
      if (width === 0 || left < labelledUpTo) continue;
      const labelWidth = 7.3 * cause.length + 44;
      const x = Math.min(left, frame.width - labelWidth);
      labelledUpTo = x + labelWidth;
      context.fillStyle = "#0b0f19d0";
      context.fillRect(x, 3, labelWidth, 18);
      drawLabel(context, `gap: ${cause}`, x + 4, 12, "#ffb02e");
    }
  });
}

export function roundStep(rough: number): number {
  return [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((n) => n >= rough)!;
}

/** The marks are at round times of the zone's clocks, under each offset that the span has. */
export function drawTimeAxis(context: Context, frame: Frame): void {
  const dayMs = 86_400_000;
  const roughMs = (frame.toMs - frame.fromMs) * 120 / frame.width;
  const usualMs = [15, 30, 60, 120, 300, 600, 900, 1800, 3600, 10_800, 21_600, 43_200, 86_400]
    .map((seconds) => seconds * 1000).find((ms) => ms >= roughMs);
  const stepMs = roughMs <= 10_000
    ? Math.max(1, roundStep(roughMs))
    : usualMs ?? dayMs * roundStep(roughMs / dayMs);
  frame.zone.offsets.forEach(([sinceMs, offsetMs], i, all) => {
    const untilMs = Math.min(frame.toMs, all[i + 1]?.[0] ?? Infinity);
    const firstMs = Math.ceil((Math.max(sinceMs, frame.fromMs) + offsetMs) / stepMs) * stepMs - offsetMs;
    for (let ms = firstMs; ms < untilMs; ms += stepMs) {
      const time = wallTime(frame.zone, ms);
      const text = (ms + offsetMs) % dayMs === 0
        ? time.slice(0, 10)
        : time.slice(11, stepMs < 1000 ? 23 : stepMs < 60_000 ? 19 : 16);
      if (xOf(frame, ms) > 40) {
        drawLabel(context, text, xOf(frame, ms), frame.deltaBottom + 13, "#8793ab", "center");
      }
    }
  });
}

/** Prices are marked at multiples of `unit`. */
export function drawAxes(context: Context, frame: Frame, decimals: number, unit: number): void {
  const step = unit * Math.max(1, roundStep((frame.high - frame.low) * 34 / frame.priceBottom / unit));
  for (let n = Math.ceil(frame.low / step), marks = 0; n * step < frame.high && marks < 200; n++, marks++) {
    const y = yOf(frame, n * step);
    if (y > 6 && y < frame.priceBottom - 4) {
      drawLabel(context, (n * step).toFixed(decimals), frame.width + 8, y, "#8793ab");
    }
  }
  drawTimeAxis(context, frame);
  context.fillStyle = "#232c40";
  for (const y of [frame.priceBottom, frame.deltaTop - 1, frame.deltaBottom]) {
    context.fillRect(0, y, frame.width, 1);
  }
  context.fillRect(frame.width, 0, 1, frame.deltaBottom);
}
