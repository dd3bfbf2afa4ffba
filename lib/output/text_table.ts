import { eastAsianWidth } from "get-east-asian-width";
import { type Exact, formatFixed } from "../core/decimal.ts";
import { printable } from "../core/errors.ts";
import type { Sink, Table } from "./table.ts";
import { formatWallTime } from "../core/time.ts";
import type { TimeZone } from "../core/zone.ts";

/** Terminal columns that a text takes: Chinese characters take two. */
function displayWidth(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  let width = 0;
  for (const char of text) width += /\p{M}/u.test(char) ? 0 : eastAsianWidth(char.codePointAt(0)!);
  return width;
}

/** Aligns a page of rows at a time, so that endless output needs no endless memory. */
export class TextTable implements Table {
  readonly #sink: Sink;
  readonly #zone: TimeZone;
  readonly #widths: number[];
  readonly #isNumeric: boolean[] = [];
  #header: string[] | undefined;
  #page: string[][] = [];
  #row: string[] = [];
  #lastMs = NaN;
  #lastTime = "";

  constructor(columns: readonly string[], sink: Sink, zone: TimeZone) {
    this.#zone = zone;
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

  decimals(units: readonly Exact[], scales: readonly number[]): void {
    units.forEach((value, i) => this.decimal(value, scales[i]));
  }

  time(ms: number, nanosInMs: number): void {
    if (ms === 0 && nanosInMs === 0) return this.empty();
    if (ms !== this.#lastMs) [this.#lastMs, this.#lastTime] = [ms, formatWallTime(ms, this.#zone)];
    this.#row.push(this.#lastTime + String(nanosInMs).padStart(6, "0") + this.#zone.suffixAt(ms));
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
