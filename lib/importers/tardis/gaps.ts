import { OrderflowError } from "../../core/errors.ts";
import type { Gap, SymbolId } from "../../core/events.ts";
import { U64_END } from "../../core/time.ts";
import { BadRow, type Cells, USE_ORIGINAL } from "../csv/cells.ts";
import type { Head } from "../csv/head.ts";
import { readCsv } from "../csv/reader.ts";
import type { InputFile, Intake } from "../importer.ts";
import { labelOf } from "../input_file.ts";

// Tardis has no gaps file. Our own export writes one beside a day's trades and book.

/** The symbol of a gap that concerns all of an exchange's symbols. */
export const EVERY_SYMBOL = "*";

export const GAP_COLUMNS = [
  "exchange",
  "symbol",
  "from_timestamp",
  "to_timestamp",
  "stream",
  "cause",
  "from_exchange_timestamp",
  "to_exchange_timestamp",
  "detail",
  "first_missing_id",
  "last_missing_id",
];
const STREAMS = ["book", "trades", "both"] as const;
const MOST_GAPS = 1_000_000;

export interface StatedGap {
  readonly exchange: string;
  readonly symbol: string;
  readonly gap: Omit<Gap, keyof SymbolId>;
}

/** Takes back the mark with which our export keeps a spreadsheet from running a cell as a formula. */
export const unescaped = (text: string): string =>
  text.replace(/^'(?=[=+@\t\r\uFF1D\uFF0B\uFF0D\uFF20-])/, "");

const nsOf = (cells: Cells): bigint => BigInt(cells.integer()) * 1000n;
const optionalNsOf = (cells: Cells): bigint | undefined => cells.skipEmpty() ? undefined : nsOf(cells);
const optionalIdOf = (cells: Cells): bigint | undefined =>
  cells.skipEmpty() ? undefined : BigInt(cells.integer());

/** The rows of a gaps file. */
export async function readGaps(file: InputFile, head: Head, intake: Intake): Promise<StatedGap[]> {
  const gaps: StatedGap[] = [];
  // The first release wrote only the columns up to the cause.
  const isShort = !head.cells.includes("from_exchange_timestamp");
  const hasIds = head.cells.includes("first_missing_id");
  const columns = GAP_COLUMNS.slice(
    0,
    hasIds ? undefined : GAP_COLUMNS.indexOf(isShort ? "cause" : "detail") + 1,
  );
  function row(cells: Cells): void {
    const [exchange, symbol] = [cells.name(), unescaped(cells.name())];
    const [fromNs, toNs] = [nsOf(cells), optionalNsOf(cells)];
    const [streamName, cause] = [cells.name(), unescaped(cells.name())];
    const [fromExchangeNs, toExchangeNs] = isShort ? [] : [optionalNsOf(cells), optionalNsOf(cells)];
    const detail = isShort ? undefined : unescaped(cells.name()) || undefined;
    const [firstMissingId, lastMissingId] = hasIds ? [optionalIdOf(cells), optionalIdOf(cells)] : [];
    if (!cells.end()) return;
    const stream = STREAMS.find((name) => name === streamName.toLowerCase());
    if (!exchange || !symbol || !stream || !cause) {
      throw new BadRow(
        `a gap needs an exchange, a symbol, a cause, and book, trades or both; ${USE_ORIGINAL}`,
      );
    }
    for (const [from = 0n, to = from] of [[fromNs, toNs], [fromExchangeNs, toExchangeNs]]) {
      if (to < from || to >= U64_END) throw new BadRow(`the gap's times are impossible; ${USE_ORIGINAL}`);
    }
    const ids = firstMissingId !== undefined && lastMissingId !== undefined &&
      { firstMissingId, lastMissingId };
    if (gaps.length === MOST_GAPS) throw new BadRow("there are over a million gaps; split the file");
    gaps.push({
      exchange,
      symbol,
      gap: { stream, cause, fromNs, toNs, fromExchangeNs, toExchangeNs, detail, ...ids },
    });
  }
  if (await readCsv(file, intake, { head, hasHeader: true, columns, row }) === "cut-off") {
    throw new OrderflowError(
      `${labelOf(file)} is cut off, so some gaps are unknown; copy or export it again.`,
    );
  }
  return gaps;
}
