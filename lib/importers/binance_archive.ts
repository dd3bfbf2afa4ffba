import { OrderflowError } from "../core/errors.ts";
import { ASK, BID, Row } from "../core/row.ts";
import { BadRow, BOOLEANS, type Cells, Level, USE_ORIGINAL } from "./csv/cells.ts";
import { findHead, type Head } from "./csv/head.ts";
import { isMicroseconds, LastDigits } from "./csv/microseconds.ts";
import { readCsv, type Table } from "./csv/reader.ts";
import { cutOffGap, daysOfDate } from "./days.ts";
import type { Importer, InputFile, Intake, SymbolFacts, SymbolIntake } from "./importer.ts";
import { labelOf } from "./input_file.ts";

// The trade files of data.binance.vision. Their rows never name the symbol, nor their names the market.

const AGGREGATES = "agg_trade_id,price,quantity,first_trade_id,last_trade_id,transact_time,is_buyer_maker";
const TRADES = "id,price,qty,quote_qty,time,is_buyer_maker";
/** Only spot has this last column. */
const BEST_MATCH = "is_best_match";
/** The archive's other kinds, each with columns that only its header has. */
const OTHER_KINDS = {
  klines: ["open_time", "close_time"],
  fundingRate: ["calc_time", "last_funding_rate"],
  bookTicker: ["update_id", "best_bid_price"],
  bookDepth: ["percentage", "depth", "notional"],
  metrics: ["create_time", "sum_open_interest"],
  liquidationSnapshot: ["order_type", "time_in_force", "accumulated_fill_quantity"],
  BVOLIndex: ["calc_time", "index_value"],
  EOHSummary: ["underlying", "strike", "volume_contracts"],
};
/** A copy may have more after its date, such as `.head`, and then need not hold whole days. */
const NAME = /^([^\s-]+)-(?:aggTrades|trades)-(\d{4}-\d\d(?:-\d\d)?)(?!-?\d)(.*)$/i;
const PLAIN_END = /^( ?\(\d+\))?(\.csv)?$/i;

interface Layout {
  readonly kind: string;
  readonly hasHeader: boolean;
  /** Empty for a kind that is not read. */
  readonly columns: readonly string[];
}

function tradesLayout(isAggregate: boolean, isSpot: boolean, hasHeader: boolean): Layout {
  const columns = [...(isAggregate ? AGGREGATES : TRADES).split(","), ...isSpot ? [BEST_MATCH] : []];
  return { kind: isAggregate ? "aggTrades" : "trades", hasHeader, columns };
}

function layoutOf(cells: readonly string[]): Layout | undefined {
  const has = (name: string): boolean => cells.includes(name);
  if (has("agg_trade_id")) return tradesLayout(true, has(BEST_MATCH), true);
  if (has("is_buyer_maker") && (has("qty") || has("id"))) {
    const layout = tradesLayout(false, has(BEST_MATCH), true);
    return has("base_qty") ? { ...layout, columns: layout.columns.with(3, "base_qty") } : layout;
  }
  const other = Object.entries(OTHER_KINDS).find(([, names]) => names.every(has));
  if (other) return { kind: other[0], hasHeader: true, columns: [] };
  // Any word passes for a boolean here, so that a translated one gets an error that names it.
  const shape = cells.map((cell) => /^-?\d[\d.,e+-]*$/.test(cell) ? "n" : /^\p{L}+$/u.test(cell) ? "w" : "?");
  const [, numbers, words] = /^(n{5,6})(ww?)$/.exec(shape.join("")) ?? [];
  if (numbers) return tradesLayout(numbers.length === 6, words.length === 2, false);
  const isKlines = shape.join("") === "n".repeat(12) && [0, 6].every((i) => /^\d{13}|e\+1/.test(cells[i]));
  return isKlines ? { kind: "klines", hasHeader: false, columns: [] } : undefined;
}

const headOf = (file: InputFile): Head | undefined => findHead(file, (cells) => !!layoutOf(cells));

function likelyVenues({ columns, hasHeader }: Layout, symbol: string | undefined): string[] {
  if (columns.includes(BEST_MATCH)) return ["BINANCE"];
  if (columns.includes("base_qty") || /USD_(PERP|\d{6})$/.test(symbol ?? "")) return ["BINANCE_COINM"];
  if (symbol || (hasHeader && columns.includes("quote_qty"))) return ["BINANCE_USDM"];
  return ["BINANCE_USDM", "BINANCE_COINM"];
}

function factsOf(file: InputFile, layout: Layout): SymbolFacts {
  const [, name, date, end] = NAME.exec(file.name) ?? [];
  const symbol = name?.toUpperCase();
  // Futures skip trade ids while their aggregate ids run on, so a missing one proves nothing there.
  const isUnbroken = layout.kind === "aggTrades" || layout.columns.includes(BEST_MATCH);
  return {
    symbol,
    likelyVenues: likelyVenues(layout, symbol),
    tradeIds: isUnbroken ? "consecutive" : "rising",
    days: date && PLAIN_END.test(end) ? daysOfDate(date) : undefined,
  };
}

class ArchiveTrades implements Table {
  readonly head: Head;
  readonly hasHeader: boolean;
  readonly columns: readonly string[];
  /** Its scale only ever widens. */
  readonly last = new Row({ venue: "", symbol: "" });
  readonly lastDigits = new LastDigits();
  readonly #level = new Level();
  readonly #isAggregate: boolean;
  readonly #isSpot: boolean;
  readonly #intake: Intake;
  readonly #symbol: SymbolIntake;

  constructor(head: Head, layout: Layout, intake: Intake, symbol: SymbolIntake) {
    this.head = head;
    this.hasHeader = layout.hasHeader;
    this.columns = layout.columns;
    this.last.isTrade = true;
    this.#isAggregate = layout.kind === "aggTrades";
    this.#isSpot = layout.columns.includes(BEST_MATCH);
    this.#intake = intake;
    this.#symbol = symbol;
  }

  row(cells: Cells): void {
    const level = this.#level;
    const id = cells.integer();
    cells.decimal(level.price);
    cells.decimal(level.size);
    cells.skip();
    if (this.#isAggregate) cells.skip();
    const time = cells.integer();
    const isBuyerMaker = cells.word(BOOLEANS) === 1;
    if (this.#isSpot) cells.skip();
    if (!cells.end()) return;

    const row = this.last;
    // Spot went from milliseconds to microseconds in 2025, and only the number of digits tells.
    if (typeof time === "number" && time >= 1e12 && time < 1e13) {
      row.exchangeMs = time;
      row.exchangeNanosInMs = 0;
    } else if (isMicroseconds(time)) {
      row.exchangeMs = Math.floor(time / 1000);
      row.exchangeNanosInMs = (time - row.exchangeMs * 1000) * 1000 | 0;
      this.lastDigits.add(row.exchangeNanosInMs);
    } else {
      throw new BadRow(
        `the time ${time} is neither milliseconds nor microseconds since 1970; ${USE_ORIGINAL}`,
      );
    }
    // Nobody received these trades, so the venue's time stands for both.
    row.recvMs = row.exchangeMs;
    row.recvNanosInMs = row.exchangeNanosInMs;
    if (level.size.units <= 0 || level.price.units <= 0) this.#countEmpty();
    level.widen(row);
    row.price = level.priceAt(row);
    row.size = level.sizeAt(row);
    row.side = isBuyerMaker ? BID : ASK;
    row.venueSeq = id;
    this.#symbol.trade(row);
  }

  #countEmpty(): void {
    const { price, size } = this.#level;
    if (size.units !== 0 || price.units < 0) {
      throw new BadRow(`a trade's price and quantity must be above 0; ${USE_ORIGINAL}`);
    }
    this.#intake.count("skipped", price.units === 0 ? "voided trades" : "trades of unknown size");
  }
}

/** `aggTrades` and `trades` of every market in Binance's public archive. */
export const binanceArchive: Importer = {
  title: "Binance's archive",
  recognizes: (file) => headOf(file) !== undefined,

  async read(file, intake) {
    const head = headOf(file);
    const layout = head && layoutOf(head.cells);
    if (!head || !layout?.columns.length) {
      const what = layout ? `holds Binance's ${layout.kind}, and no trades` : "is not from Binance's archive";
      throw new OrderflowError(`${labelOf(file)} ${what}; download the archive's aggTrades or trades.`);
    }
    const facts = factsOf(file, layout);
    const symbol = intake.symbol(facts);
    if (!intake.wants("trades")) return;
    const table = new ArchiveTrades(head, layout, intake, symbol);
    const ending = await readCsv(file, intake, table);
    table.lastDigits.report(file, intake);
    // Consecutive ids show by themselves what is missing before the next file.
    if (ending === "cut-off" && facts.days && facts.tradeIds === "rising" && table.last.exchangeMs > 0) {
      symbol.gap(cutOffGap("trades", table.last, facts.days[1]));
    }
  },
};
