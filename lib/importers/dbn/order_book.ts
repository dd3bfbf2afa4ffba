import { quote } from "../../core/errors.ts";
import type { Change } from "../../core/message.ts";
import { ASK, BID, UNKNOWN } from "../../core/row.ts";
import type { Times } from "../../core/time.ts";
import { type Book, checkEventSize, type FileEnd, UNFINISHED } from "./book.ts";
import { type OrderCount, Orders } from "./orders.ts";
import {
  ADD,
  CANCEL,
  CLEAR,
  FILL,
  keepTimes,
  type MarketRecord,
  MODIFY,
  NO_ACTION,
  TRADE,
} from "./record.ts";
import type { Report } from "./report.ts";
import type { SymbolOutput } from "./symbol_output.ts";

// The rules are those of databento.com/docs: "Order tracking", "Limit order book" and "MBO snapshots".

const BOTH_SIDES = 1 << BID | 1 << ASK;

interface OpenSnapshot {
  readonly startedWithClear: boolean;
  /** The book that it should restate, if that was whole. */
  readonly expected: Change[] | undefined;
}

function isSame(a: readonly Change[], b: readonly Change[]): boolean {
  return a.length === b.length &&
    a.every(({ side, price, size }, i) => side === b[i].side && price === b[i].price && size === b[i].size);
}

/** The book of `mbo`, which is whole only from a snapshot or a clear on. */
export class OrderBook implements Book {
  readonly #output: SymbolOutput;
  readonly #report: Report;
  readonly #orders: Orders;
  /** A bit for each side of which no order is missing. */
  #wholeSides = 0;
  #snapshot: OpenSnapshot | undefined;
  #isSnapshotDue = true;
  #last: Times | undefined;
  #recordsInEvent = 0;

  constructor(output: SymbolOutput, report: Report, count: OrderCount) {
    this.#output = output;
    this.#report = report;
    this.#orders = new Orders(count, report);
  }

  settle(next: MarketRecord, startsSnapshot: boolean): void {
    if (!this.#snapshot || !this.#last || (next.isSnapshot && !startsSnapshot)) return;
    // Older snapshots have neither a clear nor a last flag. A newer one lacks the flag only if it was
    // taken in the middle of an event, and then the book cannot be read until that event ends.
    if (startsSnapshot || !this.#snapshot.startedWithClear) this.#endEvent(this.#last);
    else this.#endSnapshot(this.#last);
  }

  apply(record: MarketRecord, startsSnapshot: boolean): void {
    if (startsSnapshot) {
      const expected = this.#wholeSides === BOTH_SIDES ? this.#orders.levels.snapshot() : undefined;
      this.#snapshot = { startedWithClear: record.action === CLEAR, expected };
      this.#isSnapshotDue = true;
      this.#clear();
    }
    this.#change(record);
    if (record.followsChannelGap) this.#lose("channel-gap", record);
    this.#last = keepTimes(record, this.#last);
    this.#recordsInEvent++;
    if (record.endsEvent) this.#endEvent(record);
    else checkEventSize(this.#orders.levels, this.#report);
  }

  finish({ isInSnapshot }: FileEnd): void {
    if (this.#snapshot && this.#last) {
      if (isInSnapshot) {
        this.#report.warn(
          "open snapshot",
          `it ends within a snapshot of ${quote(this.#output.name)}, so that book does not count as covered.`,
        );
        this.#lose("partial-book", this.#last);
      }
      this.#endEvent(this.#last);
    } else if (this.#recordsInEvent > 0) this.#report.skipped(UNFINISHED, this.#recordsInEvent);
    // This takes the orders off the file's count.
    this.#clear();
  }

  #change(record: MarketRecord): void {
    const { action, side, price, size } = record;
    // What a trade or a fill takes from the book comes again as a cancel or a change of its own.
    if (action === TRADE || action === FILL || action === NO_ACTION) return;
    if (action === CLEAR) return this.#clear();
    const statesSide = action === ADD && record.isTopOfBook && side !== UNKNOWN;
    if (statesSide) {
      this.#orders.clear(side);
      this.#wholeSides |= 1 << side;
      if (price === undefined) return;
    }
    if (size === undefined || (action !== ADD && action !== MODIFY && action !== CANCEL)) {
      this.#report.skipped("order records without a size or a known action");
      this.#lose("bad-message", record);
    } else if (statesSide && price !== undefined) this.#orders.levels.addAt(side, price, size);
    else if (action === CANCEL) this.#orders.cancel(record.orderId, size);
    else {
      const wasKnown = this.#orders.put(record.orderId, side, price, size);
      if (wasKnown && action === ADD) this.#report.noted("orders that were added again, and so replaced");
      if (!wasKnown && action === MODIFY) {
        this.#report.noted("changes of unknown orders, taken as new orders");
      }
    }
  }

  #clear(): void {
    this.#orders.clear(BID);
    this.#orders.clear(ASK);
    this.#wholeSides = BOTH_SIDES;
  }

  /** An order that was missed stays wrong until the book is stated afresh. */
  #lose(cause: string, now: Times): void {
    this.#wholeSides = 0;
    this.#output.openGap("book", cause, now);
  }

  #endSnapshot(times: Times): void {
    const expected = this.#snapshot?.expected;
    this.#snapshot = undefined;
    if (expected && !isSame(expected, this.#orders.levels.snapshot())) {
      this.#output.openGap("book", "audit-failed", times);
    }
  }

  #endEvent(times: Times): void {
    if (this.#snapshot) this.#endSnapshot(times);
    const isWhole = this.#wholeSides === BOTH_SIDES;
    if (!isWhole && this.#output.openGap("book", "partial-book", times)) {
      this.#report.noted("books that start without a snapshot");
      this.#report.warn(
        "partial book",
        `the book of ${quote(this.#output.name)} starts without a snapshot, so it is partial: it lacks ` +
          `the older orders, and does not count as covered until a snapshot or a clear. ` +
          `Ask Databento for data from 00:00 UTC, or subscribe with a snapshot.`,
      );
    }
    const endsGap = isWhole && this.#output.closeGap("book", times);
    this.#output.book(times, this.#orders.levels, this.#isSnapshotDue || endsGap);
    this.#isSnapshotDue = false;
    this.#recordsInEvent = 0;
  }
}
