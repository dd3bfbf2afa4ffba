import { isSameBook, Levels } from "../../book/levels.ts";
import { loadChange, loadMessage } from "../../core/convert.ts";
import { type Exact, subtract } from "../../core/decimal.ts";
import type { Message } from "../../core/message.ts";
import { Row } from "../../core/row.ts";
import type { SymbolFolder } from "../format/folder.ts";
import type { SeqRange } from "./additions.ts";
import { bookAt, bookInRange } from "./book_at.ts";
import type { RowQuery } from "./symbol_rows.ts";
import { withView } from "./symbol_view.ts";

/**
 * Each stored message changes the book that the lines before it leave. Where a reader in order of time comes
 * from other lines than those, this gives it a snapshot in that message's place, with the removals that it needs.
 */
export class BookJoints {
  readonly #folder: SymbolFolder;
  readonly #query: RowQuery;
  /** Where a late addition with a book begins or ends. */
  readonly #edges: Exact[];
  #lastSeq: Exact | undefined;
  /** The stretch between two edges that `#lastSeq` is in. */
  #stretch: SeqRange = [0, 0];
  #ready: Row[] = [];

  constructor(folder: SymbolFolder, query: RowQuery, late: readonly SeqRange[]) {
    this.#folder = folder;
    this.#query = query;
    this.#edges = late.flat();
  }

  next(nextStored: () => Row | undefined): Row | undefined {
    if (this.#ready.length > 0) return this.#ready.pop();
    const row = nextStored();
    if (!row || row.isTrade) return row;
    const { seq } = row;
    const lastSeq = this.#lastSeq;
    this.#lastSeq = seq;
    if (seq > this.#stretch[0] && seq <= this.#stretch[1]) return row;
    this.#stretch = [
      this.#edges.findLast((edge) => edge < seq) ?? -1,
      this.#edges.find((edge) => edge >= seq) ?? Infinity,
    ];
    const snapshot = this.#snapshotFor(row, lastSeq);
    if (!snapshot) return row;
    for (let rest: Row | undefined = row; rest?.more;) rest = nextStored();
    this.#ready = snapshot.reverse();
    return this.next(nextStored);
  }

  #snapshotFor(first: Row, lastSeq: Exact | undefined): Row[] | undefined {
    const { fromNs, fromSequence, timeBase } = this.#query;
    if (lastSeq === undefined && fromSequence !== undefined) return undefined;
    return withView(this.#folder, (view) => {
      const bookUpTo = (seq: Exact): Levels => bookInRange(view, [seq, seq]).book;
      const shown = lastSeq !== undefined
        ? bookUpTo(lastSeq)
        : fromNs
        ? bookAt(view, fromNs - 1n, timeBase).book
        : new Levels();
      if (isSameBook(shown, first.opening ? new Levels() : bookUpTo(subtract(first.seq, 1)))) {
        return undefined;
      }
      const book = bookUpTo(first.seq);
      const { priceScale, sizeScale } = book;
      const message: Message = {
        ...first,
        kind: "snapshot",
        changes: book.snapshot(),
        priceScale,
        sizeScale,
      };
      shown.applyMessage(message);
      return message.changes.map((_, i) =>
        loadChange(loadMessage(Object.assign(new Row(first.id), first), message), message.changes, i)
      );
    });
  }
}
