import type { Levels } from "../book/levels.ts";
import { concerns, type Coverage, earliest, latest, spanOfGap } from "../core/coverage.ts";
import { approximate, formatFixed } from "../core/decimal.ts";
import { OrderflowError } from "../core/errors.ts";
import { nameOf, STREAMS } from "../core/events.ts";
import { Spans } from "../core/spans.ts";
import { msOf, type TimeBase } from "../core/time.ts";
import {
  extentOfStream,
  readCoverage,
  type SymbolFolder,
  type SymbolView,
  withView,
} from "../persist/internal.ts";
import type { Column, LadderSide, Picture, PictureRequest } from "./picture.ts";
import { Grid, sampleBooks, sampleTrades } from "./sampling.ts";

const LADDER_LEVELS = 14;
const HEAT_LEVELS = 2000;
/** The price axis reaches at least this many levels into a typical book. */
const CONTEXT_LEVELS = 25;
/** The two streams never begin or end at the very same moment, and that is not worth drawing. */
const SHORTEST_SHADE_NS = 1_000_000_000n;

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

/** The price axis: where the market was, with room for the book around it. Books hold absurd prices, so medians count. */
function priceAxis(
  sketches: readonly Sketch[],
  columns: readonly Column[],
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
  if (!(tick > 0 && tick < Infinity)) {
    tick = Math.max((high - low) / 50, 10 ** -(sketches.at(-1)?.priceScale ?? 2));
  }
  const reach = Math.min(reaches[reaches.length >> 1] ?? 0, Math.max(Math.abs(high) / 100, 8 * tick));
  const half = ((high - low) / 2 + Math.max(reach, (high - low) / 8, 4 * tick)) * request.priceZoom;
  const rowPrice = tick * Math.ceil(2 * half / tick / request.rows);
  // Rows are centred on real prices, whatever the tick.
  const anchor = sides[0]?.[0] ?? low;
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

/** The span of a symbol's events. */
export function extentOf(
  view: SymbolView,
  base: TimeBase,
): { firstMs: number; lastMs: number } {
  const ends = STREAMS.flatMap((stream) => extentOfStream(view, stream) ?? []);
  if (latest(ends)[base] === 0n) {
    throw new OrderflowError(
      `${nameOf(view.folder.id)} has no events with times, so there is nothing to draw.`,
    );
  }
  return { firstMs: msOf(earliest(ends)[base]), lastMs: msOf(latest(ends)[base]) + 1 };
}

/** What to shade: each gap, and the time before a stream's first evidence or after its last. */
function shadesOf(coverage: Coverage, base: TimeBase): Picture["gaps"] {
  const shades = coverage.gaps.map((gap) => ({ span: spanOfGap(gap, base), cause: gap.cause }));
  for (const stream of coverage.streams) {
    const stated = new Spans();
    for (const gap of coverage.gaps) if (concerns(gap, stream)) stated.add(spanOfGap(gap, base));
    for (const span of coverage.uncovered(stream, base).flatMap((part) => stated.outside(part))) {
      if (span[1] - span[0] >= SHORTEST_SHADE_NS) shades.push({ span, cause: `no evidence for ${stream}` });
    }
  }
  return shades.map(({ span: [from, to], cause }) => ({
    fromMs: Number(from) / 1e6,
    toMs: Number(to) / 1e6,
    cause,
  }));
}

/** Reduces a span of a stored symbol to a picture. */
export function pictureOf(folder: SymbolFolder, base: TimeBase, request: PictureRequest): Picture {
  return withView(folder, (view) => {
    const { firstMs, lastMs } = extentOf(view, base);
    const fromMs = Math.floor(Math.min(Math.max(request.fromMs ?? firstMs, firstMs), lastMs - 1));
    const toMs = Math.ceil(Math.max(Math.min(request.toMs ?? lastMs, lastMs), fromMs + 1));
    const grid = new Grid(fromMs, toMs, request.columns, base);
    const { books, isSampled } = sampleBooks(view, grid, sketchOf);
    const trades = sampleTrades(view, grid);
    const axis = priceAxis(books, trades.columns, request);
    trades.columns.forEach((column, i) => {
      if (books[i].sides.every((side) => side.length === 0)) return;
      column.heat = books[i] === books[i - 1] ? trades.columns[i - 1].heat : heatOf(books[i], axis);
      [column.bids, column.asks] = books[i].ladders;
    });
    const gaps = shadesOf(readCoverage(folder), base)
      .map((gap) => ({ ...gap, toMs: Math.min(gap.toMs, lastMs) }))
      .filter((gap) => gap.fromMs <= toMs && gap.toMs >= fromMs);
    const priceDecimals = Math.max(books.at(-1)!.priceScale, books.at(-1)!.sides[0].length > 0 ? 0 : 2);
    const title = nameOf(folder.id);
    return {
      title,
      firstMs,
      lastMs,
      fromMs,
      toMs,
      ...axis,
      priceDecimals,
      columns: trades.columns,
      gaps,
      isSampled: isSampled || trades.isSampled,
    };
  });
}
