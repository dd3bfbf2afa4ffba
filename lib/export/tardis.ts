import { parse } from "csv-parse/sync";
import { descriptors } from "../adapters/factory.ts";
import { spanOfGap } from "../core/coverage.ts";
import { type Exact, exact, parseDecimal } from "../core/decimal.ts";
import { quote } from "../core/errors.ts";
import type { Gap, SymbolId } from "../core/events.ts";
import { Row } from "../core/row.ts";
import { dateOfDay, nsOn, type TimeBase, U64_END } from "../core/time.ts";
import { forEachGzipLine, GzipFile, readGzipNote } from "../host/gzip_file.ts";
import { GAP_COLUMNS } from "../importers/tardis/gaps.ts";
import { createTable } from "../output/create_table.ts";
import type { Table } from "../output/table.ts";
import { escapeName } from "../persist/internal.ts";
import {
  type Append,
  BOOK_SIDES,
  type DataTable,
  type ExportFormat,
  type FileHead,
  isTopTable,
  type Rows,
  type Sheet,
  TOP_DEPTHS,
  TRADE_SIDES,
} from "./exporter.ts";
import { levelsOf, setLevels } from "./top_rows.ts";

// Tardis's daily CSV files, as hftbacktest and NautilusTrader load them.

const TYPES = {
  trades: "trades",
  book: "incremental_book_L2",
  quotes: "quotes",
  book_snapshot_5: "book_snapshot_5",
  book_snapshot_25: "book_snapshot_25",
};
const START = ["exchange", "symbol", "timestamp", "local_timestamp"];
const rankColumns = (depth: number): string[] =>
  Array.from(
    { length: depth },
    (_, rank) => ["asks", "bids"].flatMap((side) => [`${side}[${rank}].price`, `${side}[${rank}].amount`]),
  ).flat();
const COLUMNS = {
  trades: [...START, "id", "side", "price", "amount"],
  book: [...START, "is_snapshot", "side", "price", "amount"],
  quotes: [...START, "ask_amount", "ask_price", "bid_price", "bid_amount"],
  book_snapshot_5: [...START, ...rankColumns(TOP_DEPTHS.book_snapshot_5)],
  book_snapshot_25: [...START, ...rankColumns(TOP_DEPTHS.book_snapshot_25)],
  gaps: GAP_COLUMNS,
};
const FLUSH_BYTES = 1 << 18;

function ownExchangeOf({ venue }: SymbolId): string {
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

function openTable(append: Append, sheet: Sheet, { facts }: FileHead): [Table, finish: () => void] {
  const file = new GzipFile(append, JSON.stringify(facts));
  const table = createTable("csv", COLUMNS[sheet.table], (bytes) => file.write(bytes), {
    flushBytes: FLUSH_BYTES,
  });
  return [table, () => (table.flush(), file.finish())];
}

function writeStart(table: Table, exchange: string, { symbol }: SymbolId, row: Row): void {
  const exchangeUs = microseconds(row.exchangeMs, row.exchangeNanosInMs);
  const localUs = microseconds(row.recvMs, row.recvNanosInMs);
  table.text(exchange);
  table.text(symbol);
  table.integer(exchangeUs || localUs);
  table.integer(localUs || exchangeUs);
}

/** Turns a row's cells from our order into the file's, or back: `quotes` has the ask's size before its price. */
const reordered = (cells: string[], { table }: Sheet): string[] =>
  table === "quotes" ? [cells[1], cells[0], cells[2], cells[3]] : cells;

async function writeTops(table: Table, exchange: string, sheet: Sheet, rows: Rows): Promise<void> {
  // Most cells are as in the row before, and are not parsed again.
  const last: { cell: string; units: Exact; scale: number }[] = [];
  await rows.forEach((row) => {
    writeStart(table, exchange, sheet.id, row);
    reordered(levelsOf(row).split(","), sheet).forEach((cell, i) => {
      if (cell === "") return table.empty();
      if (last[i]?.cell !== cell) {
        const { units, scale } = parseDecimal(cell);
        last[i] = { cell, units: exact(units), scale };
      }
      table.decimal(last[i].units, last[i].scale);
    });
    table.endRow();
  });
}

async function writeEvents(table: Table, exchange: string, sheet: Sheet, rows: Rows): Promise<void> {
  let hasLevels = false;
  await rows.forEach((row) => {
    const isRemoval = !row.isTrade && (row.isDelete || row.size === 0);
    writeStart(table, exchange, sheet.id, row);
    if (row.tradeId !== undefined) table.text(row.tradeId);
    else if (row.isTrade) table.integer(row.venueSeq ?? row.seq);
    // A loader clears its book where snapshot rows begin, so a later snapshot's removals are plain updates.
    else table.text(row.snapshot && !(isRemoval && hasLevels) ? "true" : "false");
    hasLevels ||= !isRemoval;
    table.text((row.isTrade ? TRADE_SIDES : BOOK_SIDES)[row.side]);
    table.decimal(row.price, row.priceScale);
    table.decimal(isRemoval ? 0 : row.size, row.sizeScale);
    table.endRow();
  });
}

/** Reads a line's times into `row`, and returns the cells after them. */
function readStart(line: string, { table }: Sheet, row: Row): string[] {
  // Only names and ids can hold commas.
  const [, , exchangeUs, localUs, ...cells]: string[] = line.includes('"') ? parse(line)[0] : line.split(",");
  if (START.length + cells.length !== COLUMNS[table].length || !(+exchangeUs >= 0 && +localUs >= 0)) {
    throw badLine(line);
  }
  row.exchangeMs = Math.floor(+exchangeUs / 1000);
  row.exchangeNanosInMs = +exchangeUs % 1000 * 1000;
  row.recvMs = Math.floor(+localUs / 1000);
  row.recvNanosInMs = +localUs % 1000 * 1000;
  return cells;
}

const badLine = (line: string): Error => new Error(`it has the line ${quote(line)}`);

function readTop(line: string, sheet: Sheet, row: Row): void {
  const cells = readStart(line, sheet, row);
  if (!cells.every((cell) => /^(-?\d+(\.\d+)?)?$/.test(cell))) throw badLine(line);
  setLevels(row, reordered(cells, sheet).join());
}

function readEvent(line: string, sheet: Sheet, row: Row): void {
  const [fifth, side, price, amount] = readStart(line, sheet, row);
  row.side = (row.isTrade ? TRADE_SIDES : BOOK_SIDES).indexOf(side);
  if (row.side < 0) throw badLine(line);
  const [priceValue, size] = [parseDecimal(price), parseDecimal(amount)];
  row.price = exact(priceValue.units);
  row.priceScale = priceValue.scale;
  row.size = exact(size.units);
  row.sizeScale = size.scale;
  const isNumbered = row.isTrade && /^(0|[1-9]\d{0,19})$/.test(fifth) && BigInt(fifth) < U64_END;
  row.venueSeq = isNumbered ? exact(BigInt(fifth)) : undefined;
  row.tradeId = row.isTrade && !isNumbered ? fifth.replace(/^'(?=[=+@-])/, "") : undefined;
  row.snapshot = !row.isTrade && fifth === "true";
  row.isDelete = !row.isTrade && row.size === 0;
}

/**
 * Gives a snapshot's removals back the mark that `writeEvents` took from them: they are those just before its
 * levels, at its times. Call the result without a row at the end of the file.
 */
function markingRemovals(visit: (row: Row) => void): (row?: Row) => void {
  const removals: Row[] = [];
  return (row) => {
    const isAtOnce = row && removals.length > 0 &&
      (["exchange", "receive"] as const).every((clock) => nsOn(clock, row) === nsOn(clock, removals[0]));
    const isRemoval = row?.isDelete && !row.snapshot;
    if (removals.length > 0 && !(isRemoval && isAtOnce)) {
      for (const removal of removals.splice(0)) {
        removal.snapshot = !!isAtOnce && row.snapshot;
        visit(removal);
      }
    }
    if (isRemoval) removals.push(Object.assign(new Row(row.id), row));
    else if (row) visit(row);
  };
}

const formatOf = (exchangeOf: (id: SymbolId) => string): ExportFormat => ({
  resolutionNs: 1000n,
  types: new Map(Object.entries(TYPES).map(([table, type]) => [type, table as DataTable])),
  withExchange: (name) => formatOf(() => name),
  venueToNote: (id) => exchangeOf(id) === ownExchangeOf(id) ? undefined : id.venue,

  pathOf: ({ id, table, day }) =>
    `${escapeName(exchangeOf(id))}_${table === "gaps" ? table : TYPES[table]}_${dateOfDay(day)}_${
      id.symbol === "*" ? "ALL" : escapeName(id.symbol)
    }.csv.gz`,

  async writeRows(append, sheet, head, rows) {
    const [table, finish] = openTable(append, sheet, head);
    await (isTopTable(sheet.table) ? writeTops : writeEvents)(table, exchangeOf(sheet.id), sheet, rows);
    finish();
  },

  writeGaps(append, sheet, head, gaps) {
    const [table, finish] = openTable(append, sheet, head);
    for (const gap of gaps) {
      table.text(exchangeOf(sheet.id));
      table.text(sheet.id.symbol);
      writeSpan(table, gap, "receive");
      table.text(gap.stream);
      table.text(gap.cause);
      writeSpan(table, gap, "exchange");
      if (gap.detail) table.text(gap.detail);
      else table.empty();
      for (const id of [gap.firstMissingId, gap.lastMissingId]) {
        if (id === undefined) table.empty();
        else table.integer(exact(id));
      }
      table.endRow();
    }
    finish();
  },

  readHead(path) {
    const note = readGzipNote(path);
    return Promise.resolve({ facts: note && JSON.parse(note) });
  },

  async readRows(path, sheet, visit) {
    const row = Object.assign(new Row(sheet.id), { isTrade: sheet.table === "trades" });
    const readRow = isTopTable(sheet.table) ? readTop : readEvent;
    const take = markingRemovals(visit);
    let isHeader = true;
    await forEachGzipLine(path, (line) => {
      if (isHeader && line !== COLUMNS[sheet.table].join()) throw new Error("it has other columns");
      if (!isHeader) readRow(line, sheet, row), take(row);
      isHeader = false;
    });
    take();
  },

  async readGaps(path, { id: { venue, symbol } }) {
    const lines: string[] = [];
    await forEachGzipLine(path, (line) => lines.push(line));
    const nsOf = (us?: string): bigint | undefined => us ? BigInt(us) * 1000n : undefined;
    const idOf = (text?: string): bigint | undefined => text ? BigInt(text) : undefined;
    return parse<Record<string, string>>(lines.join("\n"), { columns: true }).map((cells) => ({
      venue,
      symbol,
      stream: cells.stream as Gap["stream"],
      cause: cells.cause,
      fromNs: BigInt(cells.from_timestamp) * 1000n,
      toNs: nsOf(cells.to_timestamp),
      fromExchangeNs: nsOf(cells.from_exchange_timestamp),
      toExchangeNs: nsOf(cells.to_exchange_timestamp),
      detail: cells.detail || undefined,
      firstMissingId: idOf(cells.first_missing_id),
      lastMissingId: idOf(cells.last_missing_id),
    }));
  },
});

export const format: ExportFormat = formatOf(ownExchangeOf);
