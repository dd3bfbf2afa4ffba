import { earliest, latest, type Moment } from "../../core/coverage.ts";
import { compare } from "../../core/decimal.ts";
import { STREAMS } from "../../core/events.ts";
import { Heap } from "../../core/heap.ts";
import type { Row } from "../../core/row.ts";
import { compareOn, type TimeBase, type Times, timesOf, U64_END } from "../../core/time.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { additionsOf, type HeldAddition, rangeOf, rangesBetween, type SeqRange } from "./additions.ts";
import { BookJoints } from "./book_joints.ts";
import { type RowQuery, SymbolRows } from "./symbol_rows.ts";
import { withView } from "./symbol_view.ts";

/** Lines that are in order of time among themselves. */
interface Lane {
  readonly rows: SymbolRows;
  /** Its start, which stands in for its first row until it is opened. */
  readonly start: Times;
  head: Row | undefined;
  isOpen: boolean;
}

/** Late additions that follow one another in time can be read in one pass. */
function chainsOf(
  late: readonly HeldAddition[],
  base: TimeBase,
): { ranges: SeqRange[]; from: Moment; to: Moment }[] {
  const chains: ReturnType<typeof chainsOf> = [];
  for (const addition of late) {
    const ends = Object.values(addition.extents).flat();
    if (ends.length === 0) continue;
    const [from, to] = [earliest(ends), latest(ends)];
    const chain = chains.find((each) => each.to[base] <= from[base]);
    if (chain) [chain.to, chain.ranges[chain.ranges.length]] = [to, rangeOf(addition)];
    else chains.push({ ranges: [rangeOf(addition)], from, to });
  }
  return chains;
}

/** One symbol's rows by rising number, but for late lines, each of which comes where it belongs in time. */
class TimedRows {
  readonly #main: Lane;
  readonly #late: Lane[];
  readonly #ready = new Heap<Lane>((a, b) => this.#isBefore(a, b));
  readonly #base: TimeBase;
  readonly #joints: BookJoints | undefined;
  #given: Lane | undefined;
  #hasStarted = false;

  constructor(folder: SymbolFolder, query: RowQuery, late: readonly HeldAddition[]) {
    const laneOf = (own: RowQuery, from: Moment): Lane => ({
      rows: new SymbolRows(folder, { ...query, ...own }),
      start: timesOf(from.exchange, from.receive),
      head: undefined,
      isOpen: false,
    });
    const base = this.#base = query.timeBase ?? "receive";
    const { streams = STREAMS, fromNs = 0n, toNs = U64_END } = query;
    const wanted = late.filter(({ extents }) =>
      streams.some((stream) =>
        extents[stream] && extents[stream][0][base] <= toNs && extents[stream][1][base] >= fromNs
      )
    );
    this.#main = laneOf({ only: rangesBetween(late) }, { exchange: 0n, receive: 0n });
    this.#late = chainsOf(wanted, base).map(({ ranges, from }) =>
      laneOf({ only: ranges, onGap: undefined, onWarning: undefined }, from)
    );
    const withBook = late.filter(({ extents }) => extents.book);
    this.#joints = withBook.length > 0 && streams.includes("book")
      ? new BookJoints(folder, query, withBook.map(rangeOf))
      : undefined;
  }

  get isPastRange(): boolean {
    return this.#main.rows.isPastRange;
  }

  /** After the first time, this brings what was appended since, in stored order. */
  refresh(): void {
    this.#main.isOpen = false;
    for (const lane of this.#hasStarted ? [this.#main] : [this.#main, ...this.#late]) this.#ready.add(lane);
    this.#hasStarted = true;
  }

  next(): Row | undefined {
    return this.#joints ? this.#joints.next(this.#nextStored) : this.#nextStored();
  }

  close(): void {
    for (const { rows } of [this.#main, ...this.#late]) rows.close();
  }

  readonly #nextStored = (): Row | undefined => {
    const ready = this.#ready;
    for (let lane = this.#given ?? ready.first; lane; lane = ready.first) {
      if (lane.isOpen && lane !== this.#given) return (this.#given = lane).head;
      if (!lane.isOpen) lane.rows.refresh();
      const isInMessage = lane.isOpen && lane.head!.more;
      lane.isOpen = true;
      lane.head = lane.rows.next();
      if (isInMessage && lane.head) return lane.head;
      this.#given = undefined;
      if (lane.head) ready.firstChanged();
      else ready.removeFirst(), lane === this.#main || lane.rows.close();
    }
  };

  /** Trades of one instant keep the order of their ids. */
  #isBefore(first: Lane, second: Lane): boolean {
    const a = first.head ?? first.start;
    const b = second.head ?? second.start;
    const offset = compareOn(this.#base, a, b);
    if (offset !== 0 || !first.head || !second.head) return offset < 0 || (offset === 0 && !first.head);
    const [one, other] = [first.head, second.head];
    if (one.isTrade !== other.isTrade) return one.isTrade;
    return (compare(one.venueSeq ?? 0, other.venueSeq ?? 0) || compare(one.seq, other.seq)) < 0;
  }
}

export type RowsInTime = Pick<SymbolRows, "isPastRange" | "refresh" | "next" | "close">;

export function rowsInTime(folder: SymbolFolder, query: RowQuery): RowsInTime {
  const late = folder.disk.stat(folder.file("additions"))
    ? withView(folder, (view) => additionsOf(view)).filter(({ isLate }) => isLate)
    : [];
  return late.length === 0 ? new SymbolRows(folder, query) : new TimedRows(folder, query, late);
}
