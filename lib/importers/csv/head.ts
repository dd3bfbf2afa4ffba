import { parse } from "csv-parse/sync";
import type { InputFile } from "../importer.ts";
import { startText } from "../lines.ts";

const DELIMITERS = [",", ";", "\t", "|"];
/** A title and notes above the header may take up the lines before this one. */
const LAST_HEADER_LINE = 10;

/** A file's header or, where it has none, its first row. */
export interface Head {
  readonly line: number;
  readonly delimiter: string;
  /** In lower case, and without the empty ones at its end. */
  readonly cells: readonly string[];
  /** It and the lines below it, as far as the file's start has them. */
  readonly sample: readonly string[];
}

/** Every record, or the first `count`. A blank line is a record too. */
export function parseRecords(text: string, delimiter: string, count?: number): string[][] {
  return parse(text, {
    delimiter,
    record_delimiter: ["\r\n", "\n"],
    relax_column_count: true,
    trim: true,
    to: count,
  });
}

/** One line's cells, without the empty ones at its end. */
export function cellsOf(line: string, delimiter: string): string[] {
  try {
    const [cells = []] = parseRecords(line, delimiter);
    return cells.slice(0, cells.findLastIndex((cell) => cell !== "") + 1);
  } catch {
    // The line has another delimiter, or is no CSV.
    return [];
  }
}

/** The first of a file's first lines whose cells `fits` takes, with any of the usual delimiters. */
export function findHead(file: InputFile, fits: (cells: readonly string[]) => boolean): Head | undefined {
  const lines = startText(file).split(/\r\n?|\n/);
  for (const [index, line] of lines.slice(0, LAST_HEADER_LINE).entries()) {
    for (const delimiter of DELIMITERS.filter((delimiter) => line.includes(delimiter))) {
      const cells = cellsOf(line.toLowerCase(), delimiter);
      if (fits(cells)) return { line: index + 1, delimiter, cells, sample: lines.slice(index, -1) };
    }
  }
  return undefined;
}
