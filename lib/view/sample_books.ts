import type { Levels } from "../book/levels.ts";
import { joinNs } from "../core/time.ts";
import { additionsOf, type Block, bookAt, type StoreSegment, type SymbolView } from "../persist/internal.ts";
import { forEachRowIn, type Grid, isTooMuch } from "./grid.ts";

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
