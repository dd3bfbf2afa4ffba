import { Flow } from "../analytics/flow.ts";
import { add, approximate, type Exact, formatDecimal, formatFixed, shift } from "../core/decimal.ts";
import { ASK, BID } from "../core/row.ts";
import { formatTimeIn, joinNs, msOn, nsOn } from "../core/time.ts";
import { bookAt, type SymbolView, withView } from "../persist/internal.ts";
import { forEachRowIn, Grid, isTooMuch } from "./grid.ts";
import type { Subject } from "./subject.ts";

/** What lies under the cursor, as exact decimal text. */
export interface Point {
  /** For each side with orders in the price row: their prices, highest last, and their whole size. */
  resting: { side: "bid" | "ask"; low: string; high: string; size: string }[];
  /** Absent where the trades are too many to read. */
  traded?: {
    count: number;
    bought: string;
    sold: string;
    other: string;
    largest: { time: string; side: "buy" | "sell" | "trade"; price: string; size: string }[];
  };
}

export interface PointRequest {
  /** The book's time, and the prices from `low` up to, but not at, `high`. */
  readonly atMs: number;
  readonly low: number;
  readonly high: number;
  /** The trades' times, likewise. */
  readonly fromMs: number;
  readonly toMs: number;
}

const LISTED_TRADES = 5;

function restingAt(view: SymbolView, { base }: Subject, { atMs, low, high }: PointRequest): Point["resting"] {
  const { sides, priceScale, sizeScale } = bookAt(view, joinNs(atMs, 0), base).book;
  return sides.flatMap((ladder, side) => {
    const prices: string[] = [];
    let size: Exact = 0;
    for (let rank = 0; rank < ladder.depth; rank++) {
      const price = approximate(ladder.priceAt(rank), priceScale);
      if (price < low || price >= high) continue;
      prices.push(formatFixed(ladder.priceAt(rank), priceScale));
      size = add(size, ladder.sizeAt(rank));
    }
    if (prices.length === 0) return [];
    if (side === BID) prices.reverse();
    return {
      side: side === BID ? "bid" : "ask",
      low: prices[0],
      high: prices.at(-1)!,
      size: formatDecimal(size, sizeScale),
    };
  });
}

function tradedIn(
  view: SymbolView,
  { base, calendar }: Subject,
  { fromMs, toMs }: PointRequest,
): Point["traded"] {
  const grid = new Grid(Math.floor(fromMs), Math.ceil(toMs), 1, base);
  if (isTooMuch(view, "trades", grid)) return undefined;
  const [fromNs, toNs] = [fromMs, toMs].map((ms) => joinNs(Math.floor(ms), Math.round(ms % 1 * 1e6)));
  const flow = new Flow();
  const largest: NonNullable<Point["traded"]>["largest"] = [];
  let scale = 0;
  forEachRowIn(view, "trades", grid, (row) => {
    const ns = nsOn(base, row);
    if (ns < fromNs || ns >= toNs || !calendar.holds(msOn(base, row))) return;
    if (row.sizeScale > scale) flow.shift(row.sizeScale - scale), scale = row.sizeScale;
    flow.add(row.side, shift(row.size, scale - row.sizeScale));
    if (approximate(row.size, row.sizeScale) <= Number(largest[LISTED_TRADES - 1]?.size ?? -1)) return;
    largest.push({
      time: formatTimeIn(ns, calendar.zone),
      side: row.side === ASK ? "buy" : row.side === BID ? "sell" : "trade",
      price: formatFixed(row.price, row.priceScale),
      size: formatDecimal(row.size, row.sizeScale),
    });
    largest.sort((a, b) => Number(b.size) - Number(a.size)).splice(LISTED_TRADES);
  });
  const [bought, sold, other] = [flow.bought, flow.sold, flow.unknown].map((size) =>
    formatDecimal(size, scale)
  );
  return { count: flow.trades, bought, sold, other, largest };
}

export function pointOf(subject: Subject, request: PointRequest): Point {
  return withView(subject.folder, (view) => ({
    resting: restingAt(view, subject, request),
    traded: tradedIn(view, subject, request),
  }));
}
