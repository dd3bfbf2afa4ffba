import { quote } from "../../core/errors.ts";
import { DAY_MS, type Times } from "../../core/time.ts";
import type { Book, FileEnd } from "./book.ts";
import type { Header } from "./header.ts";
import { OrderBook } from "./order_book.ts";
import type { OrderCount } from "./orders.ts";
import { CLEAR, isReceivedTogether, keepTimes, type MarketRecord, MBO, TRADE, TRADES } from "./record.ts";
import type { Report } from "./report.ts";
import type { SymbolOutput } from "./symbol_output.ts";
import { TopBook } from "./top_book.ts";

/** What the instruments of a file share. */
export interface FileContext {
  readonly header: Header;
  readonly report: Report;
  readonly orders: OrderCount;
  readonly wantsBook: boolean;
}

export const dayOf = (times: Times): number => Math.floor(times.recvMs / DAY_MS);

/** Takes the records of one instrument id from one publisher, and sorts them into trades and book. */
export class Instrument {
  readonly id: number;
  readonly output: SymbolOutput;
  readonly #file: FileContext;
  #book: Book | undefined;
  // A mixed file can tell of the same trade or book in several types of record. The first type is used.
  #bookType: number | undefined;
  #tradeType: number | undefined;
  /** When the last record of the book came, if it was part of a snapshot. */
  #snapshotAt: Times | undefined;
  #hasEventEnded = false;

  constructor(id: number, output: SymbolOutput, file: FileContext) {
    this.id = id;
    this.output = output;
    this.#file = file;
  }

  take(record: MarketRecord): void {
    const output = this.output;
    // The book goes first, because the levels in a trade's record are those from before the trade.
    if (record.type !== TRADES) this.#takeBook(record);
    if (record.followsChannelGap) {
      this.#file.report.noted("records that follow a gap in the venue's channel");
      output.openGap("trades", "channel-gap", record);
    } else if (record.action !== TRADE || (record.price !== undefined && record.size !== undefined)) {
      output.closeGap("trades", record);
    }
    if (record.action === TRADE) this.#takeTrade(record);
    else if (record.type === TRADES) this.#file.report.skipped("trade records whose action is no trade");
    output.reachTrades(record);
  }

  finish(end: FileEnd): void {
    this.#book?.finish(end);
  }

  #takeTrade(record: MarketRecord): void {
    const { report } = this.#file;
    // The snapshot of a book by price repeats the last record of the day before, which may be a trade.
    if (record.isSnapshot) return report.skipped("trades that a snapshot repeats");
    if ((this.#tradeType ??= record.type) !== record.type) return this.#skipOtherSchema("trades");
    if (record.price === undefined || record.size === undefined) {
      report.skipped("trades without a price or a size");
      this.output.openGap("trades", "bad-message", record);
    } else if (record.size === 0) report.skipped("trades of size 0");
    else this.output.trade(record, record.side, record.price, record.size);
  }

  #takeBook(record: MarketRecord): void {
    const isFirst = this.#bookType === undefined;
    if (isFirst) this.#startBook(record.type);
    if (this.#bookType !== record.type) return this.#skipOtherSchema("book records");
    const startsSnapshot = record.isSnapshot && !this.#continuesSnapshot(record);
    this.#snapshotAt = record.isSnapshot ? keepTimes(record, this.#snapshotAt) : undefined;
    this.#hasEventEnded = record.endsEvent;
    this.#book?.settle(record, startsSnapshot);
    // Databento restates each book at 00:00 UTC. At any other time, a snapshot follows an interruption.
    if (startsSnapshot && !isFirst && (record.recvMs % DAY_MS !== 0 || record.recvNanosInMs !== 0)) {
      this.output.interrupt("mid-day-snapshot");
    }
    this.#book?.apply(record, startsSnapshot);
  }

  #startBook(type: number): void {
    const { header, report, orders, wantsBook } = this.#file;
    this.#bookType = type;
    if (!wantsBook) return;
    const isTbbo = header.schema === "tbbo";
    if (isTbbo) {
      report.warn(
        "tbbo",
        "tbbo has the best bid and ask only just before each trade. For those in between, import mbp-1.",
      );
    }
    this.#book = type === MBO
      ? new OrderBook(this.output, report, orders)
      : new TopBook(this.output, report, isTbbo);
  }

  #continuesSnapshot(record: MarketRecord): boolean {
    const before = this.#snapshotAt;
    if (!before || record.action === CLEAR) return false;
    return isReceivedTogether(before, record) || (!this.#hasEventEnded && dayOf(before) === dayOf(record));
  }

  #skipOtherSchema(what: "trades" | "book records"): void {
    const { report } = this.#file;
    report.skipped(what === "trades" ? "trades of a second schema" : "book records of a second schema");
    report.warn(
      what,
      `it has ${what} of ${
        quote(this.output.name)
      } in several schemas, and only the first to come is used. ` +
        `To use another, import a file that has that schema alone.`,
    );
  }
}
