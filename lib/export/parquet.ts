import { viewOf } from "../core/byte_writer.ts";
import { spanOfGap } from "../core/coverage.ts";
import { type Exact, exact, shortest } from "../core/decimal.ts";
import type { Gap, SymbolId } from "../core/events.ts";
import { Row } from "../core/row.ts";
import { copyTimes, dateOfDay, DAY_MS, timesOf } from "../core/time.ts";
import { systemDisk as disk } from "../host/disk.ts";
import { escapeName } from "../persist/internal.ts";
import {
  BOOK_SIDES,
  type BundleFormat,
  type ExportFormat,
  ROW_TABLES,
  type Sheet,
  type TableName,
  TRADE_SIDES,
} from "./exporter.ts";
import {
  type Column,
  column,
  countColumn,
  decimalColumn,
  ParquetFile,
  readParquetGroups,
  readParquetHead,
  textColumn,
  timeColumn,
} from "./parquet_file.ts";

// Parquet in hive partitions, with exact decimals and nanosecond times.

/** One scale for all files, so that they read as one table, and small enough that price times size fits 38 digits. */
const USUAL_DECIMALS = 9;
const PART = /^part-\d+\.parquet$/;

function columnsOf(table: TableName, decimals: number): Column[] {
  if (table === "gaps") {
    return [
      ...["ts_from", "ts_to"].map(timeColumn),
      ...["stream", "cause"].map(textColumn),
      ...["first_missing_id", "last_missing_id"].map(countColumn),
      textColumn("detail"),
      ...["ts_exchange_from", "ts_exchange_to"].map(timeColumn),
    ];
  }
  const shared = [
    countColumn("seq"),
    ...["ts_exchange", "ts_recv"].map(timeColumn),
    textColumn("side"),
    ...["price", "size"].map((name) => decimalColumn(name, decimals)),
    countColumn("venue_seq"),
  ];
  if (table === "trades") return shared;
  return [
    ...shared,
    column("level", { type: "INT32" }),
    textColumn("action"),
    column("is_snapshot", { type: "BOOLEAN" }),
  ];
}

type RowCells = [
  seq: bigint,
  exchangeNs: bigint | null,
  recvNs: bigint | null,
  side: string,
  price: Uint8Array,
  size: Uint8Array,
  venueSeq: bigint | null,
  level?: number,
  action?: string,
  isSnapshot?: boolean,
];
type Optional = bigint | undefined;
type GapCells = [
  bigint,
  Optional,
  Gap["stream"],
  string,
  Optional,
  Optional,
  string | undefined,
  Optional,
  Optional,
];

const hive = (name: string): string => escapeName(name).replaceAll("=", "%3D");
const folderOf = (table: TableName, id: SymbolId): string =>
  `${table}/venue=${hive(id.venue)}/symbol=${hive(id.symbol)}`;

const bundleColumnsOf = (
  table: TableName,
  decimals: number,
): Column[] => [...columnsOf(table, decimals), textColumn("symbol")];

function writeTime(file: ParquetFile, ms: number, nanosInMs: number): void {
  if (ms === 0 && nanosInMs === 0) file.empty();
  else file.time(ms, nanosInMs);
}

function writeCells(file: ParquetFile, row: Row): void {
  file.integer(row.seq);
  writeTime(file, row.exchangeMs, row.exchangeNanosInMs);
  writeTime(file, row.recvMs, row.recvNanosInMs);
  file.text((row.isTrade ? TRADE_SIDES : BOOK_SIDES)[row.side]);
  file.decimal(row.price, row.priceScale);
  file.decimal(row.isDelete ? 0 : row.size, row.sizeScale);
  if (row.venueSeq === undefined) file.empty();
  else file.integer(row.venueSeq);
  if (row.isTrade) return;
  file.integer(row.level);
  file.text(row.isDelete ? "delete" : "upsert");
  file.boolean(row.snapshot);
}

const scaleIn = (columns: readonly Column[]): number | undefined =>
  columns.find(({ name }) => name === "price")?.scale;

/** Reads a file that must have the columns of `columnsAt`. `visit` also gets each row's last cell. */
async function readRows(
  path: string,
  { id, table }: Omit<Sheet, "day">,
  columnsAt: typeof columnsOf,
  visit: (row: Row, last: unknown) => void,
): Promise<void> {
  const { columns } = await readParquetHead(path);
  const decimals = scaleIn(columns) ?? 0;
  const layoutOf = (all: Column[]): string =>
    all.map(({ name, type, type_length, scale }) => [name, type, type_length, scale]).join();
  if (layoutOf(columns) !== layoutOf(columnsAt(table, decimals))) throw new Error("it has other columns");
  const row = Object.assign(new Row(id), { isTrade: table === "trades" });
  await readParquetGroups(path, (count, rowAt) => {
    const decimalOf = (bytes: Uint8Array): [Exact, number] => {
      const view = viewOf(bytes);
      return shortest(exact(view.getBigInt64(0) << 64n | view.getBigUint64(8)), decimals);
    };
    for (let i = 0; i < count; i++) {
      const cells = rowAt(i) as RowCells;
      const [seq, exchangeNs, recvNs, side, price, size, venueSeq, level, action, isSnapshot] = cells;
      row.seq = exact(seq);
      copyTimes(timesOf(exchangeNs ?? 0n, recvNs ?? 0n), row);
      row.side = (row.isTrade ? TRADE_SIDES : BOOK_SIDES).indexOf(side);
      [row.price, row.priceScale] = decimalOf(price);
      [row.size, row.sizeScale] = decimalOf(size);
      row.venueSeq = venueSeq === null ? undefined : exact(venueSeq);
      row.level = row.isTrade ? 0 : level!;
      row.isDelete = action === "delete";
      row.snapshot = isSnapshot ?? false;
      visit(row, cells.at(-1));
    }
  });
}

const daysIn = (folder: string): number[] =>
  disk.list(folder).filter((name) => /^date=\d{4}-\d\d-\d\d$/.test(name)).map((name) =>
    Date.parse(name.slice(5)) / DAY_MS
  );

const bundles: BundleFormat = {
  pathOf: ({ venue, table, day }) => `${table}/venue=${hive(venue)}/date=${dateOfDay(day)}/part-0000.parquet`,

  bundlesOf: (out, venue) =>
    ROW_TABLES.flatMap((table) =>
      daysIn(`${out}/${table}/venue=${hive(venue)}`).map((day) => ({ venue, table, day }))
    ),

  partitionOf(out) {
    const [first] = ROW_TABLES.flatMap((table) =>
      disk.list(`${out}/${table}`).flatMap((venue) => disk.list(`${out}/${table}/${venue}`))
    )
      .filter((name) => /^(symbol|date)=/.test(name));
    return first === undefined ? undefined : first.startsWith("date") ? "date" : "symbol";
  },

  async write(append, { table }, decimals, sheets) {
    const file = new ParquetFile(append, bundleColumnsOf(table, decimals), "fastest");
    for (const { symbol, rows } of sheets) {
      await rows.forEach((row) => {
        writeCells(file, row);
        file.text(symbol);
        file.endRow();
      });
    }
    file.finish(JSON.stringify(sheets.map(({ symbol, facts }) => [symbol, facts])));
  },

  async readHead(path) {
    const { note, columns } = await readParquetHead(path);
    return { facts: new Map(JSON.parse(note!)), decimals: scaleIn(columns)! };
  },

  read(path, { venue, table }, visitorOf) {
    let current: { symbol: unknown; visit: (row: Row) => void } | undefined;
    return readRows(path, { id: { venue, symbol: "" }, table }, bundleColumnsOf, (row, symbol) => {
      if (current?.symbol !== symbol) current = { symbol, visit: visitorOf(symbol as string) };
      current!.visit(row);
    });
  },
};

export const format: ExportFormat = {
  resolutionNs: 1n,

  pathOf: ({ id, table, day }) => `${folderOf(table, id)}/date=${dateOfDay(day)}/part-0000.parquet`,

  partsOf(path) {
    const folder = path.slice(0, path.lastIndexOf("/"));
    return disk.list(folder).filter((name) => PART.test(name)).sort().map((name) => `${folder}/${name}`);
  },

  fixedScale: {
    least: USUAL_DECIMALS,
    sheetsOf: (out, id) =>
      ROW_TABLES.flatMap((table) =>
        daysIn(`${out}/${folderOf(table, id)}`).map((day) => ({ id, table, day }))
      ),
  },

  bundles,

  async writeRows(append, { table }, { facts, decimals = USUAL_DECIMALS }, rows) {
    const file = new ParquetFile(append, columnsOf(table, decimals), "commonest");
    await rows.forEach((row) => {
      writeCells(file, row);
      file.endRow();
    });
    file.finish(JSON.stringify(facts));
  },

  writeGaps(append, _, { facts }, gaps) {
    const file = new ParquetFile(append, columnsOf("gaps", 0), "commonest");
    for (const gap of gaps) {
      const { fromNs, toNs, stream, cause, firstMissingId, lastMissingId, detail } = gap;
      const [exchangeFromNs, exchangeToNs] = spanOfGap(gap, "exchange");
      const ends = [exchangeFromNs, toNs === undefined ? undefined : exchangeToNs];
      for (const cell of [fromNs, toNs, stream, cause, firstMissingId, lastMissingId, detail, ...ends]) {
        if (cell === undefined) file.empty();
        else if (typeof cell === "string") file.text(cell);
        else file.integer(cell);
      }
      file.endRow();
    }
    file.finish(JSON.stringify(facts));
  },

  async readHead(path) {
    const { note, columns } = await readParquetHead(path);
    return { facts: note && JSON.parse(note), decimals: scaleIn(columns) };
  },

  readRows: (path, sheet, visit) => readRows(path, sheet, columnsOf, visit),

  async readGaps(path, { id: { venue, symbol } }) {
    const gaps: Gap[] = [];
    await readParquetGroups(path, (count, rowAt) => {
      for (let i = 0; i < count; i++) {
        const [
          fromNs,
          toNs,
          stream,
          cause,
          firstMissingId,
          lastMissingId,
          detail,
          fromExchangeNs,
          toExchangeNs,
        ] = rowAt(i)
          .map((cell) => cell ?? undefined) as GapCells;
        if (typeof fromNs !== "bigint") throw new Error("it has other columns");
        const times = { fromNs, toNs, fromExchangeNs, toExchangeNs };
        gaps.push({ venue, symbol, stream, cause, firstMissingId, lastMissingId, detail, ...times });
      }
    });
    return gaps;
  },
};
