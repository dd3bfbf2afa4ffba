import { viewOf } from "../core/byte_writer.ts";
import { spanOfGap } from "../core/coverage.ts";
import { type Exact, exact, normalize } from "../core/decimal.ts";
import { OrderflowError } from "../core/errors.ts";
import type { Gap, SymbolId } from "../core/events.ts";
import { Row } from "../core/row.ts";
import { copyTimes, DAY_MS, joinNs, timesOf } from "../core/time.ts";
import { systemDisk as disk } from "../host/disk.ts";
import { escapeName } from "../persist/internal.ts";
import {
  BOOK_SIDES,
  dateOf,
  type ExportFormat,
  ROW_TABLES,
  type TableName,
  TRADE_SIDES,
} from "./exporter.ts";
import {
  type Column,
  column,
  countColumn,
  decimalColumn,
  ParquetFile,
  PRECISION,
  readParquetGroups,
  readParquetHead,
  textColumn,
  timeColumn,
} from "./parquet_file.ts";

// Parquet in hive partitions, with exact decimals and nanosecond times.

/** One scale for all files, so that they read as one table, and small enough that price times size fits 38 digits. */
const USUAL_DECIMALS = 9;
const LIMIT = 10n ** BigInt(PRECISION);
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

const timeOf = (ms: number, nanosInMs: number): bigint | null =>
  ms === 0 && nanosInMs === 0 ? null : joinNs(ms, nanosInMs);

/** Brings values to a scale that is known to hold them. */
function scalerTo(decimals: number): (units: Exact, scale: number) => bigint {
  const factors = Array.from({ length: decimals + 1 }, (_, scale) => 10n ** BigInt(decimals - scale));
  return (units, scale) => {
    const scaled = scale > decimals
      ? BigInt(units) / 10n ** BigInt(scale - decimals)
      : BigInt(units) * factors[scale];
    if (scaled < LIMIT && scaled > -LIMIT) return scaled;
    throw new OrderflowError(
      `A price or size has more than Parquet's ${PRECISION} digits; use --format tardis.`,
    );
  };
}

/** The scale of a file, which must have the table's columns. */
async function checkedScale(path: string, table: TableName): Promise<number> {
  const { columns } = await readParquetHead(path);
  const decimals = columns.find(({ name }) => name === "price")?.scale ?? 0;
  const layoutOf = (all: Column[]): string =>
    all.map(({ name, type, type_length, scale }) => [name, type, type_length, scale]).join();
  if (layoutOf(columns) !== layoutOf(columnsOf(table, decimals))) throw new Error("it has other columns");
  return decimals;
}

export const format: ExportFormat = {
  resolutionNs: 1n,

  pathOf: ({ id, table, day }) => `${folderOf(table, id)}/date=${dateOf(day)}/part-0000.parquet`,

  partsOf(path) {
    const folder = path.slice(0, path.lastIndexOf("/"));
    return disk.list(folder).filter((name) => PART.test(name)).sort().map((name) => `${folder}/${name}`);
  },

  fixedScale: {
    least: USUAL_DECIMALS,
    sheetsOf: (out, id) =>
      ROW_TABLES.flatMap((table) =>
        disk.list(`${out}/${folderOf(table, id)}`).filter((name) => /^date=\d{4}-\d\d-\d\d$/.test(name))
          .map((name) => ({ id, table, day: Date.parse(name.slice(5)) / DAY_MS }))
      ),
  },

  async writeRows(append, { table }, { facts, decimals = USUAL_DECIMALS }, rows) {
    const file = new ParquetFile(append, columnsOf(table, decimals), JSON.stringify(facts));
    const scaled = scalerTo(decimals);
    await rows.forEach((row) =>
      file.add([
        BigInt(row.seq),
        timeOf(row.exchangeMs, row.exchangeNanosInMs),
        timeOf(row.recvMs, row.recvNanosInMs),
        (row.isTrade ? TRADE_SIDES : BOOK_SIDES)[row.side],
        scaled(row.price, row.priceScale),
        scaled(row.isDelete ? 0 : row.size, row.sizeScale),
        row.venueSeq === undefined ? null : BigInt(row.venueSeq),
        row.level,
        row.isDelete ? "delete" : "upsert",
        row.snapshot,
      ])
    );
    file.finish();
  },

  writeGaps(append, _, { facts }, gaps) {
    const file = new ParquetFile(append, columnsOf("gaps", 0), JSON.stringify(facts));
    for (const gap of gaps) {
      const [exchangeFromNs, exchangeToNs] = spanOfGap(gap, "exchange");
      file.add([
        gap.fromNs,
        gap.toNs,
        gap.stream,
        gap.cause,
        gap.firstMissingId,
        gap.lastMissingId,
        gap.detail,
        exchangeFromNs,
        gap.toNs === undefined ? undefined : exchangeToNs,
      ]);
    }
    file.finish();
  },

  async readHead(path) {
    const { note, columns } = await readParquetHead(path);
    return { facts: note && JSON.parse(note), decimals: columns.find(({ name }) => name === "price")?.scale };
  },

  async readRows(path, { id, table }, visit) {
    const decimals = await checkedScale(path, table);
    const row = Object.assign(new Row(id), { isTrade: table === "trades" });
    await readParquetGroups(path, (rows) => {
      const known = new Map<Uint8Array, [Exact, number]>();
      const decimalOf = (bytes: Uint8Array): [Exact, number] => {
        if (!known.has(bytes)) {
          const view = viewOf(bytes);
          const { units, scale } = normalize(view.getBigInt64(0) << 64n | view.getBigUint64(8), decimals);
          known.set(bytes, [exact(units), scale]);
        }
        return known.get(bytes)!;
      };
      for (
        const [seq, exchangeNs, recvNs, side, price, size, venueSeq, level, action, isSnapshot]
          of rows as RowCells[]
      ) {
        row.seq = exact(seq);
        copyTimes(timesOf(exchangeNs ?? 0n, recvNs ?? 0n), row);
        row.side = (row.isTrade ? TRADE_SIDES : BOOK_SIDES).indexOf(side);
        [row.price, row.priceScale] = decimalOf(price);
        [row.size, row.sizeScale] = decimalOf(size);
        row.venueSeq = venueSeq === null ? undefined : exact(venueSeq);
        row.level = level ?? 0;
        row.isDelete = action === "delete";
        row.snapshot = isSnapshot ?? false;
        visit(row);
      }
    });
  },

  async readGaps(path, { id: { venue, symbol } }) {
    const gaps: Gap[] = [];
    await readParquetGroups(path, (rows) => {
      for (const cells of rows) {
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
        ] = cells
          .map((cell) => cell ?? undefined) as GapCells;
        if (typeof fromNs !== "bigint") throw new Error("it has other columns");
        gaps.push({
          venue,
          symbol,
          fromNs,
          toNs,
          stream,
          cause,
          firstMissingId,
          lastMissingId,
          detail,
          fromExchangeNs,
          toExchangeNs,
        });
      }
    });
    return gaps;
  },
};
