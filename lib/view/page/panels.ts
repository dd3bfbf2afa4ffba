import type { PriceRow } from "../footprint.ts";
import type { Picture, Shades } from "../picture.ts";
import type { Point } from "../point.ts";
import type { Browser } from "./browser.ts";
import type { FootprintFrame } from "./candles.ts";
import { type Frame, msAtX, priceAtY } from "./frame.ts";
import { columnAt, columnMs, columnsInBubble, type HeatFrame } from "./heatmap.ts";
import { compact, type Line, plain, showLines, wallSpan, zonedTime } from "./text.ts";

export interface Cursor {
  readonly x: number;
  readonly y: number;
}

/** The ladder of one column. */
export function showLadder(browser: Browser, picture: Picture, index: number): void {
  const { bids = [], asks = [], bought, sold, cumulativeDelta } = picture.columns[index];
  const most = Math.max(...[...bids, ...asks].map(([, size]) => Number(size)));
  const spread = bids[0] && asks[0]
    ? (Number(asks[0][0]) - Number(bids[0][0])).toFixed(picture.priceDecimals)
    : "";
  showLines(browser, "ladder", [
    ...asks.map(([price, size]): Line => ["ask", price, size, Number(size) / most]).reverse(),
    ["spread", spread ? "spread" : "no quotes", spread],
    ...bids.map(([price, size]): Line => ["bid", price, size, Number(size) / most]),
  ]);
  browser.document.getElementById("moment").textContent = zonedTime(
    picture.zone,
    columnMs(picture, index + 1),
  );
  showLines(
    browser,
    "flow",
    !picture.streams.includes("trades") ? [["dim", "no trades are recorded", ""]] : [
      ["", "bought", compact(bought)],
      ["", "sold", compact(sold)],
      ["", "cumulative delta", plain(cumulativeDelta)],
    ],
  );
}

/** Why the time at the cursor is shaded. A short gap is drawn wider than it is, so a near miss counts. */
export function shadeLines(frame: Frame, { gaps, closed }: Shades, x: number): Line[] {
  const [before, ms, after] = [x - 2, x, x + 1].map((each) => msAtX(frame, each));
  const lines = gaps.filter(({ fromMs, toMs }) => fromMs <= after && toMs >= before).slice(0, 3).flatMap((
    gap,
  ): Line[] => [
    ["gap", "gap", gap.cause],
    ["gap", "", wallSpan(frame.zone, gap.fromMs, gap.toMs)],
  ]);
  const isClosed = closed.some(([fromMs, toMs]) => fromMs <= ms && ms < toMs);
  return isClosed ? [...lines, ["dim", "outside the session", ""]] : lines;
}

/** The heatmap's cell at the cursor, and the columns of the bubble there. */
export function cellAt(frame: HeatFrame, { x, y }: Cursor) {
  const { picture } = frame;
  const index = columnAt(picture, msAtX(frame, x));
  const step = columnsInBubble(frame);
  const first = index - index % step;
  const row = Math.round(
    (priceAtY(frame, Math.min(y, frame.priceBottom - 1)) - picture.lowPrice) / picture.rowPrice,
  );
  const price = picture.lowPrice + row * picture.rowPrice;
  const [low, high] = [-0.5, 0.5].map((half) => price + (half - 1e-6) * picture.rowPrice);
  const [from, to] = [first, Math.min(first + step, picture.columns.length)].map((i) => columnMs(picture, i));
  const query = { at: Math.floor(columnMs(picture, index + 1)), from, to, low, high };
  return {
    column: picture.columns[index],
    bubble: picture.columns.slice(first, first + step),
    row,
    price,
    query,
  };
}

/** Without the server's `point`, the tooltip has what the picture holds, and marks what is rounded. */
export function heatTip(frame: HeatFrame, cursor: Cursor, point: Point | undefined): Line[] {
  const { picture, zone } = frame;
  const { column, bubble, row, price, query } = cellAt(frame, cursor);
  const resting: Line[] = [];
  if (point) {
    for (const { side, low, high, size } of point.resting) {
      resting.push([side, `${side} ${low === high ? low : `${low} to ${high}`}`, size]);
    }
  } else {
    for (const [side, levels = []] of [["ask", column.asks], ["bid", column.bids]] as const) {
      for (const [at, size] of levels) {
        if (Number(at) >= query.low && Number(at) < query.high) resting.push([side, `${side} ${at}`, size]);
      }
    }
    if (resting.length !== 1 && column.heat?.[row]) {
      resting.push(["", "resting in this row", `about ${plain(column.heat[row])}`]);
    }
  }
  const sumOf = (key: "bought" | "sold" | "other"): string =>
    point?.traded?.[key] ??
      (picture.isSampled ? "about " : "") + plain(bubble.reduce((sum, each) => sum + each[key], 0));
  const { count = 0, largest = [] } = point?.traded ?? {};
  const traded: Line[] = [
    ["part", "trades", wallSpan(zone, query.from, query.to)],
    ["bid", "bought", sumOf("bought")],
    ["ask", "sold", sumOf("sold")],
    ...sumOf("other") === "0" ? [] : [["", "side unknown", sumOf("other")] as const],
    ...count > largest.length ? [["dim", `the largest of ${count}`, ""] as const] : [],
    ...largest.map((
      { time, side, price, size },
    ): Line => ["dim", /T([\d:.]+)/.exec(time)![1], `${side} ${size} at ${price}`]),
    ["part", "cumulative delta", (picture.isSampled ? "about " : "") + plain(column.cumulativeDelta)],
  ];
  const noOrders = picture.streams.includes("book") ? "nothing rests here" : "no book is recorded";
  return [
    ["head", zonedTime(zone, query.at), ""],
    ["", "price", price.toFixed(picture.priceDecimals)],
    ...resting.length > 0 ? resting : [["dim", noOrders, ""] as const],
    ...picture.streams.includes("trades") ? traded : [["part", "no trades are recorded", ""] as const],
    ...shadeLines(frame, picture, cursor.x),
  ];
}

export function footprintTip(frame: FootprintFrame, { x, y }: Cursor): Line[] {
  const { footprint } = frame;
  const rowLines = (rows: PriceRow[] = []): Line[] => {
    const row = y < frame.priceBottom &&
      rows.find(({ price }) =>
        Math.abs(Number(price) - priceAtY(frame, y)) <= Number(footprint.rowPrice) / 2
      );
    if (!row) return [];
    return [
      ["", footprint.isGrouped ? `row of ${footprint.rowPrice} from` : "price", row.price],
      ["bid", "bought", row.buyVolume],
      ["ask", "sold", row.sellVolume],
      ["", "volume", row.volume],
      ["", "trades", String(row.trades)],
    ];
  };
  if (x > frame.width) {
    const lines = rowLines(footprint.profile?.rows);
    return lines.length > 0 ? [["head", "Volume profile", ""], ...lines] : [];
  }
  const ms = msAtX(frame, x);
  const bar = frame.bars.find(({ fromMs, toMs }) => fromMs <= ms && ms < toMs);
  if (!bar) return [["head", zonedTime(frame.zone, ms), ""], ...shadeLines(frame, footprint, x)];
  return [
    ["head", zonedTime(frame.zone, bar.fromMs), footprint.interval],
    ...rowLines(bar.rows),
    ...(["open", "high", "low", "close"] as const).map((key, i): Line => [i ? "" : "part", key, bar[key]]),
    ["", "bar's volume", bar.volume],
    ["", "bar's delta", bar.delta],
    ["", "cumulative delta", plain(bar.cumulativeDelta)],
    ...bar.hasGap ? [["gap", "trades may be missing", ""] as const] : [],
    ...shadeLines(frame, footprint, x),
  ];
}

/** Puts the tooltip beside the cursor, on the side that has room. */
export function showTip(
  browser: Browser,
  canvas: { clientWidth: number; clientHeight: number },
  cursor: Cursor | undefined,
  lines: Line[],
): void {
  const tip = browser.document.getElementById("tip");
  tip.hidden = lines.length === 0;
  showLines(browser, "tip", lines);
  if (!cursor) return;
  const fitsRight = cursor.x + 18 + tip.clientWidth < canvas.clientWidth;
  tip.style.setProperty(
    "left",
    `${fitsRight ? cursor.x + 18 : Math.max(0, cursor.x - 18 - tip.clientWidth)}px`,
  );
  tip.style.setProperty(
    "top",
    `${Math.max(0, Math.min(cursor.y + 18, canvas.clientHeight - tip.clientHeight - 6))}px`,
  );
}
