import { Levels } from "../book/levels.ts";
import { subtract } from "../core/decimal.ts";
import type { SymbolId } from "../core/events.ts";
import { Row, type RowCursor, type Scale } from "../core/row.ts";
import { copyTimes, type Instant } from "../core/time.ts";
import type { Change } from "../core/message.ts";

/**
 * Leaves out the rows before an instant, and restates each symbol's book as a snapshot before its first row.
 * Symbols need not be in time order with one another.
 */
export class RowsFrom implements RowCursor {
  readonly #inner: RowCursor;
  readonly #from: Instant;
  /** Of the symbols that have had no row in the range yet. */
  readonly #books: Map<SymbolId, Levels>;
  readonly #begun = new Set<SymbolId>();
  /** Rows to hand out first, the next one last. */
  #ready: Row[] = [];
  #first: Row | undefined;
  #hasEnded = false;

  constructor(inner: RowCursor, from: Instant, books: Map<SymbolId, Levels>) {
    this.#inner = inner;
    this.#from = from;
    this.#books = books;
  }

  async fill(): Promise<boolean> {
    if (this.#hasEnded) return false;
    if (await this.#inner.fill()) return true;
    this.#hasEnded = true;
    // The symbols that are quiet throughout have a book too.
    const first = this.#first;
    this.#ready = first ? [...this.#books.keys()].flatMap((id) => this.#snapshotOf(id, first)).reverse() : [];
    return this.#ready.length > 0;
  }

  next(): Row | undefined {
    if (this.#ready.length > 0 || this.#hasEnded) return this.#ready.pop();
    for (let row; (row = this.#inner.next());) {
      if (this.#begun.has(row.id)) return row;
      if (this.#from.offsetOf(row) >= 0) return this.#begin(row);
      if (row.isTrade) continue;
      if (!this.#books.has(row.id)) this.#books.set(row.id, new Levels());
      this.#books.get(row.id)!.applyRow(row);
    }
  }

  close(): void | Promise<void> {
    return this.#inner.close();
  }

  #begin(row: Row): Row {
    this.#first ??= Object.assign(new Row(row.id), row);
    this.#begun.add(row.id);
    this.#ready = [...this.#snapshotOf(row.id, row), row].reverse();
    this.#books.delete(row.id);
    return this.#ready.pop()!;
  }

  #snapshotOf(id: SymbolId, next: Row): Row[] {
    const book = this.#books.get(id) ?? new Levels();
    return restatementOf(next, book, book.snapshot(), id);
  }
}

/** Levels as one snapshot message that comes just before a row, and is no new event. */
export function restatementOf(
  next: Row,
  { priceScale, sizeScale }: Scale,
  levels: readonly Change[],
  id: SymbolId = next.id,
): Row[] {
  return levels.map(({ side, price, size, rank: level }, i) => {
    const row = Object.assign(new Row(id), { side, price, size, level, priceScale, sizeScale });
    row.isDelete = size === 0;
    row.snapshot = row.opening = true;
    row.seq = next.seq > 0 ? subtract(next.seq, 1) : 0;
    row.more = i < levels.length - 1;
    copyTimes(next, row);
    return row;
  });
}
