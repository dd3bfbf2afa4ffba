import { decimalOfFloat } from "../core/decimal.ts";
import { quote } from "../core/errors.ts";
import { isObject, type JsonObject } from "../core/json.ts";
import { createTable } from "../output/create_table.ts";
import type { Format, Table } from "../output/table.ts";
import { formatTimeIn } from "../core/time.ts";
import { print, warn } from "./terminal.ts";
import type { TimeZone } from "../core/zone.ts";

/** Nested values under dotted keys, such as `total.tradeVolume` and `bids.0.price`. */
function flatten(value: unknown, prefix = "", into: Map<string, unknown> = new Map()): Map<string, unknown> {
  if (!isObject(value) && !Array.isArray(value)) return into.set(prefix || "value", value);
  for (const [key, inner] of Object.entries(value)) flatten(inner, prefix ? `${prefix}.${key}` : key, into);
  return into;
}

/** The format, and the zone in which text shows times. */
export interface JsonStyle {
  readonly format: Format;
  readonly zone: TimeZone;
}

const isMicroseconds = (key: string, value: unknown): value is number =>
  /(time|updated)$/i.test(key) && Number.isSafeInteger(value) && (value as number) > 1e14;

function writeCell(table: Table, style: JsonStyle, key: string, value: unknown): void {
  if (value === undefined || value === null) table.empty();
  else if (style.format === "text" && isMicroseconds(key, value)) {
    table.text(formatTimeIn(BigInt(value) * 1000n, style.zone));
  } else if (typeof value === "boolean") table.boolean(value);
  else if (typeof value !== "number" || Math.abs(value) >= 1e21) table.text(String(value));
  else {
    const { units, scale } = decimalOfFloat(value);
    table.decimal(units, scale);
  }
}

/** Prints JSON rows whose fields are not known beforehand. The rows before the first `flush` choose the columns. */
export class PagePrinter {
  count = 0;
  readonly #style: JsonStyle;
  readonly #expected: (fields: readonly string[]) => string[];
  readonly #rows: unknown[] = [];
  readonly #leftOut = new Set<string>();
  #columns: string[] = [];
  #table: Table | undefined;

  /** `expected` names the fields that later rows may have, given those of the first. */
  constructor(style: JsonStyle, expected: (fields: readonly string[]) => string[] = () => []) {
    this.#style = style;
    this.#expected = expected;
  }

  add(row: unknown): void {
    this.count++;
    this.#rows.push(row);
  }

  flush(): void {
    const [rows, { format }] = [this.#rows.splice(0), this.#style];
    if (format === "jsonl") return print(rows.map((row) => `${JSON.stringify(row)}\n`).join(""));
    const flat = rows.map((row) => flatten(row));
    const fields = [...new Set(flat.flatMap((row) => [...row.keys()]))];
    if (fields.length === 0) return;
    if (!this.#table) this.#columns = [...new Set([...fields, ...this.#expected(fields)])];
    const table = this.#table ??= createTable(format, this.#columns, print);
    for (const row of flat) {
      for (const key of this.#columns) writeCell(table, this.#style, key, row.get(key));
      table.endRow();
    }
    table.flush();
    for (const field of fields.filter((name) => !this.#columns.includes(name) && !this.#leftOut.has(name))) {
      this.#leftOut.add(field);
      warn(`Later rows have the field ${quote(field)}, which has no column; --format jsonl keeps it.`);
    }
  }
}

export function printRows(rows: readonly unknown[], style: JsonStyle): void {
  const printer = new PagePrinter(style);
  for (const row of rows) printer.add(row);
  printer.flush();
}

/** Prints one JSON object. People get a field on each line, and a quote's book as a table of its own. */
export function printObject(object: JsonObject, style: JsonStyle): void {
  if (style.format !== "text") return printRows([object], style);
  const { bids, asks, ...rest } = object;
  const shown = (key: string, value: unknown): string =>
    isMicroseconds(key, value)
      ? formatTimeIn(BigInt(value) * 1000n, style.zone)
      : typeof value === "number" && !Number.isInteger(value)
      ? String(Number(value.toPrecision(13)))
      : String(value ?? "");
  printRows(Array.from(flatten(rest), ([field, value]) => ({ field, value: shown(field, value) })), style);
  const [left, right] = [bids, asks].map((side) => Array.isArray(side) ? side.filter(isObject) : []);
  const book = Array.from({ length: Math.max(left.length, right.length) }, (_, i) => ({
    bid_size: left[i]?.size,
    bid: left[i]?.price,
    ask: right[i]?.price,
    ask_size: right[i]?.size,
  }));
  if (book.length > 0) print("\n");
  printRows(book, style);
}
