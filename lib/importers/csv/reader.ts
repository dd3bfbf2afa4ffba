import { plural } from "../../core/errors.ts";
import { LIMITS } from "../../core/limits.ts";
import type { InputFile, Intake } from "../importer.ts";
import { type Ending, lineBlocks, lineError, type LinePlace } from "../lines.ts";
import { BadRow, type Cells, USE_ORIGINAL } from "./cells.ts";
import { type Head, parseRecords } from "./head.ts";
import { PlainCells } from "./plain_cells.ts";
import { TextCells } from "./text_cells.ts";

const LF = 10;
const MOST_TITLE_CELLS = 3;
const LONGEST_RUN_BYTES = 1 << 16;

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** What a CSV file holds, and what is done with it. */
export interface Table {
  readonly head: Head;
  /** Without a header, the columns are in the order of `columns`. */
  readonly hasHeader: boolean;
  /** In the order in which `row` takes them. A header may have them in another, and have more. */
  readonly columns: readonly string[];
  /** Takes every column's cell, and acts on them only if `cells.end()` is true. It may throw a `BadRow`. */
  row(cells: Cells): void;
}

function countOf(text: string, char: string): number {
  let count = 0;
  for (let at = -1; (at = text.indexOf(char, at + 1)) >= 0;) count++;
  return count;
}

function placesOf(file: InputFile, { head, hasHeader, columns }: Table): number[] {
  return columns.map((name, index) => {
    if (!hasHeader) return index;
    const place = head.cells.indexOf(name);
    if (place >= 0 && place === head.cells.lastIndexOf(name)) return place;
    const why = place < 0 ? `lacks the column ${name}` : `has the column ${name} twice`;
    throw lineError(file, head.line, `the header ${why}; ${USE_ORIGINAL}`);
  });
}

/** Gives each row to the fast path, and those that it declines to `csv-parse`. */
class CsvReader implements LinePlace {
  line = 1;
  ending: Ending = "whole";
  /** The lines of a record whose quote is still open. */
  unclosed = "";
  readonly #table: Table;
  readonly #intake: Intake;
  readonly #plain: PlainCells | undefined;
  readonly #text: TextCells;
  /** How much goes to `csv-parse` at once. It grows while no row is plain, as each call has its cost. */
  #runBytes = 0;

  constructor(file: InputFile, intake: Intake, table: Table) {
    const { head, columns } = table;
    const places = placesOf(file, table);
    this.#table = table;
    this.#intake = intake;
    this.#text = new TextCells(head, columns, places);
    const isPlain = head.delimiter === "," && this.#text.mark === "." &&
      head.cells.length === columns.length && places.every((place, index) => place === index);
    this.#plain = isPlain ? new PlainCells(columns.length) : undefined;
  }

  read(bytes: Uint8Array): void {
    this.#plain?.load(bytes);
    for (let at = this.#passHeader(bytes); at < bytes.length;) {
      const start = at;
      if (this.#plain && this.unclosed === "") at = this.#readPlain(this.#plain, at, bytes.length);
      if (at > start) this.#runBytes = 0;
      if (at === bytes.length) return;
      const end = bytes.indexOf(LF, Math.min(at + this.#runBytes, bytes.length - 1)) + 1;
      this.#readText(decoder.decode(bytes.subarray(at, end)));
      this.#runBytes = Math.min(2 * (end - at), LONGEST_RUN_BYTES);
      at = end;
    }
  }

  #passHeader(bytes: Uint8Array): number {
    const { head, hasHeader } = this.#table;
    let at = 0;
    for (; this.line < head.line + +hasHeader && at < bytes.length; this.line++) {
      const line = decoder.decode(bytes.subarray(at, at = bytes.indexOf(LF, at) + 1));
      const filled = line.split(head.delimiter).filter((cell) => /[^\s"]/.test(cell)).length;
      if (this.line === head.line || filled === 0) continue;
      // A title has few cells. A line with more may be a damaged row, which must not pass for one.
      if (filled > MOST_TITLE_CELLS) throw new BadRow(`it is unlike the lines below it; ${USE_ORIGINAL}`);
      this.#intake.count("skipped", "lines above the table");
    }
    return at;
  }

  /** Reads rows until one is declined, and returns where that starts. */
  #readPlain(cells: PlainCells, at: number, end: number): number {
    const table = this.#table;
    for (; at < end; at = cells.at, this.line++) {
      cells.begin(at);
      table.row(cells);
      if (!cells.end()) break;
    }
    return at;
  }

  #readText(lines: string): void {
    const text = this.unclosed + lines;
    let whole = text.length;
    // A quoted cell may go on in the next line, so a record with an odd number of quotes waits for that.
    for (let quotes = countOf(text, '"'); quotes % 2 === 1;) {
      const start = text.lastIndexOf("\n", whole - 2) + 1;
      quotes -= countOf(text.slice(start, whole), '"');
      whole = start;
    }
    this.unclosed = text.slice(whole);
    this.#readRecords(text.slice(0, whole));
    if (this.unclosed.length > LIMITS.lineBytes) throw strayQuote();
  }

  #readRecords(text: string): void {
    const { delimiter } = this.#table.head;
    let records: string[][];
    try {
      records = parseRecords(text, delimiter);
    } catch (error) {
      // The records before the bad one are read first, so that the error is the first one and has its line.
      const good = Number((error as { records?: number }).records);
      if (good > 0) { for (const record of parseRecords(text, delimiter, good)) this.#readRecord(record); }
      throw strayQuote();
    }
    for (const record of records) this.#readRecord(record);
  }

  #readRecord(record: readonly string[]): void {
    const { head, hasHeader } = this.#table;
    const width = head.cells.length;
    const filled = record.findLastIndex((cell) => cell !== "") + 1;
    if (hasHeader && filled === width && head.cells.every((name, i) => name === record[i].toLowerCase())) {
      this.#intake.count("skipped", "repeated headers");
    } else if (filled > 0) {
      if (record.length < width || filled > width) {
        const cure = this.ending === "unended"
          ? "the file seems cut off, so download it again"
          : USE_ORIGINAL;
        throw new BadRow(`it has ${plural(record.length, "cell")} where ${width} are expected; ${cure}`);
      }
      this.#text.begin(record);
      this.#table.row(this.#text);
    }
    this.line++;
    for (const cell of record) this.line += countOf(cell, "\n");
  }
}

const strayQuote = (): BadRow => new BadRow(`a quote is out of place, or never closed; ${USE_ORIGINAL}`);

/** Reads every row of a table, and tells how the file ended. */
export async function readCsv(file: InputFile, intake: Intake, table: Table): Promise<Ending> {
  const reader = new CsvReader(file, intake, table);
  try {
    for await (const bytes of lineBlocks(file, intake, reader, LIMITS.lineBytes)) reader.read(bytes);
    if (reader.unclosed !== "" && reader.ending !== "cut-off") throw strayQuote();
  } catch (error) {
    throw error instanceof BadRow ? lineError(file, reader.line, error.message) : error;
  }
  return reader.ending;
}
