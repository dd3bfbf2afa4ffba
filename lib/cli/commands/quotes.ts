import { quoteColumns, writeQuotes } from "../../analytics/quote_table.ts";
import { openForQuotes } from "../../analytics/quotes.ts";
import { parseInterval } from "../../core/intervals.ts";
import { commonClockOf } from "../../source/open_sources.ts";
import { readerOf } from "../../source/readers.ts";
import { type Command, positiveNumber } from "../command.ts";
import {
  clockFlag,
  DESTINATION_FLAGS,
  destinationOf,
  FEED_FLAGS,
  RANGE_FLAGS,
  rangeOf,
  RAW_FLAG,
  ROOT_FLAG,
  zoneHintOf,
} from "../flags.ts";
import { MissingRows } from "../missing_rows.ts";
import { progressBar } from "../progress.ts";
import { namedSources } from "../sources.ts";
import { outputTable, styleOf } from "../table_output.ts";
import { warn } from "../terminal.ts";

export const command: Command = {
  usage: "SOURCE... [--depth N] [--every 100ms] [FLAGS]",
  about: "Prints the top of the book with mid, spread, imbalance and order-flow imbalance (ofi):\n" +
    "after each whole message that changes it, or on a grid. has_gap marks each row that rests on uncovered time.",
  flags: {
    depth: { value: "N", help: "The levels of each side (default: 1)" },
    every: { value: "1s", help: "A row at each such step of time, not for each change" },
    ...RANGE_FLAGS,
    ...clockFlag("receive in a store, exchange in a feed"),
    ...FEED_FLAGS,
    ...DESTINATION_FLAGS,
    ...RAW_FLAG,
    ...ROOT_FLAG,
  },
  examples: [
    "quotes BINANCE/BTCUSDT --every 1s --last 10m",
    "quotes 'BINANCE/*USDT' --depth 5 --every 100ms --format parquet --out quotes.parquet",
    "quotes feed.bin --token 26000 --tz Asia/Kolkata --session 09:15-15:30",
  ],
  async run(args) {
    destinationOf(args);
    const given = {
      ...rangeOf(args),
      depth: args.read("depth", positiveNumber),
      every: args.read("every", (text) => (parseInterval(text), text)),
      onWarning: warn,
    };
    const { sources, isMany, hasVenueName } = await namedSources(args);
    const missing = new MissingRows();
    const style = { ...styleOf(args, isMany || hasVenueName), onRow: missing.onRow };
    const options = { ...given, onProgress: progressBar(readerOf(sources[0]).progressUnit) };
    const count = await outputTable(args, quoteColumns(options, style), options, async (table, own) => {
      using open = await openForQuotes(sources, own);
      return await writeQuotes(table, open, style);
    });
    if (count === 0) {
      const reason = args.has("every") ? " at any step of --every" : ", or no change of it";
      warn(`There is no book there${reason}, so there are no quotes.${zoneHintOf(args)}`);
    }
    missing.warn(sources, "book", given, commonClockOf(sources.map(readerOf), given));
  },
};
