import { stringify } from "csv-stringify/sync";
import { eastAsianWidth } from "get-east-asian-width";
import { ByteWriter, Literal } from "./byte_writer.ts";
import { type Exact, formatFixed } from "./decimal.ts";
import { printable } from "./errors.ts";
import { formatMs } from "./time.ts";

export const FORMATS = ["text", "jsonl", "csv"] as const;
export type Format = typeof FORMATS[number];

/** Takes output. The bytes are valid only during the call. */
export type Sink = (bytes: Uint8Array) => void;

/** The one table printer: give a row's cells from left to right, then call `endRow`. */
export interface Table {
  /** A count or an id that a JSON number holds exactly. */
  integer(value: Exact): void;
  /** An exact decimal. JSON gets a string, because most of its readers round numbers. */
  decimal(units: Exact, scale: number): void;
  /** Unix nanoseconds, a string in JSON; ISO 8601 for people. */
  time(ms: number, sub: number): void;
  text(value: string): void;
  boolean(value: boolean): void;
  empty(): void;
  endRow(): void;
  /** Passes on what is buffered. */
  flush(): void;
}

export function createTable(
  format: Format,
  columns: readonly string[],
  sink: Sink,
  flushBytes = 1 << 16,
): Table {
  return format === "text" ? new TextTable(columns, sink) : new DataTable(format, columns, sink, flushBytes);
}

const QUOTE = 34;

/** One CSV field. A leading `=`, `+`, `-` or `@` is escaped, or a spreadsheet would run it. */
function csvField(text: string): string {
  return stringify([[text]], { eof: false, escape_formulas: true, quoted_match: /[\r\n]/ });
}

class DataTable implements Table {
  readonly #out = new ByteWriter();
  readonly #flushBytes: number;
  readonly #sink: Sink;
  readonly #isJson: boolean;
  readonly #prefixes: Literal[];
  readonly #absent: Literal;
  readonly #rowEnd: Literal;
  readonly #texts = new Map<string, Literal>();
  readonly #lastTexts: [string, Literal][];
  #column = 0;

  constructor(format: Format, columns: readonly string[], sink: Sink, flushBytes: number) {
    this.#flushBytes = flushBytes;
    const isJson = this.#isJson = format === "jsonl";
    this.#sink = sink;
    this.#prefixes = columns.map((name, i) =>
      new Literal(isJson ? `${i ? "," : "{"}${JSON.stringify(name)}:` : i ? "," : "")
    );
    this.#absent = new Literal(isJson ? "null" : "");
    this.#rowEnd = new Literal(isJson ? "}\n" : "\n");
    this.#lastTexts = columns.map(() => ["", new Literal(isJson ? '""' : "")]);
    if (!isJson) this.#out.text(`${columns.map(csvField).join(",")}\n`);
  }

  #cell(): ByteWriter {
    this.#out.literal(this.#prefixes[this.#column++]);
    return this.#out;
  }

  integer(value: Exact): void {
    this.#cell().integer(value);
  }

  decimal(units: Exact, scale: number): void {
    const out = this.#cell();
    if (this.#isJson) out.byte(QUOTE);
    out.decimal(units, scale);
    if (this.#isJson) out.byte(QUOTE);
  }

  time(ms: number, sub: number): void {
    const out = this.#cell();
    if (this.#isJson) out.byte(QUOTE);
    out.nanoseconds(ms, sub);
    if (this.#isJson) out.byte(QUOTE);
  }

  text(value: string): void {
    const last = this.#lastTexts[this.#column];
    if (last[0] !== value) {
      last[0] = value;
      last[1] = this.#texts.get(value) ?? this.#encode(value);
    }
    this.#cell().literal(last[1]);
  }

  #encode(value: string): Literal {
    const literal = new Literal(this.#isJson ? JSON.stringify(value) : csvField(value));
    if (this.#texts.size < 1 << 16) this.#texts.set(value, literal);
    return literal;
  }

  boolean(value: boolean): void {
    this.#cell().text(String(value));
  }

  empty(): void {
    this.#cell().literal(this.#absent);
  }

  endRow(): void {
    this.#out.literal(this.#rowEnd);
    this.#column = 0;
    if (this.#out.length >= this.#flushBytes) this.flush();
  }

  flush(): void {
    if (this.#out.length > 0) this.#sink(this.#out.take());
  }
}

/** Terminal columns that a text takes: Chinese characters take two. */
export function displayWidth(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  let width = 0;
  for (const char of text) width += /\p{M}/u.test(char) ? 0 : eastAsianWidth(char.codePointAt(0)!);
  return width;
}

/** Aligns a page of rows at a time, so that endless output needs no endless memory. */
class TextTable implements Table {
  readonly #sink: Sink;
  readonly #widths: number[];
  readonly #isNumeric: boolean[] = [];
  #header: string[] | undefined;
  #page: string[][] = [];
  #row: string[] = [];
  #lastMs = NaN;
  #lastTime = "";

  constructor(columns: readonly string[], sink: Sink) {
    this.#sink = sink;
    this.#header = columns.map((name) => printable(name).replace(/^ts_(\w+)_ns$/, "$1_time"));
    this.#widths = columns.map(() => 0);
  }

  integer(value: Exact): void {
    this.decimal(value, 0);
  }

  decimal(units: Exact, scale: number): void {
    this.#isNumeric[this.#row.length] = true;
    this.#row.push(formatFixed(units, scale));
  }

  time(ms: number, sub: number): void {
    if (ms === 0 && sub === 0) return this.empty();
    if (ms !== this.#lastMs) [this.#lastMs, this.#lastTime] = [ms, formatMs(ms).slice(0, -1)];
    this.#row.push(`${this.#lastTime}${String(sub).padStart(6, "0")}Z`);
  }

  text(value: string): void {
    this.#row.push(printable(value));
  }

  boolean(value: boolean): void {
    this.#row.push(value ? "yes" : "no");
  }

  empty(): void {
    this.#row.push("");
  }

  endRow(): void {
    this.#page.push(this.#row);
    this.#row = [];
    if (this.#page.length >= 1000) this.flush();
  }

  flush(): void {
    if (this.#page.length === 0) return;
    const rows = this.#header ? [this.#header, ...this.#page] : this.#page;
    [this.#header, this.#page] = [undefined, []];
    const widths = rows.map((row) => row.map(displayWidth));
    for (const row of widths) row.forEach((w, i) => this.#widths[i] = Math.max(this.#widths[i], w));
    const lines = rows.map((row, r) =>
      row.map((cell, i) => {
        const padding = " ".repeat(this.#widths[i] - widths[r][i]);
        return this.#isNumeric[i] ? padding + cell : cell + padding;
      }).join("  ").trimEnd()
    );
    this.#sink(new TextEncoder().encode(`${lines.join("\n")}\n`));
  }
}
