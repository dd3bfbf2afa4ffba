import { Levels } from "../book/levels.ts";
import type { SymbolId } from "../core/events.ts";
import type { Row } from "../core/row.ts";
import type { Span } from "../core/spans.ts";
import { DAY_MS, msOn, type TimeBase } from "../core/time.ts";
import { RowList } from "../host/row_list.ts";
import { ROW_TABLES, type RowTable, type Sheet, startOfDay, timeInDay } from "./exporter.ts";
import { restate, SheetRows, stampBefore } from "./sheet_rows.ts";
import { type Opening, TopWriter } from "./top_rows.ts";
import type { Spool } from "../host/spool.ts";

/** One symbol's rows of one day. */
interface Day {
  readonly day: number;
  readonly trades: RowList;
  readonly book: RowList;
  /** For the day's snapshot, from the earliest row, which is the same however the day was cut. */
  stamp: Row;
  stampTime: number;
  /** Whether that row begins a snapshot of the source's own. */
  startsWhole: boolean;
  /** The book before the day's first book row. */
  opening: Opening | undefined;
}

interface Instrument {
  /** Ask `bookOf`, as this lacks the rows of `unapplied`. */
  readonly book: Levels;
  /** The book rows of its first day. Only a second day needs them applied, and most feeds have none. */
  unapplied: RowList | undefined;
  hasBookRows: boolean;
  readonly days: Map<number, Day>;
  current: Day | undefined;
  /** The last of the rows that restated its book. */
  restatedAt?: Row;
}

const openingOf = (book: Levels): Opening => ({
  levels: book.snapshot(),
  scale: { priceScale: book.priceScale, sizeScale: book.sizeScale },
});

const newInstrument = (): Instrument => ({
  book: new Levels(),
  unapplied: undefined,
  hasBookRows: false,
  days: new Map(),
  current: undefined,
});

function bookOf(instrument: Instrument): Levels {
  const { book, unapplied } = instrument;
  for (let rows = unapplied?.rows(), row; (row = rows?.next());) book.applyRow(row);
  instrument.unapplied = undefined;
  return book;
}

/** The book as a later day found it, or else as it is now. Times out of order may have begun a later day already. */
function bookAfter(instrument: Instrument, day: number): Opening {
  const later = [...instrument.days.values()].filter((other) => other.day > day && other.opening);
  return later.sort((a, b) => a.day - b.day)[0]?.opening ?? openingOf(bookOf(instrument));
}

/** Sorts a source's rows by symbol, day and table, and starts each day's book with a snapshot. */
export class DayCutter {
  readonly #spool: Spool;
  readonly #clock: TimeBase;
  readonly #instruments = new Map<SymbolId, Instrument>();
  /** The earliest and the latest event of each table. */
  readonly #ends: Record<RowTable, { day: number; time: number }[]> = { trades: [], book: [] };

  constructor(spool: Spool, clock: TimeBase) {
    this.#spool = spool;
    this.#clock = clock;
  }

  get ids(): SymbolId[] {
    return [...this.#instruments.keys()];
  }

  add(row: Row): void {
    let instrument = this.#instruments.get(row.id);
    if (!instrument) this.#instruments.set(row.id, instrument = newInstrument());
    if (row.opening) return this.#addRestated(instrument, row);
    const day = this.#dayOf(instrument, row);
    const time = timeInDay(row, day.day, this.#clock);
    if (time < day.stampTime) {
      Object.assign(day, {
        stamp: stampBefore(row),
        stampTime: time,
        startsWhole: !row.isTrade && row.snapshot,
      });
    }
    this.#noteTime(this.#ends[row.isTrade ? "trades" : "book"], day.day, time);
    if (row.isTrade) return day.trades.add(row);
    day.opening ??= bookAfter(instrument, day.day);
    if (!instrument.hasBookRows) Object.assign(instrument, { hasBookRows: true, unapplied: day.book });
    if (instrument.unapplied !== day.book) bookOf(instrument).applyRow(row);
    day.book.add(row);
  }

  /** From the earliest event of a table to the latest. */
  spanOf(table: RowTable): Span | undefined {
    const [from, to] = this.#ends[table].map(({ day, time }) => startOfDay(day) + BigInt(time));
    return from === undefined ? undefined : [from, to];
  }

  /** Every sheet that has rows. With `keepsQuiet`, a symbol with a book and no events gets its snapshot. */
  *sheets(keepsQuiet: boolean): Generator<[Sheet, SheetRows]> {
    for (const [id, instrument] of this.#instruments) {
      const { days, restatedAt } = instrument;
      if (keepsQuiet && restatedAt && days.size === 0) this.#dayOf(instrument, restatedAt);
      for (const { day, ...rows } of days.values()) {
        const { levels, scale } = rows.opening ?? bookAfter(instrument, day);
        const snapshot = new RowList(this.#spool, id);
        if (!rows.startsWhole) restate(snapshot, rows.stamp, levels, scale);
        const tables = { trades: new SheetRows(rows.trades), book: new SheetRows(snapshot, rows.book) };
        for (const table of ROW_TABLES) {
          if (tables[table].count > 0) yield [{ id, table, day }, tables[table]];
        }
      }
    }
  }

  /** The best `depth` levels through a day for which `sheets` has given a book. */
  async topRows({ id, day }: Sheet, depth: number): Promise<SheetRows> {
    const instrument = this.#instruments.get(id)!;
    const { book, opening, stamp, startsWhole } = instrument.days.get(day)!;
    const rows = new RowList(this.#spool, id);
    const writer = new TopWriter(rows, id, depth, opening ?? bookAfter(instrument, day));
    await writer.write(book, startsWhole ? undefined : stamp);
    return new SheetRows(rows);
  }

  /** A source restates its book at the start of a range, and after rows that it lacks. */
  #addRestated(instrument: Instrument, row: Row): void {
    bookOf(instrument).applyRow(row);
    if (!row.more) instrument.restatedAt = Object.assign(stampBefore(row), { opening: true });
    const day = instrument.days.get(this.#dayNumberOf(row));
    if (day?.opening) day.book.add(row);
  }

  #dayNumberOf(row: Row): number {
    return Math.floor(msOn(this.#clock, row) / DAY_MS);
  }

  #dayOf(instrument: Instrument, row: Row): Day {
    const day = this.#dayNumberOf(row);
    if (instrument.current?.day === day) return instrument.current;
    if (!instrument.days.has(day)) {
      const [trades, book] = ROW_TABLES.map(() => new RowList(this.#spool, row.id));
      instrument.days.set(day, {
        day,
        trades,
        book,
        stamp: stampBefore(row),
        stampTime: Infinity,
        startsWhole: false,
        opening: undefined,
      });
    }
    return instrument.current = instrument.days.get(day)!;
  }

  #noteTime(ends: { day: number; time: number }[], day: number, time: number): void {
    if (ends.length === 0) ends.push({ day, time }, { day, time });
    const end = (day - ends[1].day || time - ends[1].time) > 0
      ? ends[1]
      : (day - ends[0].day || time - ends[0].time) < 0
      ? ends[0]
      : undefined;
    if (end === undefined) return;
    end.day = day;
    end.time = time;
  }
}
