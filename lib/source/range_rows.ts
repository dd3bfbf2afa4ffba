import { Levels } from "../book/levels.ts";
import { subtract } from "../core/decimal.ts";
import type { SymbolId } from "../core/events.ts";
import { Row, type RowCursor } from "../core/row.ts";
import { copyTimes, type Instant } from "../core/time.ts";

/** Cuts rows to a span of time. What came before it is restated as a snapshot of each book. */
export class RangeRows implements RowCursor {
  readonly #inner: RowCursor;
  readonly #to: Instant | undefined;
  readonly #books: Map<SymbolId, Levels>;
  /** Cleared when the span has begun. */
  #from: Instant | undefined;
  /** Rows to hand out first, the next one last. */
  #ready: Row[] = [];
  #isPast = false;

  constructor(
    inner: RowCursor,
    from: Instant | undefined,
    to: Instant | undefined,
    books: Map<SymbolId, Levels>,
  ) {
    this.#inner = inner;
    this.#from = from;
    this.#to = to;
    this.#books = books;
  }

  async fill(): Promise<boolean> {
    return !this.#isPast && await this.#inner.fill();
  }

  next(): Row | undefined {
    if (this.#ready.length > 0) return this.#ready.pop();
    for (let row; !this.#isPast && (row = this.#inner.next());) {
      if (this.#to && this.#to.offsetOf(row) > 0) this.#isPast = true;
      else if (!this.#from) return row;
      else if (this.#from.offsetOf(row) >= 0) return this.#begin(row);
      else if (!row.isTrade) this.#bookOf(row.id).applyRow(row);
    }
  }

  close(): void | Promise<void> {
    return this.#inner.close();
  }

  #bookOf(id: SymbolId): Levels {
    if (!this.#books.has(id)) this.#books.set(id, new Levels());
    return this.#books.get(id)!;
  }

  #begin(first: Row): Row {
    const snapshots = [...this.#books].flatMap(([id, book]) =>
      book.snapshot().map(({ side, price, size, rank: level }, i) => {
        const { priceScale, sizeScale } = book;
        const row = Object.assign(new Row(id), {
          side,
          price,
          size,
          level,
          priceScale,
          sizeScale,
          snapshot: true,
          opening: true,
        });
        row.seq = first.seq > 0 ? subtract(first.seq, 1) : 0;
        row.more = i < book.count - 1;
        copyTimes(first, row);
        return row;
      })
    );
    this.#from = undefined;
    this.#ready = [...snapshots, first].reverse();
    return this.#ready.pop()!;
  }
}
