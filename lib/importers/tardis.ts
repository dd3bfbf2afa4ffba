import { OrderflowError } from "../core/errors.ts";
import { findHead, type Head } from "./csv/head.ts";
import type { Importer, InputFile, Intake } from "./importer.ts";
import { labelOf } from "./input_file.ts";
import { EVERY_SYMBOL, readGaps } from "./tardis/gaps.ts";
import { IncrementsTable } from "./tardis/increments.ts";
import { originOf } from "./tardis/origin.ts";
import { TopLevelsTable } from "./tardis/top_levels.ts";
import { TradesTable } from "./tardis/trades.ts";
import { venueOf } from "./tardis/venues.ts";

/** Each type with a column that tells it from those below it. */
const TYPES = [
  ["gaps", "from_timestamp"],
  ["derivative_ticker", "funding_rate"],
  ["options_chain", "strike_price"],
  ["incremental_book_L2", "is_snapshot"],
  ["book_snapshot", "asks[0].price"],
  ["quotes", "ask_price"],
  ["trades", "id"],
] as const;
const TABLES = new Map<
  string | undefined,
  typeof TradesTable | typeof IncrementsTable | typeof TopLevelsTable
>([
  ["trades", TradesTable],
  ["incremental_book_L2", IncrementsTable],
  ["book_snapshot", TopLevelsTable],
  ["quotes", TopLevelsTable],
]);

const headOf = (file: InputFile): Head | undefined =>
  findHead(
    file,
    (cells) =>
      cells.includes("local_timestamp") || (cells.includes("from_timestamp") && cells.includes("cause")),
  );

function typeOf(file: InputFile, head: Head): string | undefined {
  const type = TYPES.find(([, column]) => head.cells.includes(column))?.[0];
  // Liquidations have the very columns of trades, so only the file's name tells them apart.
  return type === "trades" && /liquidation/i.test(file.name) ? "liquidations" : type;
}

/** A gaps file that is named by itself. A day that lies wholly in a gap has no other file. */
async function readGapsFile(file: InputFile, head: Head, intake: Intake): Promise<void> {
  const stated = await readGaps(file, head, intake);
  for (
    const gaps of Map.groupBy(stated, ({ exchange, symbol }) => JSON.stringify([exchange, symbol])).values()
  ) {
    const [{ exchange, symbol }] = gaps;
    if (symbol === EVERY_SYMBOL) {
      intake.count(
        "noted",
        "gaps of all symbols, which come in with each file that lies beside them",
        gaps.length,
      );
      continue;
    }
    const taker = intake.symbol({ ...venueOf(exchange), symbol, tradeIds: "none" });
    for (const { gap } of gaps) taker.gap(gap);
  }
}

/** Tardis's CSV files of trades and books, and those of our own export with their gaps. */
export const tardisCsv: Importer = {
  title: "Tardis CSV",
  recognizes: (file) => headOf(file) !== undefined,

  async read(file, intake) {
    const head = headOf(file);
    const type = head && typeOf(file, head);
    if (head && type === "gaps") return readGapsFile(file, head, intake);
    const Table = TABLES.get(type);
    if (!head || !Table) {
      const what = type ? `holds Tardis's ${type}, which is not read` : "lacks the columns of Tardis's types";
      throw new OrderflowError(
        `${labelOf(file)} ${what}; use trades, incremental_book_L2, quotes or book_snapshot files.`,
      );
    }
    await new Table({ file, head, intake, origin: await originOf(file, intake) }).read();
  },
};
