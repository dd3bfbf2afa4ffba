import { ByteWriter, ParquetWriter } from "hyparquet-writer";
import { type Exact, normalize } from "../core/decimal.ts";
import { OrderflowError } from "../core/errors.ts";
import { spanOfGap } from "../core/coverage.ts";
import type { Gap, SymbolId } from "../core/events.ts";
import type { Row } from "../core/row.ts";
import { DAY_MS, joinNs, msOf } from "../core/time.ts";
import { escapeName } from "../persist/internal.ts";
import { BOOK_SIDES, dateOf, type Exporter, type FormatWriter, TRADE_SIDES } from "./exporter.ts";
import type { StagedFile, Staging } from "./staging.ts";

/** One scale for all files, so that they read as one table, and small enough that price times size fits 38 digits. */
const DEFAULT_DECIMALS = 9;
const PRECISION = 38;
/** The writer makes an object of each decimal in a group, so its memory grows fast with this. */
const ROWS_IN_GROUP = 8000;
/** Of all partitions together. With fewer, a feed of many tokens ends in many more and larger files. */
const ROWS_IN_MEMORY = 60_000;
/** A file's row groups stay in memory until it is finished. */
const GROUPS_IN_MEMORY = 1000;

/** The data has more decimals than the export was begun with. */
class NeedsDecimals extends OrderflowError {
  readonly decimals: number;

  constructor(decimals: number) {
    super(
      `A price or size has ${decimals} decimals; export a file in place of a stream, so that it can be read again.`,
    );
    this.decimals = decimals;
  }
}

type SchemaElement = ParquetWriter["schema"][number];
type Kind = "trades" | "book" | "gaps";

function schemasOf(scale: number): Record<Kind, SchemaElement[]> {
  const column = (name: string, type: Omit<SchemaElement, "name">): SchemaElement => ({
    name,
    repetition_type: "OPTIONAL",
    ...type,
  });
  const count = (name: string): SchemaElement => column(name, { type: "INT64", converted_type: "UINT_64" });
  const text = (name: string): SchemaElement => column(name, { type: "BYTE_ARRAY", converted_type: "UTF8" });
  // The times are UTC. Marked as such, DuckDB would cut them to microseconds.
  const time = (name: string): SchemaElement =>
    column(name, {
      type: "INT64",
      logical_type: { type: "TIMESTAMP", isAdjustedToUTC: false, unit: "NANOS" },
    });
  const decimal = (name: string): SchemaElement =>
    column(name, {
      type: "FIXED_LEN_BYTE_ARRAY",
      type_length: 16,
      converted_type: "DECIMAL",
      precision: PRECISION,
      scale,
    });
  const shared = [
    count("seq"),
    time("ts_exchange"),
    time("ts_recv"),
    text("side"),
    decimal("price"),
    decimal("size"),
    count("venue_seq"),
  ];
  return {
    trades: shared,
    book: [
      ...shared,
      column("level", { type: "INT32" }),
      text("action"),
      column("is_snapshot", { type: "BOOLEAN" }),
    ],
    gaps: [
      time("ts_from"),
      time("ts_to"),
      text("stream"),
      text("cause"),
      count("first_missing_id"),
      count("last_missing_id"),
      text("detail"),
      time("ts_exchange_from"),
      time("ts_exchange_to"),
    ],
  };
}

/** Hands each finished row group to the file. */
class FileWriter extends ByteWriter {
  readonly #file: StagedFile;

  constructor(file: StagedFile) {
    super();
    this.#file = file;
  }

  flush(): void {
    this.#file.append(this.getBytes());
    this.index = 0;
    this.view = new DataView(this.buffer = new ArrayBuffer(1024));
  }

  override finish(): void {
    this.flush();
  }
}

const hive = (name: string): string => escapeName(name).replaceAll("=", "%3D");

/** One hive partition: the rows that wait, and the file that they go to. */
class Partition {
  columns: unknown[][];
  groups = 0;
  readonly #staging: Staging;
  readonly #folder: string;
  readonly #schema: SchemaElement[];
  #writer: ParquetWriter | undefined;
  #parts = 0;

  constructor(staging: Staging, kind: Kind, id: SymbolId, day: number, schema: SchemaElement[]) {
    this.#staging = staging;
    this.#folder = `${kind}/venue=${hive(id.venue)}/symbol=${hive(id.symbol)}/date=${dateOf(day)}`;
    this.#schema = schema;
    this.columns = schema.map(() => []);
    // At once, so that a file which is in the way stops the export before the work.
    this.#writer = this.#openPart();
  }

  get rows(): number {
    return this.columns[0].length;
  }

  add(values: readonly unknown[]): void {
    for (let i = 0; i < this.columns.length; i++) this.columns[i].push(values[i] ?? null);
  }

  writeGroup(): void {
    if (this.rows === 0) return;
    const columnData = this.#schema.map(({ name, converted_type: type }, i) => ({
      name,
      data: this.columns[i],
      // Left to choose, the writer gives a small group no dictionary, which doubles the file.
      encoding: type === "DECIMAL" ? "RLE_DICTIONARY" as const : undefined,
      offsetIndex: false,
    }));
    (this.#writer ??= this.#openPart()).write({ columnData, rowGroupSize: this.rows });
    this.columns = this.#schema.map(() => []);
    this.groups++;
  }

  finishPart(): void {
    this.writeGroup();
    this.#writer?.finish();
    this.#writer = undefined;
    this.groups = 0;
  }

  #openPart(): ParquetWriter {
    const file = this.#staging.create(
      `${this.#folder}/part-${String(this.#parts++).padStart(4, "0")}.parquet`,
      /^part-\d+\.parquet$/,
    );
    const schema = [{ name: "root", num_children: this.#schema.length }, ...this.#schema];
    return new ParquetWriter({ writer: new FileWriter(file), schema });
  }
}

const timeOf = (ms: number, nanosInMs: number): bigint | null =>
  ms === 0 && nanosInMs === 0 ? null : joinNs(ms, nanosInMs);

/** Parquet in hive partitions, with exact decimals and nanosecond times. */
class ParquetExporter implements Exporter {
  readonly #staging: Staging;
  readonly #decimals: number;
  readonly #schemas: Record<Kind, SchemaElement[]>;
  readonly #factors: bigint[];
  /** By symbol, then by day and stream. */
  readonly #partitions = new Map<SymbolId, Map<number, Partition>>();
  readonly #all: Partition[] = [];
  #waiting = 0;

  constructor(staging: Staging, decimals: number) {
    this.#staging = staging;
    this.#decimals = decimals;
    this.#schemas = schemasOf(decimals);
    this.#factors = Array.from({ length: decimals + 1 }, (_, scale) => 10n ** BigInt(decimals - scale));
  }

  add(row: Row, day: number): void {
    const partition = this.#partitionOf(row, day);
    partition.add([
      BigInt(row.seq),
      timeOf(row.exchangeMs, row.exchangeNanosInMs),
      timeOf(row.recvMs, row.recvNanosInMs),
      (row.isTrade ? TRADE_SIDES : BOOK_SIDES)[row.side],
      this.#decimal(row.price, row.priceScale),
      this.#decimal(row.isDelete ? 0 : row.size, row.sizeScale),
      row.venueSeq === undefined ? null : BigInt(row.venueSeq),
      row.level,
      row.isDelete ? "delete" : "upsert",
      row.snapshot,
    ]);
    if (++this.#waiting >= ROWS_IN_MEMORY || partition.rows >= ROWS_IN_GROUP) this.#makeRoom();
  }

  finish(gaps: readonly Gap[]): void {
    const byDay = new Map<number, Partition>();
    for (const gap of gaps) {
      const day = Math.floor(msOf(gap.fromNs) / DAY_MS);
      if (!byDay.has(day)) byDay.set(day, new Partition(this.#staging, "gaps", gap, day, this.#schemas.gaps));
      const [exchangeFromNs, exchangeToNs] = spanOfGap(gap, "exchange");
      byDay.get(day)!.add([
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
    for (const partition of [...this.#all, ...byDay.values()]) partition.finishPart();
  }

  #partitionOf({ id, isTrade }: Row, day: number): Partition {
    let partitions = this.#partitions.get(id);
    if (!partitions) this.#partitions.set(id, partitions = new Map());
    const key = day * 2 + +isTrade;
    let partition = partitions.get(key);
    if (partition) return partition;
    const kind = isTrade ? "trades" : "book";
    partitions.set(key, partition = new Partition(this.#staging, kind, id, day, this.#schemas[kind]));
    this.#all.push(partition);
    return partition;
  }

  #decimal(units: Exact, scale: number): bigint {
    const value = scale > this.#decimals ? normalize(BigInt(units), scale) : { units: BigInt(units), scale };
    if (value.scale > this.#decimals) throw new NeedsDecimals(value.scale);
    const scaled = value.units * this.#factors[value.scale];
    if (scaled < LIMIT && scaled > -LIMIT) return scaled;
    throw new OrderflowError(
      `A price or size has more than Parquet's ${PRECISION} digits; use --format tardis.`,
    );
  }

  /** Writes the fullest partitions, so that quiet ones gather rows for a group of useful size. */
  #makeRoom(): void {
    for (const partition of this.#all.toSorted((a, b) => b.rows - a.rows)) {
      if (partition.rows < ROWS_IN_GROUP && this.#waiting < ROWS_IN_MEMORY / 2) break;
      this.#waiting -= partition.rows;
      partition.writeGroup();
    }
    let groups = this.#all.reduce((sum, partition) => sum + partition.groups, 0);
    for (
      const partition of groups > GROUPS_IN_MEMORY ? this.#all.toSorted((a, b) => b.groups - a.groups) : []
    ) {
      if (groups < GROUPS_IN_MEMORY / 2) break;
      groups -= partition.groups;
      this.#waiting -= partition.rows;
      partition.finishPart();
    }
  }
}

const LIMIT = 10n ** BigInt(PRECISION);

/** Begins again with more decimals when the data turns out to have them. */
export const write: FormatWriter = async (pass, isRereadable) => {
  for (let decimals = DEFAULT_DECIMALS;;) {
    try {
      return await pass((staging) => new ParquetExporter(staging, decimals));
    } catch (error) {
      if (!(error instanceof NeedsDecimals) || !isRereadable) throw error;
      decimals = error.decimals;
    }
  }
};
