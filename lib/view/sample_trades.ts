import type { Calendar } from "../core/calendar.ts";
import { approximate } from "../core/decimal.ts";
import { ASK, BID, type Row } from "../core/row.ts";
import { msOn, type TimeBase } from "../core/time.ts";
import type { Block, SymbolView } from "../persist/internal.ts";
import { forEachRowIn, type Grid, isTooMuch } from "./grid.ts";
import type { Column } from "./picture.ts";

interface TradeVisitor {
  /** Takes a block's sums in place of its lines, or returns false to get it in smaller parts. */
  block(block: Block, isSegment: boolean): boolean;
  row(row: Row): void;
}

/** Visits the trades from one millisecond up to, but not at, another, reading lines only where the index will not do. */
function visitTrades(
  view: SymbolView,
  base: TimeBase,
  fromMs: number,
  toMs: number,
  visit: TradeVisitor,
): void {
  const isDone = (block: Block, isSegment: boolean): boolean => {
    const [firstMs, lastMs] = [block.firstMs(base), block.lastMs(base)];
    if (block.isEmpty || lastMs < fromMs || firstMs >= toMs) return true;
    return firstMs >= fromMs && lastMs < toMs && visit.block(block, isSegment);
  };
  for (const segment of view.segments) {
    const summary = segment.summary("trades");
    if (summary && isDone(summary, true)) continue;
    const read = (start: number, end: number): void => {
      if (start >= end) return;
      const lines = segment.lines("trades", start, end);
      while (lines.advance()) {
        const ms = msOn(base, lines.row);
        if (ms >= fromMs && ms < toMs) visit.row(lines.row);
      }
    };
    const blocks = segment.blocks("trades");
    for (const block of blocks) if (!isDone(block, false)) read(block.start, block.end);
    read(blocks.at(-1)?.end ?? 0, segment.end("trades"));
  }
}

const signOf = (side: number): number => side === ASK ? 1 : side === BID ? -1 : 0;

/** Drops the noise that sums of floats leave, so that balanced trades give 0. */
export const withoutNoise = (sum: number): number => Number(sum.toFixed(8)) || 0;

/** Bought minus sold before a time, since the start of its session or else of the data. */
export function deltaBefore(view: SymbolView, base: TimeBase, calendar: Calendar, ms: number): number {
  const [startMs, endMs] = calendar.hasSession ? calendar.sessionOf(calendar.dayAt(ms)) : [0, ms];
  let delta = 0;
  visitTrades(view, base, startMs, Math.min(ms, endMs), {
    block: ({ bought, sold }) => (delta += bought - sold, true),
    row: (row) => delta += signOf(row.side) * approximate(row.size, row.sizeScale),
  });
  return delta;
}

/**
 * Each column's traded volumes within the sessions, with their mean prices and the cumulative delta.
 * `priceScale` is the most decimals of a price, and is absent if no trade was read.
 */
export function sampleTrades(
  view: SymbolView,
  grid: Grid,
  calendar: Calendar,
): { columns: Column[]; isSampled: boolean; priceScale?: number } {
  const { base } = grid;
  const columns = Array.from(
    { length: grid.count },
    (): Column => ({ bought: 0, sold: 0, other: 0, prices: [0, 0, 0], cumulativeDelta: 0 }),
  );
  const sessionAt = (ms: number): number => calendar.hasSession ? calendar.dayAt(ms) : 0;
  // A column in which a session begins ends with the delta of that session alone.
  const sessions = columns.map((_, i) => sessionAt(Math.ceil(grid.endOf(i)) - 1));
  const changes = new Float64Array(grid.count);
  const add = (i: number, ms: number, side: number, price: number, size: number): void => {
    if (!(size > 0)) return;
    const column = columns[i];
    const index = side === ASK ? 0 : side === BID ? 1 : 2;
    const key = side === ASK ? "bought" : side === BID ? "sold" : "other";
    column.prices[index] += (price - column.prices[index]) * size / (column[key] += size);
    if (sessionAt(ms) === sessions[i]) changes[i] += signOf(side) * size;
  };
  let priceScale: number | undefined;
  const addRow = (row: Row): void => {
    const ms = msOn(base, row);
    if (!calendar.holds(ms)) return;
    priceScale = Math.max(priceScale ?? 0, row.priceScale);
    const [price, size] = [approximate(row.price, row.priceScale), approximate(row.size, row.sizeScale)];
    add(grid.columnOf(row), ms, row.side, price, size);
  };
  const addBlock = (block: Block, isSegment: boolean): boolean => {
    const [firstMs, lastMs] = [block.firstMs(base), block.lastMs(base)];
    if (sessionAt(firstMs) !== sessionAt(lastMs) || calendar.holds(firstMs) !== calendar.holds(lastMs)) {
      return false;
    }
    if (!calendar.holds(firstMs)) return true;
    const widthInColumns = (lastMs - firstMs) / (grid.endOf(0) - grid.fromMs);
    // A block that spans a quiet stretch would put its trades where there were none.
    if (widthInColumns >= (isSegment ? 1 : 8)) return false;
    const [i, price] = [grid.columnAt((firstMs + lastMs) / 2), (block.low + block.high) / 2];
    add(i, firstMs, ASK, price, block.bought);
    add(i, firstMs, BID, price, block.sold);
    return true;
  };
  const isSampled = isTooMuch(view, "trades", grid);
  if (isSampled) visitTrades(view, base, grid.fromMs, grid.toMs, { block: addBlock, row: addRow });
  else forEachRowIn(view, "trades", grid, addRow);
  let [session, delta] = [sessionAt(grid.fromMs), deltaBefore(view, base, calendar, grid.fromMs)];
  columns.forEach((column, i) => {
    if (sessions[i] !== session) [session, delta] = [sessions[i], 0];
    column.cumulativeDelta = withoutNoise(delta += changes[i]);
  });
  return { columns, isSampled, priceScale };
}
