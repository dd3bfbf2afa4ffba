import type { Levels } from "../book/levels.ts";
import { approximate, formatFixed } from "../core/decimal.ts";
import { nameOf, STREAMS } from "../core/events.ts";
import { extentOfStream, withView } from "../persist/internal.ts";
import { Grid } from "./grid.ts";
import type { Column, LadderSide, Picture, PictureRequest } from "./picture.ts";
import { sampleBooks } from "./sample_books.ts";
import { sampleTrades } from "./sample_trades.ts";
import type { Subject } from "./subject.ts";
import { extentOf, shadesOf, spanWithin, zoneAround } from "./timeline.ts";

const LADDER_LEVELS = 14;
const HEAT_LEVELS = 2000;
/** The price axis reaches at least this many levels into a typical book. */
const CONTEXT_LEVELS = 25;

/** A book, copied for drawing: for each side, price and size in turn. */
interface Sketch {
  readonly sides: Float64Array[];
  readonly ladders: LadderSide[];
  readonly priceScale: number;
}

function sketchOf({ sides, priceScale, sizeScale }: Levels): Sketch {
  const [priceUnit, sizeUnit] = [approximate(1, priceScale), approximate(1, sizeScale)];
  return {
    priceScale,
    sides: sides.map((ladder) => {
      const flat = new Float64Array(2 * Math.min(ladder.depth, HEAT_LEVELS));
      for (let rank = 0; 2 * rank < flat.length; rank++) {
        flat[2 * rank] = Number(ladder.priceAt(rank)) * priceUnit;
        flat[2 * rank + 1] = Number(ladder.sizeAt(rank)) * sizeUnit;
      }
      return flat;
    }),
    ladders: sides.map((ladder) =>
      Array.from({ length: Math.min(ladder.depth, LADDER_LEVELS) }, (_, rank) => [
        formatFixed(ladder.priceAt(rank), priceScale),
        formatFixed(ladder.sizeAt(rank), sizeScale),
      ])
    ),
  };
}

/** The decimals of the book's prices, or else of the trades'. The index has none, and then five digits are shown. */
function priceDecimalsOf(sketches: readonly Sketch[], trades: ReturnType<typeof sampleTrades>): number {
  const book = sketches.findLast(({ sides }) => sides.some((side) => side.length > 0));
  const most = Math.max(...trades.columns.flatMap(({ prices }) => prices.map(Math.abs)));
  return book?.priceScale ?? trades.priceScale ?? Math.max(2, 4 - Math.floor(Math.log10(most || 100)));
}

/** The price axis: where the market was, with room for the book around it. Books hold absurd prices, so medians count. */
function priceAxis(
  sketches: readonly Sketch[],
  columns: readonly Column[],
  priceDecimals: number,
  request: PictureRequest,
): Pick<Picture, "lowPrice" | "rowPrice" | "rows"> {
  const sides = [...new Set(sketches)].flatMap((sketch) => sketch.sides).filter((side) => side.length > 0);
  const traded = columns.flatMap(({ bought, sold, other, prices }) =>
    prices.filter((_, i) => [bought, sold, other][i] > 0)
  );
  const seen = [...sides.map((side) => side[0]), ...traded];
  const [low, high] = seen.length > 0 ? [Math.min(...seen), Math.max(...seen)] : [0, 1];
  const reaches = sides.map((side) => Math.abs(side[Math.min(side.length - 2, 2 * CONTEXT_LEVELS)] - side[0]))
    .sort((a, b) => a - b);
  let tick = Infinity;
  for (const side of sides) {
    for (let i = 2; i < Math.min(side.length, 200); i += 2) {
      tick = Math.min(tick, Math.abs(side[i] - side[i - 2]));
    }
  }
  const unit = 10 ** -priceDecimals;
  if (!(tick > 0 && tick < Infinity)) tick = unit * Math.max(1, Math.round((high - low) / 50 / unit));
  const reach = Math.min(reaches[reaches.length >> 1] ?? 0, Math.max(Math.abs(high) / 100, 8 * tick));
  const half = ((high - low) / 2 + Math.max(reach, (high - low) / 8, 4 * tick)) * request.priceZoom;
  const rowPrice = tick * Math.ceil(2 * half / tick / request.rows);
  // Rows are centred on real prices, whatever the tick.
  const anchor = sides[0]?.[0] ?? Math.round(low / unit) * unit;
  const lowPrice = anchor + Math.floor(((low + high) / 2 - half - anchor) / rowPrice) * rowPrice;
  return { lowPrice, rowPrice, rows: Math.ceil(2 * half / rowPrice) + 2 };
}

function heatOf({ sides }: Sketch, { lowPrice, rowPrice, rows }: ReturnType<typeof priceAxis>): number[] {
  const heat = new Array<number>(rows).fill(0);
  for (const side of sides) {
    for (let i = 0; i < side.length; i += 2) {
      const row = Math.round((side[i] - lowPrice) / rowPrice + 1e-6);
      if (row >= 0 && row < rows) heat[row] += side[i + 1];
    }
  }
  return heat.map((size) => size && Number(size.toPrecision(3)));
}

/** Reduces a span of a stored symbol to a picture. */
export function pictureOf({ folder, base, calendar }: Subject, request: PictureRequest): Picture {
  return withView(folder, (view) => {
    const { firstMs, lastMs } = extentOf(view, base);
    const [fromMs, toMs] = spanWithin({ firstMs, lastMs }, request);
    const grid = new Grid(fromMs, toMs, request.columns, base);
    const { books, isSampled } = sampleBooks(view, grid, sketchOf);
    const trades = sampleTrades(view, grid, calendar);
    const priceDecimals = priceDecimalsOf(books, trades);
    const axis = priceAxis(books, trades.columns, priceDecimals, request);
    trades.columns.forEach((column, i) => {
      if (books[i].sides.every((side) => side.length === 0)) return;
      column.heat = books[i] === books[i - 1] ? trades.columns[i - 1].heat : heatOf(books[i], axis);
      [column.bids, column.asks] = books[i].ladders;
    });
    const title = nameOf(folder.id);
    return {
      title,
      streams: STREAMS.filter((stream) => extentOfStream(view, stream)),
      firstMs,
      lastMs,
      fromMs,
      toMs,
      ...axis,
      priceDecimals,
      columns: trades.columns,
      ...shadesOf(view, base, calendar, [fromMs, toMs]),
      zone: zoneAround(calendar.zone, [firstMs, lastMs]),
      clock: base,
      isSampled: isSampled || trades.isSampled,
    };
  });
}
