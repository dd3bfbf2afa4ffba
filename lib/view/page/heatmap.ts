import type { Picture } from "../picture.ts";
import type { Browser, Context, Element } from "./browser.ts";
import { drawAxes, drawDelta, drawShades, drawWithin, type Frame, xOf, yOf } from "./frame.ts";

export interface HeatFrame extends Frame {
  readonly picture: Picture;
}

export function heatFrame(frame: Omit<Frame, "low" | "high">, picture: Picture): HeatFrame {
  const low = picture.lowPrice - picture.rowPrice / 2;
  return { ...frame, picture, low, high: low + picture.rows * picture.rowPrice };
}

/** The time at a column's left edge. */
export function columnMs({ fromMs, toMs, columns }: Picture, column: number): number {
  return fromMs + (toMs - fromMs) * column / columns.length;
}

export function columnAt({ fromMs, toMs, columns }: Picture, ms: number): number {
  return Math.max(
    0,
    Math.min(columns.length - 1, Math.floor((ms - fromMs) / (toMs - fromMs) * columns.length)),
  );
}

export function columnsInBubble(frame: HeatFrame): number {
  return Math.max(1, Math.round(12 / (columnX(frame, 1) - columnX(frame, 0))));
}

/** The left edge of a column, which may be fractional. */
export function columnX(frame: HeatFrame, column: number): number {
  return xOf(frame, columnMs(frame.picture, column));
}

/** The heatmap at one pixel a cell, and the size that gets the brightest colour. */
export function heatImage(browser: Browser, { columns, rows }: Picture): { image: Element; most: number } {
  const stops = [[11, 15, 25], [19, 44, 84], [24, 96, 146], [86, 170, 196], [240, 226, 150], [255, 255, 255]];
  const sizes = columns.filter((_, i) => i % 5 === 0).flatMap(({ heat = [] }) => heat.filter(Boolean)).sort((
    a,
    b,
  ) => a - b);
  const most = sizes[Math.floor(sizes.length * 0.99)] ?? 1;
  const image = browser.document.createElement("canvas");
  [image.width, image.height] = [columns.length, rows];
  const pixels = image.getContext("2d").createImageData(columns.length, rows);
  columns.forEach(({ heat = [] }, x) =>
    heat.forEach((size, row) => {
      const shade = size && 0.5 + Math.min(0.999, (size / most) ** 0.7) * 4.5;
      const [from, to] = [stops[Math.floor(shade)], stops[Math.floor(shade) + 1]];
      pixels.data.set(
        [...from.map((part, i) => part + (to[i] - part) * (shade % 1)), 255],
        4 * ((rows - 1 - row) * columns.length + x),
      );
    })
  );
  image.getContext("2d").putImageData(pixels, 0, 0);
  return { image, most };
}

export function drawQuotes(context: Context, frame: HeatFrame): void {
  for (const [side, colour] of [["bids", "#3ddc97"], ["asks", "#ff6b81"]] as const) {
    context.beginPath();
    frame.picture.columns.forEach((column, i, all) => {
      const best = column[side]?.[0];
      if (!best) return;
      const y = yOf(frame, Number(best[0]));
      if (all[i - 1]?.[side]?.[0]) context.lineTo(columnX(frame, i), y);
      else context.moveTo(columnX(frame, i), y);
      context.lineTo(columnX(frame, i + 1), y);
    });
    context.strokeStyle = colour;
    context.lineWidth = 1.2;
    context.stroke();
  }
}

/** A bubble for each few pixels, with an area by volume and a slice for each aggressor. */
export function drawTrades(context: Context, frame: HeatFrame): void {
  const { columns } = frame.picture;
  const step = columnsInBubble(frame);
  const bubbles = [];
  for (let start = 0; start < columns.length; start += step) {
    const bubble = { volumes: [0, 0, 0], total: 0, x: 0, price: 0 };
    columns.slice(start, start + step).forEach(({ bought, sold, other, prices }, i) =>
      [bought, sold, other].forEach((size, side) => {
        bubble.volumes[side] += size;
        bubble.total += size;
        bubble.x += size * columnX(frame, start + i + 0.5);
        bubble.price += size * prices[side];
      })
    );
    if (bubble.total > 0) bubbles.push(bubble);
  }
  const most = Math.max(...bubbles.map(({ total }) => total));
  const mean = bubbles.reduce((sum, { total }) => sum + total, 0) / bubbles.length;
  for (const { volumes, total, x, price } of bubbles) {
    const radius = Math.max(2.5, 16 * Math.sqrt(total / Math.max(most, bubbles.length > 20 ? 8 * mean : 0)));
    const [centreX, centreY] = [x / total, yOf(frame, price / total)];
    let angle = -Math.PI / 2;
    volumes.forEach((size, side) => {
      context.beginPath();
      context.moveTo(centreX, centreY);
      context.arc(centreX, centreY, radius, angle, angle += 2 * Math.PI * size / total);
      context.fillStyle = ["#22c983e6", "#f4475fe6", "#aab3c5e6"][side];
      context.fill();
    });
    context.beginPath();
    context.arc(centreX, centreY, radius, 0, 2 * Math.PI);
    context.strokeStyle = "#0b0f19";
    context.lineWidth = 1;
    context.stroke();
  }
}

export function drawHeatmap(context: Context, frame: HeatFrame, heat: Element): void {
  const { picture } = frame;
  drawWithin(context, frame, 0, frame.priceBottom, () => {
    const left = columnX(frame, 0);
    context.drawImage(heat, left, 0, columnX(frame, picture.columns.length) - left, frame.priceBottom);
    drawQuotes(context, frame);
    drawTrades(context, frame);
  });
  drawDelta(
    context,
    frame,
    picture.columns.map((
      { cumulativeDelta },
      i,
    ) => [columnMs(picture, i), columnMs(picture, i + 1), cumulativeDelta]),
  );
  drawShades(context, frame, picture, "#0b0f19c0");
  drawAxes(context, frame, picture.priceDecimals, 10 ** -picture.priceDecimals);
}
