import { ASK, BID } from "../../core/row.ts";
import type { Times } from "../../core/time.ts";
import { type Book, checkEventSize, type FileEnd, UNFINISHED } from "./book.ts";
import { LevelChanges } from "./level_changes.ts";
import { isReceivedTogether, keepTimes, type MarketRecord } from "./record.ts";
import type { Report } from "./report.ts";
import type { SymbolOutput } from "./symbol_output.ts";

/** The book of `mbp-1`, `mbp-10` and `tbbo`, where each record states all of the best levels. */
export class TopBook implements Book {
  readonly #output: SymbolOutput;
  readonly #report: Report;
  readonly #isEachRecordAnEvent: boolean;
  readonly #levels = new LevelChanges();
  #last: Times | undefined;
  #recordsInEvent = 0;
  #isSound = true;
  #isFirst = true;

  constructor(output: SymbolOutput, report: Report, isEachRecordAnEvent: boolean) {
    this.#output = output;
    this.#report = report;
    this.#isEachRecordAnEvent = isEachRecordAnEvent;
  }

  /** The record with the last flag may be absent, since changes below the best levels are left out. */
  settle(next: MarketRecord): void {
    if (this.#last && this.#recordsInEvent > 0 && !isReceivedTogether(this.#last, next)) {
      this.#endEvent(this.#last);
    }
  }

  apply(record: MarketRecord): void {
    this.#isSound = !record.followsChannelGap;
    if (!this.#isSound) this.#output.openGap("book", "channel-gap", record);
    this.#restate(BID, record);
    this.#restate(ASK, record);
    this.#last = keepTimes(record, this.#last);
    this.#recordsInEvent++;
    if (record.endsEvent || this.#isEachRecordAnEvent) this.#endEvent(record);
    else checkEventSize(this.#levels, this.#report);
  }

  finish({ isCutOff }: FileEnd): void {
    if (!this.#last || this.#recordsInEvent === 0) return;
    if (isCutOff) this.#report.skipped(UNFINISHED, this.#recordsInEvent);
    else this.#endEvent(this.#last);
  }

  #restate(side: number, record: MarketRecord): void {
    this.#levels.clear(side);
    for (let rank = 0; rank < record.depth; rank++) {
      const price = record.levelPrice(side, rank);
      if (price === undefined) continue;
      const size = record.levelSize(side, rank);
      if (size !== undefined) this.#levels.addAt(side, price, size);
      else {
        this.#report.skipped("levels without a size");
        this.#output.openGap("book", "bad-message", record);
        this.#isSound = false;
      }
    }
  }

  #endEvent(times: Times): void {
    const endsGap = this.#isSound && this.#output.closeGap("book", times);
    this.#output.book(times, this.#levels, this.#isFirst || endsGap);
    this.#isFirst = false;
    this.#recordsInEvent = 0;
  }
}
