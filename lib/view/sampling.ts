import type { Levels } from "../book/levels.ts";
import { approximate } from "../core/decimal.ts";
import type { StreamName } from "../core/events.ts";
import { ASK, BID, type Row } from "../core/row.ts";
import { joinNs, type TimeBase } from "../core/time.ts";
import {
  additionsOf,
  type Block,
  bookAt,
  rowsInTime,
  type StoreSegment,
  type SymbolView,
} from "../persist/internal.ts";
import type { Column } from "./picture.ts";

/** Up to this many bytes of lines in view, every event is read. Beyond, the index stands in for them. */
const EXACT_BYTES: Record<StreamName, number> = { book: 96 << 20, trades: 32 << 20 };

/** A span of time, cut into columns. */
export class Grid {
  readonly fromMs: number;
  readonly toMs: number;
  readonly count: number;
  readonly base: TimeBase;

  constructor(fromMs: number, toMs: number, count: number, base: TimeBase) {
    this.fromMs = fromMs;
    this.toMs = toMs;
    this.count = count;
    this.base = base;
  }

  columnAt(ms: number): number {
    return Math.max(
      0,
      Math.min(this.count - 1, Math.floor((ms - this.fromMs) / (this.toMs - this.fromMs) * this.count)),
    );
  }

  columnOf(row: Row): number {
    return this.columnAt(
      this.base === "exchange"
        ? row.exchangeMs + row.exchangeNanosInMs / 1e6
        : row.recvMs + row.recvNanosInMs / 1e6,
    );
  }

  endOf(column: number): number {
    return this.fromMs + (this.toMs - this.fromMs) * (column + 1) / this.count;
  }

  touches(block: Block): boolean {
    return !block.isEmpty && block.lastMs(this.base) >= this.fromMs && block.firstMs(this.base) <= this.toMs;
  }

  holds(block: Block): boolean {
    return block.firstMs(this.base) >= this.fromMs && block.lastMs(this.base) <= this.toMs;
  }
}

/** The indexed blocks in view. A whole segment stands as one block where `isEnough` accepts its summary. */
function blocksInView(
  view: SymbolView,
  stream: StreamName,
  grid: Grid,
  isEnough: (summary: Block) => boolean,
): Block[] {
  return view.segments.flatMap((segment) => {
    const summary = segment.summary(stream);
    if (summary && (!grid.touches(summary) || isEnough(summary))) {
      return grid.touches(summary) ? [summary] : [];
    }
    return segment.blocks(stream).filter((block) => grid.touches(block));
  });
}

function isTooMuch(view: SymbolView, stream: StreamName, grid: Grid): boolean {
  const blocks = blocksInView(view, stream, grid, (summary) => grid.holds(summary));
  return blocks.reduce((sum, block) => sum + block.end - block.start, 0) > EXACT_BYTES[stream];
}

function forEachRowIn(view: SymbolView, stream: StreamName, grid: Grid, visit: (row: Row) => void): void {
  const range = { fromNs: joinNs(grid.fromMs, 0), toNs: joinNs(grid.toMs, 0), timeBase: grid.base };
  const rows = rowsInTime(view.folder, { ...range, streams: [stream] });
  try {
    rows.refresh();
    for (let row; (row = rows.next());) visit(row);
  } finally {
    rows.close();
  }
}

function replayBooks<T>(view: SymbolView, grid: Grid, take: (book: Levels) => T): T[] {
  const { book } = bookAt(view, joinNs(grid.fromMs, 0) - 1n, grid.base);
  const taken: T[] = [];
  const takeUpTo = (column: number): void => {
    if (taken.length < column) taken.push(...Array<T>(column - taken.length).fill(take(book)));
  };
  forEachRowIn(view, "book", grid, (row) => {
    takeUpTo(grid.columnOf(row));
    book.applyRow(row);
  });
  takeUpTo(grid.count);
  return taken;
}

function checkpointBooks<T>(view: SymbolView, grid: Grid, take: (book: Levels) => T): T[] {
  // The index is not in order of time where a book was added late.
  if (additionsOf(view).some(({ isLate, extents }) => isLate && extents.book)) {
    return Array.from(
      { length: grid.count },
      (_, column) => take(bookAt(view, joinNs(Math.floor(grid.endOf(column)), 0), grid.base).book),
    );
  }
  const starts = view.segments.map((segment) => segment.indexed("book").firstMs(grid.base));
  const taken: T[] = [];
  let previous: { segment?: StoreSegment; block?: Block } | undefined;
  for (let column = 0; column < grid.count; column++) {
    const endMs = Math.floor(grid.endOf(column));
    const segment = view.segments[starts.findLastIndex((ms) => ms <= endMs)];
    const block = segment?.blocks("book").findLast((each) =>
      each.checkpoint && each.lastMs(grid.base) <= endMs
    );
    const isEdge = column === 0 || column === grid.count - 1;
    if (!isEdge && previous!.segment === segment && previous!.block === block) taken.push(taken[column - 1]);
    else {
      taken.push(
        take(
          (!isEdge && block && segment.checkpoint(block)) || bookAt(view, joinNs(endMs, 0), grid.base).book,
        ),
      );
    }
    if (previous?.segment !== segment) {
      for (const name of ["book", "checkpoints"] as const) previous?.segment?.release(name);
    }
    previous = { segment, block };
  }
  return taken;
}

/** What `take` makes of the book at the end of each column. */
export function sampleBooks<T>(
  view: SymbolView,
  grid: Grid,
  take: (book: Levels) => T,
): { books: T[]; isSampled: boolean } {
  const isSampled = isTooMuch(view, "book", grid);
  return { books: (isSampled ? checkpointBooks : replayBooks)(view, grid, take), isSampled };
}

/** Each column's traded volumes, with their mean prices. */
export function sampleTrades(view: SymbolView, grid: Grid): { columns: Column[]; isSampled: boolean } {
  const columns = Array.from(
    { length: grid.count },
    (): Column => ({ bought: 0, sold: 0, other: 0, prices: [0, 0, 0] }),
  );
  const add = (
    column: Column,
    key: "bought" | "sold" | "other",
    index: number,
    price: number,
    size: number,
  ): void => {
    if (size > 0) column.prices[index] += (price - column.prices[index]) * size / (column[key] += size);
  };
  const addRow = (row: Row): void => {
    const [price, size] = [approximate(row.price, row.priceScale), approximate(row.size, row.sizeScale)];
    const column = columns[grid.columnOf(row)];
    if (row.side === ASK) add(column, "bought", 0, price, size);
    else if (row.side === BID) add(column, "sold", 1, price, size);
    else add(column, "other", 2, price, size);
  };
  const isSampled = isTooMuch(view, "trades", grid);
  if (!isSampled) {
    forEachRowIn(view, "trades", grid, addRow);
    return { columns, isSampled };
  }
  const columnMs = (grid.toMs - grid.fromMs) / grid.count;
  for (
    const block of blocksInView(
      view,
      "trades",
      grid,
      (summary) => summary.lastMs(grid.base) - summary.firstMs(grid.base) < columnMs,
    )
  ) {
    const column = columns[grid.columnAt((block.firstMs(grid.base) + block.lastMs(grid.base)) / 2)];
    add(column, "bought", 0, (block.low + block.high) / 2, block.bought);
    add(column, "sold", 1, (block.low + block.high) / 2, block.sold);
  }
  const { openSegment } = view;
  const tail = openSegment.lines("trades", openSegment.indexed("trades").end);
  for (const { row } = tail; tail.advance();) {
    const ms = grid.base === "exchange" ? row.exchangeMs : row.recvMs;
    if (ms >= grid.fromMs && ms <= grid.toMs) addRow(row);
  }
  return { columns, isSampled };
}
