import { parse } from "csv-parse/sync";
import { descriptors } from "../adapters/factory.ts";
import { spanOfGap } from "../core/coverage.ts";
import { exact, parseDecimal } from "../core/decimal.ts";
import { quote } from "../core/errors.ts";
import type { Gap, SymbolId } from "../core/events.ts";
import { Row } from "../core/row.ts";
import { dateOfDay, type TimeBase, U64_END } from "../core/time.ts";
import { forEachGzipLine, GzipFile, readGzipNote } from "../host/gzip_file.ts";
import { GAP_COLUMNS } from "../importers/tardis/gaps.ts";
import { createTable } from "../output/create_table.ts";
import type { Table } from "../output/table.ts";
import { escapeName } from "../persist/internal.ts";
import {
  type Append,
  BOOK_SIDES,
  type ExportFormat,
  type FileHead,
  type Sheet,
  TRADE_SIDES,
} from "./exporter.ts";

// Tardis's daily CSV files, as hftbacktest and NautilusTrader load them.

const TYPES = { trades: "trades", book: "incremental_book_L2", gaps: "gaps" };
const START = ["exchange", "symbol", "timestamp", "local_timestamp"];
const COLUMNS = {
  trades: [...START, "id", "side", "price", "amount"],
  book: [...START, "is_snapshot", "side", "price", "amount"],
  gaps: GAP_COLUMNS,
};
const FLUSH_BYTES = 1 << 18;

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

function openTable(append: Append, sheet: Sheet, { facts }: FileHead): [Table, finish: () => void] {
  const file = new GzipFile(append, JSON.stringify(facts));
  const table = createTable("csv", COLUMNS[sheet.table], (bytes) => file.write(bytes), {
    flushBytes: FLUSH_BYTES,
  });
  return [table, () => (table.flush(), file.finish())];
}

function readRow(line: string, row: Row): void {
  // Only names and ids can hold commas.
  const [exchangeUs, localUs, fifth, side, price, amount] =
    (line.includes('"') ? parse(line)[0] : line.split(",")).slice(-6);
  row.side = (row.isTrade ? TRADE_SIDES : BOOK_SIDES).indexOf(side);
  if (row.side < 0 || !(+exchangeUs >= 0 && +localUs >= 0)) throw new Error(`it has the line ${quote(line)}`);
  row.exchangeMs = Math.floor(+exchangeUs / 1000);
  row.exchangeNanosInMs = +exchangeUs % 1000 * 1000;
  row.recvMs = Math.floor(+localUs / 1000);
  row.recvNanosInMs = +localUs % 1000 * 1000;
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

export const format: ExportFormat = {
  resolutionNs: 1000n,

  pathOf: ({ id, table, day }) =>
    `${escapeName(exchangeOf(id))}_${TYPES[table]}_${dateOfDay(day)}_${
      id.symbol === "*" ? "ALL" : escapeName(id.symbol)
    }.csv.gz`,

  async writeRows(append, sheet, head, rows) {
    const [table, finish] = openTable(append, sheet, head);
    const exchange = exchangeOf(sheet.id);
    let hasLevels = false;
    await rows.forEach((row) => {
      const exchangeUs = microseconds(row.exchangeMs, row.exchangeNanosInMs);
      const localUs = microseconds(row.recvMs, row.recvNanosInMs);
      const isRemoval = !row.isTrade && (row.isDelete || row.size === 0);
      table.text(exchange);
      table.text(sheet.id.symbol);
      table.integer(exchangeUs || localUs);
      table.integer(localUs || exchangeUs);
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
    let isHeader = true;
    await forEachGzipLine(path, (line) => {
      if (isHeader && line !== COLUMNS[sheet.table].join()) throw new Error("it has other columns");
      if (!isHeader) readRow(line, row), visit(row);
      isHeader = false;
    });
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
};
