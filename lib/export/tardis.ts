import { descriptors } from "../adapters/factory.ts";
import { Levels } from "../book/levels.ts";
import { spanOfGap } from "../core/coverage.ts";
import type { Exact } from "../core/decimal.ts";
import type { Gap, SymbolId } from "../core/events.ts";
import type { Row, Scale } from "../core/row.ts";
import { createTable } from "../output/create_table.ts";
import type { Table } from "../output/table.ts";
import type { TimeBase } from "../core/time.ts";
import { escapeName } from "../persist/internal.ts";
import { BOOK_SIDES, dateOf, type Exporter, type FormatWriter, TRADE_SIDES } from "./exporter.ts";
import { GzipFile } from "./gzip_file.ts";
import type { Staging } from "./staging.ts";

const START = ["exchange", "symbol", "timestamp", "local_timestamp"];
const COLUMNS = {
  trades: [...START, "id", "side", "price", "amount"],
  incremental_book_L2: [...START, "is_snapshot", "side", "price", "amount"],
  gaps: [
    "exchange",
    "symbol",
    "from_timestamp",
    "to_timestamp",
    "stream",
    "cause",
    "from_exchange_timestamp",
    "to_exchange_timestamp",
  ],
};

interface Sheet {
  readonly day: number;
  readonly table: Table;
  readonly file: GzipFile;
}

interface Instrument {
  readonly exchange: string;
  readonly book: Levels;
  trades?: Sheet;
  levels?: Sheet;
}

function exchangeOf({ venue }: SymbolId): string {
  const markets = [...descriptors.values()].flatMap(({ markets = {} }) => Object.values(markets));
  return markets.find((market) => market.venue === venue)?.tardisExchange ?? venue.toLowerCase();
}

const microseconds = (ms: number, nanosInMs: number): number => ms * 1000 + Math.floor(nanosInMs / 1000);

/** Rounds outwards, so that microseconds never shorten a gap. */
function writeSpan(table: Table, gap: Gap, base: TimeBase): void {
  const [fromNs, toNs] = spanOfGap(gap, base);
  table.integer(fromNs / 1000n);
  if (gap.toNs === undefined) table.empty();
  else table.integer((toNs + 999n) / 1000n);
}

function finishSheet(sheet: Sheet | undefined): void {
  sheet?.table.flush();
  sheet?.file.finish();
}

/** Tardis's daily CSV files, as hftbacktest and NautilusTrader load them. */
class TardisExporter implements Exporter {
  readonly #staging: Staging;
  readonly #instruments = new Map<SymbolId, Instrument>();

  constructor(staging: Staging) {
    this.#staging = staging;
  }

  add(row: Row, day: number): void {
    let instrument = this.#instruments.get(row.id);
    if (!instrument) {
      this.#instruments.set(row.id, instrument = { exchange: exchangeOf(row.id), book: new Levels() });
    }
    if (row.isTrade) this.#addTrade(instrument, row, day);
    else this.#addLevel(instrument, row, day);
  }

  finish(gaps: readonly Gap[]): void {
    for (const { trades, levels } of this.#instruments.values()) [trades, levels].forEach(finishSheet);
    if (gaps.length === 0) return;
    const sheet = this.#openSheet(gaps[0], "gaps", Number(gaps[0].fromNs / 86_400_000_000_000n));
    const { table } = sheet;
    for (const gap of gaps) {
      table.text(exchangeOf(gap));
      table.text(gap.symbol);
      writeSpan(table, gap, "receive");
      table.text(gap.stream);
      table.text(gap.cause);
      writeSpan(table, gap, "exchange");
      table.endRow();
    }
    finishSheet(sheet);
  }

  #openSheet(id: SymbolId, type: keyof typeof COLUMNS, day: number): Sheet {
    const name = `${escapeName(exchangeOf(id))}_${type}_${dateOf(day)}_${
      id.symbol === "*" ? "ALL" : escapeName(id.symbol)
    }.csv.gz`;
    const file = new GzipFile(this.#staging.create(name));
    // A feed may have thousands of instruments, each with two buffers.
    const flushBytes = this.#instruments.size > 32 ? 1 << 13 : 1 << 18;
    return { day, file, table: createTable("csv", COLUMNS[type], (bytes) => file.write(bytes), flushBytes) };
  }

  #addTrade(instrument: Instrument, row: Row, day: number): void {
    if (day > (instrument.trades?.day ?? -1)) {
      finishSheet(instrument.trades);
      instrument.trades = this.#openSheet(row.id, "trades", day);
    }
    const { table } = instrument.trades!;
    this.#startRow(table, instrument, row);
    table.integer(row.venueSeq ?? row.seq);
    this.#endRow(table, TRADE_SIDES[row.side], row.price, row.size, row);
  }

  #addLevel(instrument: Instrument, row: Row, day: number): void {
    const { book } = instrument;
    book.applyRow(row);
    if (day <= (instrument.levels?.day ?? -1)) {
      // A loader clears its book where snapshot rows begin, so a snapshot's removals are plain updates.
      const isRemoval = row.isDelete || row.size === 0;
      return this.#writeLevel(
        instrument,
        row,
        row.snapshot && !isRemoval,
        row.side,
        row.price,
        isRemoval ? 0 : row.size,
        row,
      );
    }
    // A day's file starts with the whole book as its first message leaves it.
    if (row.more || (book.count === 0 && !instrument.levels)) return;
    finishSheet(instrument.levels);
    instrument.levels = this.#openSheet(row.id, "incremental_book_L2", day);
    for (const { side, price, size } of book.snapshot()) {
      this.#writeLevel(instrument, row, true, side, price, size, book);
    }
  }

  #writeLevel(
    instrument: Instrument,
    row: Row,
    isSnapshot: boolean,
    side: number,
    price: Exact,
    size: Exact,
    scale: Scale,
  ): void {
    const { table } = instrument.levels!;
    this.#startRow(table, instrument, row);
    table.text(isSnapshot ? "true" : "false");
    this.#endRow(table, BOOK_SIDES[side], price, size, scale);
  }

  #startRow(table: Table, { exchange }: Instrument, row: Row): void {
    const exchangeUs = microseconds(row.exchangeMs, row.exchangeNanosInMs);
    const localUs = microseconds(row.recvMs, row.recvNanosInMs);
    table.text(exchange);
    table.text(row.id.symbol);
    table.integer(exchangeUs || localUs);
    table.integer(localUs || exchangeUs);
  }

  #endRow(table: Table, side: string, price: Exact, size: Exact, { priceScale, sizeScale }: Scale): void {
    table.text(side);
    table.decimal(price, priceScale);
    table.decimal(size, sizeScale);
    table.endRow();
  }
}

export const write: FormatWriter = (pass) => pass((staging) => new TardisExporter(staging));
