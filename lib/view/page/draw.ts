import type { Picture } from "../picture.ts";
import type { Browser, Context, Element } from "./browser.ts";

// These functions run in the browser. The page gets their source text, so each may use only the
// others and its arguments.

/** Where things are on the canvas, and what span it shows. */
export interface ChartLayout {
  readonly picture: Picture;
  readonly fromMs: number;
  readonly toMs: number;
  readonly width: number;
  /** The bottom of the heatmap, and the band of the delta beneath it. */
  readonly heatBottom: number;
  readonly deltaTop: number;
  readonly deltaBottom: number;
}

export function xOf(frame: ChartLayout, ms: number): number {
  return (ms - frame.fromMs) / (frame.toMs - frame.fromMs) * frame.width;
}

/** The left edge of a column, which may be fractional. */
export function columnX(frame: ChartLayout, column: number): number {
  const { fromMs, toMs, columns } = frame.picture;
  return xOf(frame, fromMs + (toMs - fromMs) * column / columns.length);
}

export function yOf({ picture, heatBottom }: ChartLayout, price: number): number {
  return heatBottom * (1 - ((price - picture.lowPrice) / picture.rowPrice + 0.5) / picture.rows);
}

export function compact(value: number): string {
  return value.toLocaleString("en-US", {
    notation: Math.abs(value) >= 1e4 ? "compact" : "standard",
    maximumSignificantDigits: 4,
  });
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

export function drawQuotes(context: Context, frame: ChartLayout): void {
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
export function drawTrades(context: Context, frame: ChartLayout): void {
  const { columns } = frame.picture;
  const step = Math.max(1, Math.round(12 / (columnX(frame, 1) - columnX(frame, 0))));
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
    const radius = Math.max(2.5, 16 * Math.sqrt(total / Math.max(most, bubbles.length > 40 ? 8 * mean : 0)));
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

export function cumulativeDelta({ columns }: Picture): number[] {
  let sum = 0;
  return columns.map(({ bought, sold }) => sum += bought - sold);
}

/** Returns the labels for the axis beside it. */
export function drawDelta(context: Context, frame: ChartLayout): [y: number, text: string][] {
  const deltas = cumulativeDelta(frame.picture);
  const [low, high] = [Math.min(0, ...deltas), Math.max(0, ...deltas)];
  const y = (delta: number): number =>
    frame.deltaBottom - 8 - (delta - low) / (high - low || 1) * (frame.deltaBottom - frame.deltaTop - 30);
  deltas.forEach((delta, i) => {
    const [left, right] = [Math.round(columnX(frame, i)), Math.round(columnX(frame, i + 1))];
    context.fillStyle = delta >= 0 ? "#22c98340" : "#f4475f40";
    context.fillRect(left, y(0), right - left, y(delta) - y(0));
  });
  context.beginPath();
  deltas.forEach((delta, i) => [i, i + 1].forEach((edge) => context.lineTo(columnX(frame, edge), y(delta))));
  context.strokeStyle = "#d7deeb";
  context.lineWidth = 1.2;
  context.stroke();
  context.fillStyle = "#8793ab";
  context.textAlign = "left";
  context.fillText("Cumulative delta", 8, frame.deltaTop + 10);
  const ends = [low, high].filter((delta) => Math.abs(y(delta) - y(0)) > 14);
  return [0, ...ends].map((delta) => [y(delta), compact(delta)]);
}

export function drawGaps(context: Context, frame: ChartLayout): void {
  let labelledUpTo = -1;
  for (const { fromMs, toMs, cause } of frame.picture.gaps) {
    const left = Math.max(0, xOf(frame, fromMs));
    const width = Math.max(2, xOf(frame, toMs) - left);
    if (xOf(frame, toMs) < 0) continue;
    context.fillStyle = "#0b0f19c0";
    context.fillRect(left, 0, width, frame.deltaBottom);
    context.fillStyle = "#ffb02e38";
    context.fillRect(left, 0, width, frame.deltaBottom);
    if (left < labelledUpTo) continue;
    labelledUpTo = left + 130;
    context.fillStyle = "#0b0f19d0";
    context.fillRect(left, 3, 7 * cause.length + 44, 18);
    context.fillStyle = "#ffb02e";
    context.textAlign = "left";
    context.fillText(`gap: ${cause}`, left + 4, 12);
  }
}

export function drawAxes(context: Context, frame: ChartLayout, deltaLabels: [number, string][]): void {
  const { lowPrice, rowPrice, rows, priceDecimals } = frame.picture;
  const round = (rough: number): number =>
    [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((n) => n >= rough)!;
  context.fillStyle = "#8793ab";
  context.textAlign = "left";
  const priceStep = Math.max(10 ** -priceDecimals, round(rows * rowPrice * 48 / frame.heatBottom));
  for (let n = Math.ceil(lowPrice / priceStep); n * priceStep < lowPrice + rows * rowPrice; n++) {
    const y = yOf(frame, n * priceStep);
    if (y > 6 && y < frame.heatBottom - 4) {
      context.fillText((n * priceStep).toFixed(priceDecimals), frame.width + 8, y);
    }
  }
  for (const [y, text] of deltaLabels) context.fillText(text, frame.width + 8, y);
  const roughMs = (frame.toMs - frame.fromMs) * 120 / frame.width;
  const stepMs = [15, 30, 60, 120, 300, 600, 900, 1800, 3600, 10_800, 21_600, 43_200, 86_400].map((s) =>
    s * 1000
  ).find((ms) => ms >= roughMs);
  const timeStep = roughMs <= 10_000
    ? Math.max(1, round(roughMs))
    : stepMs ?? 86_400_000 * round(roughMs / 86_400_000);
  context.textAlign = "center";
  for (let ms = Math.ceil(frame.fromMs / timeStep) * timeStep; ms <= frame.toMs; ms += timeStep) {
    const iso = new Date(ms).toISOString();
    const text = ms % 86_400_000 === 0
      ? iso.slice(0, 10)
      : iso.slice(11, timeStep < 1000 ? 23 : timeStep < 60_000 ? 19 : 16);
    if (xOf(frame, ms) > 30) context.fillText(text, xOf(frame, ms), frame.deltaBottom + 13);
  }
  context.fillStyle = "#232c40";
  for (const y of [frame.heatBottom, frame.deltaBottom]) context.fillRect(0, y, frame.width, 1);
  context.fillRect(frame.width, 0, 1, frame.deltaBottom);
}

export function drawChart(
  context: Context,
  frame: ChartLayout,
  heat: Element,
  cursorX: number | undefined,
): void {
  context.font = "12px ui-monospace, Menlo, Consolas, monospace";
  context.textBaseline = "middle";
  context.imageSmoothingEnabled = false;
  const within = (top: number, bottom: number, draw: () => void): void => {
    context.save();
    context.beginPath();
    context.rect(0, top, frame.width, bottom - top);
    context.clip();
    draw();
    context.restore();
  };
  let deltaLabels: [number, string][] = [];
  within(0, frame.heatBottom, () => {
    const left = columnX(frame, 0);
    context.drawImage(heat, left, 0, columnX(frame, frame.picture.columns.length) - left, frame.heatBottom);
    drawQuotes(context, frame);
    drawTrades(context, frame);
  });
  within(frame.deltaTop, frame.deltaBottom, () => deltaLabels = drawDelta(context, frame));
  within(0, frame.deltaBottom, () => {
    drawGaps(context, frame);
    context.fillStyle = "#ffffff70";
    if (cursorX !== undefined) context.fillRect(cursorX, 0, 1, frame.deltaBottom);
  });
  drawAxes(context, frame, deltaLabels);
}

/** The ladder of one column. Every value goes in as text, never as markup. */
export function showLadder({ document }: Browser, picture: Picture, index: number): void {
  const { bids = [], asks = [], bought, sold } = picture.columns[index];
  const most = Math.max(...[...bids, ...asks].map(([, size]) => Number(size)));
  const line = (className: string, left: string, right: string, share = 0): Element => {
    const [row, ...cells] = ["div", "span", "span"].map((tag) => document.createElement(tag));
    [cells[0].textContent, cells[1].textContent, row.className] = [left, right, className];
    row.style.setProperty("--share", `${100 * share}%`);
    row.replaceChildren(...cells);
    return row;
  };
  const spread = bids[0] && asks[0]
    ? (Number(asks[0][0]) - Number(bids[0][0])).toFixed(picture.priceDecimals)
    : "";
  document.getElementById("ladder").replaceChildren(
    ...asks.map(([price, size]) => line("ask", price, size, Number(size) / most)).reverse(),
    line("spread", spread ? "spread" : "no quotes", spread),
    ...bids.map(([price, size]) => line("bid", price, size, Number(size) / most)),
  );
  const ms = picture.fromMs + (picture.toMs - picture.fromMs) * (index + 1) / picture.columns.length;
  const gap = picture.gaps.find(({ fromMs, toMs }) => fromMs <= ms && ms <= toMs);
  document.getElementById("moment").textContent = `${
    new Date(ms).toISOString().replace("T", " ").slice(0, 23)
  } UTC`;
  document.getElementById("flow").replaceChildren(
    line("", "bought", compact(bought)),
    line("", "sold", compact(sold)),
    line("", "cumulative delta", compact(cumulativeDelta(picture)[index])),
    ...gap ? [line("gap", "in a gap", gap.cause)] : [],
  );
}
