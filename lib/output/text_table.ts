import { eastAsianWidth } from "get-east-asian-width";
import { type Exact, formatFixed } from "../core/decimal.ts";
import { printable } from "../core/errors.ts";
import type { Sink, Table } from "./table.ts";
import { formatWallTime } from "../core/time.ts";
import type { TimeZone } from "../core/zone.ts";

const PLAIN = /^[ -~]*$/;
const encoder = new TextEncoder();

/** Terminal columns that a text takes: Chinese characters take two. */
function displayWidth(text: string): number {
  let width = 0;
  for (const char of text) width += /\p{M}/u.test(char) ? 0 : eastAsianWidth(char.codePointAt(0)!);
  return width;
}

const PAGE_ROWS = 1000;
const SPACES = Array.from({ length: 64 }, (_, count) => " ".repeat(count));
const spaces = (count: number): string => SPACES[count] ?? " ".repeat(count);

/** A column, with the cell that it had last. Most cells repeat the one above, and are not formatted again. */
class Column {
  width = 0;
  isNumeric = false;
  /** The value of that cell; for a number, with its scale. */
  value: string | Exact | undefined = undefined;
  scale = -1;
  text = "";
  textWidth = 0;
}

/** Aligns a page of rows at a time, so that endless output needs no endless memory. */
export class TextTable implements Table {
  readonly #sink: Sink;
  readonly #zone: TimeZone;
  readonly #columns: Column[];
  /** The page's cells, row by row, and the width of each. */
  #cells: string[] = [];
  #cellWidths: number[] = [];
  #column = 0;
  #rows = 0;

  constructor(columns: readonly string[], sink: Sink, zone: TimeZone) {
    this.#zone = zone;
    this.#sink = sink;
    this.#columns = columns.map(() => new Column());
    for (const name of columns) this.text(name.replace(/^ts_(\w+)_ns$/, "$1_time"));
    this.#column = 0;
  }

  integer(value: Exact): void {
    this.decimal(value, 0);
  }

  decimal(units: Exact, scale: number): void {
    const column = this.#columns[this.#column];
    if (column.value !== units || column.scale !== scale) {
      column.isNumeric = true;
      column.value = units;
      column.scale = scale;
      column.text = formatFixed(units, scale);
      column.textWidth = column.text.length;
    }
    this.#add(column.text, column.textWidth);
  }

  decimals(units: readonly Exact[], scales: readonly number[]): void {
    units.forEach((value, i) => this.decimal(value, scales[i]));
  }

  time(ms: number, nanosInMs: number): void {
    if (ms === 0 && nanosInMs === 0) return this.empty();
    const text = formatWallTime(ms, this.#zone) + String(nanosInMs).padStart(6, "0") +
      this.#zone.suffixAt(ms);
    this.#add(text, text.length);
  }

  text(value: string): void {
    const column = this.#columns[this.#column];
    if (column.value !== value) {
      const isPlain = PLAIN.test(value);
      column.value = value;
      column.text = isPlain ? value : printable(value);
      column.textWidth = isPlain ? value.length : displayWidth(column.text);
    }
    this.#add(column.text, column.textWidth);
  }

  boolean(value: boolean): void {
    this.text(value ? "yes" : "no");
  }

  empty(): void {
    this.#add("", 0);
  }

  endRow(): void {
    while (this.#column < this.#columns.length) this.empty();
    this.#column = 0;
    if (++this.#rows >= PAGE_ROWS) this.flush();
  }

  /** A table without rows has no header either. */
  flush(): void {
    if (this.#rows === 0) return;
    const [cells, widths, columns] = [this.#cells, this.#cellWidths, this.#columns];
    const whole = cells.length - this.#column;
    let page = "";
    for (let at = 0; at < whole;) {
      // Spaces wait for a cell that follows them, so that no line ends in any.
      let owed = 0;
      for (let i = 0; i < columns.length; i++, at++) {
        const padding = columns[i].width - widths[at];
        const before = columns[i].isNumeric ? padding : 0;
        if (cells[at] === "") owed += padding + 2;
        else {
          page += spaces(owed + before) + cells[at];
          owed = padding - before + 2;
        }
      }
      page += "\n";
    }
    [this.#cells, this.#cellWidths, this.#rows] = [cells.slice(whole), widths.slice(whole), 0];
    this.#sink(encoder.encode(page));
  }

  #add(text: string, width: number): void {
    const column = this.#columns[this.#column++];
    if (width > column.width) column.width = width;
    this.#cells.push(text);
    this.#cellWidths.push(width);
  }
}
