import { stringify } from "csv-stringify/sync";
import { ByteWriter } from "../core/byte_writer.ts";
import type { Exact } from "../core/decimal.ts";
import { Literal, NUMBER_BYTES, putDecimal, putInteger, putLiteral, putNanoseconds } from "../core/digits.ts";
import type { Sink, Table } from "./table.ts";

const QUOTE = 34;
const REMEMBERED_TEXTS = 1 << 12;

/** One CSV field. A leading `=`, `+`, `-` or `@` is escaped, or a spreadsheet would run it. */
function csvField(text: string): string {
  return stringify([[text]], { eof: false, escape_formulas: true, quoted_match: /[\r\n]/ });
}

/** A column's ready-made beginnings of a cell. */
class Column {
  readonly plain: Literal;
  /** Before a number that JSON gets as a string. */
  readonly quoted: Literal;
  readonly absent: Literal;
  // The last cell that `decimals` wrote here, as two words.
  lastUnits: Exact = 0;
  lastScale = -1;
  lastLength = 0;
  lastHead = 0.5;
  lastTail = 0.5;
  readonly #prefix: string;
  readonly #isJson: boolean;
  readonly #texts = new Map<string, Literal>();
  // Most text columns have one or two values, which are found without the map.
  #lastText = "";
  #last: Literal;
  #otherText = "";
  #other: Literal;

  constructor(name: string, isFirst: boolean, isJson: boolean) {
    const prefix = this.#prefix = isJson
      ? `${isFirst ? "{" : ","}${JSON.stringify(name)}:`
      : isFirst
      ? ""
      : ",";
    this.#isJson = isJson;
    this.plain = new Literal(prefix);
    this.quoted = new Literal(isJson ? `${prefix}"` : prefix);
    this.absent = new Literal(isJson ? `${prefix}null` : prefix);
    this.#last = this.#other = new Literal(isJson ? `${prefix}""` : prefix);
  }

  /** The whole cell for a text. */
  cellOf(text: string): Literal {
    return text === this.#lastText ? this.#last : text === this.#otherText ? this.#other : this.#lookUp(text);
  }

  #lookUp(text: string): Literal {
    const cell = this.#texts.get(text) ??
      new Literal(this.#prefix + (this.#isJson ? JSON.stringify(text) : csvField(text)));
    if (this.#texts.size < REMEMBERED_TEXTS) this.#texts.set(text, cell);
    this.#otherText = this.#lastText;
    this.#other = this.#last;
    this.#lastText = text;
    return this.#last = cell;
  }
}

/** CSV and JSONL, with digits written straight into the output. */
export class DataTable implements Table {
  readonly #out = new ByteWriter();
  readonly #sink: Sink;
  readonly #flushBytes: number;
  readonly #columns: Column[];
  readonly #rowEnd: Literal;
  /** The length of the quote that closes a number: 1 in JSON, 0 in CSV. */
  readonly #quoteBytes: number;
  /** Room for a row of numbers. It is kept free, so that only text has to ask for more. */
  readonly #rowBytes: number;
  #view: DataView;
  #column = 0;

  constructor(format: "csv" | "jsonl", columns: readonly string[], sink: Sink, flushBytes: number) {
    const isJson = format === "jsonl";
    this.#sink = sink;
    this.#flushBytes = flushBytes;
    this.#columns = columns.map((name, i) => new Column(name, i === 0, isJson));
    this.#rowEnd = new Literal(isJson ? "}\n" : "\n");
    this.#quoteBytes = +isJson;
    this.#rowBytes = this.#columns.reduce((sum, column) => sum + column.absent.length + NUMBER_BYTES, 16);
    if (!isJson) this.#out.text(`${columns.map(csvField).join(",")}\n`);
    this.#view = this.#out.room(this.#rowBytes);
  }

  integer(value: Exact): void {
    const view = this.#view;
    this.#out.length = putInteger(
      view,
      putLiteral(view, this.#out.length, this.#columns[this.#column++].plain),
      value,
    );
  }

  decimal(units: Exact, scale: number): void {
    const view = this.#view;
    const start = putLiteral(view, this.#out.length, this.#columns[this.#column++].quoted);
    const end = scale === 0 ? putInteger(view, start, units) : putDecimal(view, start, units, scale);
    view.setUint8(end, QUOTE);
    this.#out.length = end + this.#quoteBytes;
  }

  decimals(units: readonly Exact[], scales: readonly number[]): void {
    const view = this.#view;
    const columns = this.#columns;
    const first = this.#column;
    let at = this.#out.length;
    for (let i = 0; i < units.length; i++) {
      const column = columns[first + i];
      if (column.lastUnits !== units[i] || column.lastScale !== scales[i]) {
        this.#column = first + i;
        this.#out.length = at;
        this.decimal(units[i], scales[i]);
        column.lastUnits = units[i];
        column.lastLength = this.#out.length - at;
        column.lastScale = column.lastLength <= 16 ? scales[i] : -1;
        column.lastHead = view.getFloat64(at, true);
        column.lastTail = view.getFloat64(at + 8, true);
      } else {
        view.setFloat64(at, column.lastHead, true);
        view.setFloat64(at + 8, column.lastTail, true);
      }
      at += column.lastLength;
    }
    this.#column = first + units.length;
    this.#out.length = at;
  }

  time(ms: number, nanosInMs: number): void {
    const view = this.#view;
    const end = putNanoseconds(
      view,
      putLiteral(view, this.#out.length, this.#columns[this.#column++].quoted),
      ms,
      nanosInMs,
    );
    view.setUint8(end, QUOTE);
    this.#out.length = end + this.#quoteBytes;
  }

  text(value: string): void {
    const cell = this.#columns[this.#column++].cellOf(value);
    if (cell.length > NUMBER_BYTES) this.#view = this.#out.room(cell.length + this.#rowBytes);
    this.#out.length = putLiteral(this.#view, this.#out.length, cell);
  }

  boolean(value: boolean): void {
    const start = putLiteral(this.#view, this.#out.length, this.#columns[this.#column++].plain);
    this.#out.length = putLiteral(this.#view, start, value ? TRUE : FALSE);
  }

  empty(): void {
    this.#out.length = putLiteral(this.#view, this.#out.length, this.#columns[this.#column++].absent);
  }

  endRow(): void {
    this.#out.length = putLiteral(this.#view, this.#out.length, this.#rowEnd);
    this.#column = 0;
    if (this.#out.length >= this.#flushBytes) this.flush();
    this.#view = this.#out.room(this.#rowBytes);
  }

  flush(): void {
    if (this.#out.length > 0) this.#sink(this.#out.take());
  }
}

const TRUE = new Literal("true");
const FALSE = new Literal("false");
