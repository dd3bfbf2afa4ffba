import { Levels } from "../book/levels.ts";
import type { Calendar } from "../core/calendar.ts";
import type { SymbolId } from "../core/events.ts";
import type { Row, RowCursor } from "../core/row.ts";
import { msOn, type TimeBase, timesOf } from "../core/time.ts";
import { restatementOf } from "./rows_from.ts";
import type { Change, Message } from "../core/message.ts";
import { rowsWhere } from "./source_reader.ts";

/** Leaves out the rows that are outside the sessions. */
export function rowsInSessions(rows: RowCursor, calendar: Calendar, clock: TimeBase): RowCursor {
  return calendar.hasSession ? rowsWhere(rows, (row) => calendar.holds(msOn(clock, row))) : rows;
}

interface Instrument {
  readonly book: Levels;
  /** The book as the reader last saw it, while rows that have changed it since are being left out. */
  seen: Levels | undefined;
}

/** The same, but a book that has changed between two sessions is restated, so that a reader's copy stays right. */
export class RestatingSessions implements RowCursor {
  readonly #inner: RowCursor;
  readonly #calendar: Calendar;
  readonly #clock: TimeBase;
  readonly #instruments = new Map<SymbolId, Instrument>();
  /** Rows to hand out first, the next one last. */
  #ready: Row[] = [];

  constructor(inner: RowCursor, calendar: Calendar, clock: TimeBase) {
    this.#inner = inner;
    this.#calendar = calendar;
    this.#clock = clock;
  }

  fill(): Promise<boolean> {
    return this.#inner.fill();
  }

  next(): Row | undefined {
    if (this.#ready.length > 0) return this.#ready.pop();
    for (let row; (row = this.#inner.next());) {
      const instrument = this.#instruments.getOrInsertComputed(row.id, newInstrument);
      const { book, seen } = instrument;
      const isKept = this.#calendar.holds(msOn(this.#clock, row));
      if (isKept && seen) {
        this.#ready = [...restatementOf(row, book, changesFrom(seen, book)), row].reverse();
        instrument.seen = undefined;
      } else if (!isKept && !row.isTrade) instrument.seen ??= copyOf(book);
      if (!row.isTrade) book.applyRow(row);
      if (isKept) return this.#ready.pop() ?? row;
    }
  }

  close(): void | Promise<void> {
    return this.#inner.close();
  }
}

const newInstrument = (): Instrument => ({ book: new Levels(), seen: undefined });

function copyOf(book: Levels): Levels {
  const copy = new Levels();
  copy.widen(book);
  for (const { side, price, size } of book.snapshot().reverse()) copy.sides[side].set(price, size);
  return copy;
}

/** A removal for each level that has gone, and then all the others, each with its rank. It changes `seen`. */
function changesFrom(seen: Levels, book: Levels): Change[] {
  const { priceScale, sizeScale } = book;
  const message: Message = {
    kind: "snapshot",
    venueSeq: undefined,
    changes: book.snapshot(),
    priceScale,
    sizeScale,
    ...timesOf(0n, 0n),
  };
  seen.applyMessage(message);
  return message.changes;
}
