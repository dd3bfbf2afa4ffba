import { isSameBook, Levels } from "../book/levels.ts";
import type { Row } from "../core/row.ts";
import type { TimeBase } from "../core/time.ts";
import type { RowList } from "../host/row_list.ts";
import { compareEvents, type Events, type Relation } from "./compare_rows.ts";
import { isTopTable, type Rows, type Sheet, type TableName, timeInDay } from "./exporter.ts";
import { restate, stampBefore } from "./sheet_rows.ts";
import { TopJoiner } from "./top_rows.ts";

/** The first and the last time of a stretch, within a day. */
type Stretch = [from: number, to: number];

/** Where the events and the restated rows of a list lie. Without any, the stretch ends before it starts. */
async function stretchesOf(
  rows: Rows,
  timeOf: (row: Row) => number,
): Promise<{ events: Stretch; all: Stretch }> {
  const [events, all]: Stretch[] = [[Infinity, -Infinity], [Infinity, -Infinity]];
  const widen = (times: Stretch, time: number): void => {
    if (time < times[0]) times[0] = time;
    if (time > times[1]) times[1] = time;
  };
  await rows.forEach((row) => {
    widen(all, timeOf(row));
    if (!row.opening) widen(events, timeOf(row));
  });
  return { events, all };
}

/** Writes stretches of several books' rows as one book, which it restates only where they do not join up. */
class BookJoiner {
  readonly #out: RowList;
  readonly #written = new Levels();

  constructor(out: RowList) {
    this.#out = out;
  }

  async add(rows: Rows, isWanted: (row: Row) => boolean): Promise<void> {
    const book = new Levels();
    /** Whether `book` may differ from what is written. */
    let isInDoubt = true;
    let stamp: Row | undefined;
    const settle = (next: Row): void => {
      if (!isSameBook(this.#written, book)) this.#restate(book, next);
      [isInDoubt, stamp] = [false, undefined];
    };
    await rows.forEach((row) => {
      const wanted = isWanted(row);
      if (wanted && row.opening) stamp ??= stampBefore(row);
      if (!wanted && stamp) settle(stamp);
      if (wanted && !row.opening) {
        // A snapshot needs no book before it. What it fails to remove is seen after it.
        if (isInDoubt && (stamp || !row.snapshot)) settle(stamp ?? stampBefore(row));
        this.#written.applyRow(row);
        this.#out.add(row);
      } else isInDoubt = true;
      book.applyRow(row);
    });
    if (stamp) settle(stamp);
  }

  #restate(book: Levels, stamp: Row): void {
    const levels = book.snapshot();
    const changes = [...this.#written.absentFrom(levels), ...levels];
    for (const level of changes) {
      level.rank = this.#written.sides[level.side].set(level.price, level.size, level.rank);
    }
    restate(this.#out, stamp, changes, book);
  }
}

/** How a source's rows of one day and table stand to a file's, and how the two become one. */
export class RowJoin {
  readonly #existing: Rows;
  readonly #fresh: Rows;
  readonly #timeOf: (row: Row) => number;
  readonly #sourceEnds: readonly (number | undefined)[];
  /** The stretch in which the source's events count, and that in which its restated rows do. */
  #events: Stretch;
  #all: Stretch;
  /** Whether the file has nothing outside the source's stretch. */
  isCovered = false;

  /**
   * `held` is the stretch of the day that was asked for and that the source has. `sourceEnds` are the times of the
   * source's first and last event, where the range reaches beyond them. A table of best levels may have no row there.
   */
  constructor(
    existing: Rows,
    fresh: Rows,
    sheet: Sheet,
    clock: TimeBase,
    held: Stretch,
    sourceEnds: readonly (number | undefined)[] = [],
  ) {
    this.#sourceEnds = sourceEnds;
    this.#existing = existing;
    this.#fresh = fresh;
    this.#timeOf = (row) => timeInDay(row, sheet.day, clock);
    this.#events = this.#all = held;
  }

  /** Call this first. `isNews` is false where the file can stay as it is, unless its rows are to be replaced. */
  async compare(): Promise<{ relation: Relation; time: number; isNews: boolean }> {
    const [old, now] = [
      await stretchesOf(this.#existing, this.#timeOf),
      await stretchesOf(this.#fresh, this.#timeOf),
    ];
    const around = (a: Stretch, b: Stretch): Stretch => [Math.min(a[0], b[0]), Math.max(a[1], b[1])];
    const events = this.#events = around(this.#events, now.events);
    const all = this.#all = around(events, now.all);
    // Retention, or the end of a copy, may leave a source with only some of the events of one instant.
    for (const [end, step] of [[0, 1], [1, -1]]) {
      const at = this.#sourceEnds[end] ?? events[end];
      const isOutermost = this.#sourceEnds[end] === undefined
        ? at === now.events[end]
        : (now.events[end] - at) * step >= 0;
      if (!isOutermost || (await this.#compareIn([at, at])).relation !== "more") continue;
      all[end] = events[end] = at + step;
    }
    if (events[0] === Infinity) this.#events = [all[0], all[0] - 1];
    this.isCovered = old.events[0] >= events[0] && old.events[1] <= events[1] && old.all[0] >= all[0] &&
      old.all[1] <= all[1];
    const { relation, time } = await this.#compareIn(this.#events);
    const isWithin = now.events[0] < Infinity && now.all[0] >= old.all[0];
    return { relation, time, isNews: relation !== "more" && !(relation === "same" && isWithin) };
  }

  /** The file's rows before the source's stretch, the source's rows, and the file's rows after it. */
  async writeTo(out: RowList, table: TableName): Promise<void> {
    const sideOf = (row: Row): number => {
      const [from, to] = row.opening ? this.#all : this.#events;
      const time = this.#timeOf(row);
      return time < from ? -1 : time > to ? 1 : 0;
    };
    const book = isTopTable(table) ? new TopJoiner(out) : new BookJoiner(out);
    for (const [rows, side] of [[this.#existing, -1], [this.#fresh, 0], [this.#existing, 1]] as const) {
      if (table !== "trades") await book.add(rows, (row) => sideOf(row) === side);
      else await rows.forEach((row) => sideOf(row) === side && out.add(row));
    }
  }

  #compareIn([from, to]: Stretch): ReturnType<typeof compareEvents> {
    const eventsOf = (rows: Rows): Events => (visit) =>
      rows.forEach((row) => {
        const time = this.#timeOf(row);
        if (!row.opening && time >= from && time <= to) visit(row, time);
      });
    return compareEvents(eventsOf(this.#existing), eventsOf(this.#fresh));
  }
}
