import type { StreamName } from "../core/events.ts";
import type { Row } from "../core/row.ts";
import { joinNs, msOn, nanosInMsOn, type TimeBase } from "../core/time.ts";
import { type Block, rowsInTime, type SymbolView } from "../persist/internal.ts";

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
      msOn(this.base, row) + nanosInMsOn(this.base, row) / 1e6,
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

export function isTooMuch(view: SymbolView, stream: StreamName, grid: Grid): boolean {
  const blocks = blocksInView(view, stream, grid, (summary) => grid.holds(summary));
  return blocks.reduce((sum, block) => sum + block.end - block.start, 0) > EXACT_BYTES[stream];
}

export function forEachRowIn(
  view: SymbolView,
  stream: StreamName,
  grid: Grid,
  visit: (row: Row) => void,
): void {
  const range = { fromNs: joinNs(grid.fromMs, 0), toNs: joinNs(grid.toMs, 0), timeBase: grid.base };
  const rows = rowsInTime(view.folder, { ...range, streams: [stream] });
  try {
    rows.refresh();
    for (let row; (row = rows.next());) visit(row);
  } finally {
    rows.close();
  }
}
