import { parseTime, type TimeBase } from "../../core/time.ts";
import { readerOf } from "../../source/readers.ts";
import { printBooks, RAW_SCALE, snapshotTable, writeSnapshot } from "../book_output.ts";
import { type Command, positiveNumber } from "../command.ts";
import { clockFlag, FEED_FLAGS, FORMAT_FLAG, formatOf, RAW_FLAG, ROOT_FLAG } from "../flags.ts";
import { progressBar } from "../progress.ts";
import { sourceOf } from "../sources.ts";
import { warnOfGap } from "../store_source.ts";
import { warn } from "../terminal.ts";

export const command: Command = {
  usage: "SOURCE [FLAGS]",
  about: "Shows the order book of a stored VENUE/SYMBOL, or each token's book in a feed file.",
  flags: {
    depth: { value: "N|all", help: "The levels of each side (default: 10)" },
    at: { value: "TIME", help: "The book at this time, not at the end" },
    snapshots: { help: "Print five levels after each message, as CSV" },
    ...clockFlag("receive in a store, exchange in a feed"),
    ...FEED_FLAGS,
    ...FORMAT_FLAG,
    ...RAW_FLAG,
    ...ROOT_FLAG,
  },
  examples: [
    "book BINANCE/BTCUSDT --at 2026-01-05T09:15:00Z",
    "book feed.bin --depth all --format csv",
    "book feed.bin --token 26000 --snapshots",
  ],
  async run(args) {
    const depth =
      args.read("depth", (text) => text.toLowerCase() === "all" ? Infinity : positiveNumber(text)) ?? 10;
    const atNs = args.read("at", parseTime);
    const timeBase = args.choice<TimeBase>("clock");
    const [format, isRaw] = [formatOf(args), args.has("raw")];
    const reader = readerOf(await sourceOf(args));
    const query = { toNs: atNs, timeBase, onWarning: warn, onProgress: progressBar(reader.progressUnit) };
    if (!args.has("snapshots")) return printBooks(await reader.books(depth, query), format, isRaw);
    const table = snapshotTable();
    await reader.forEachBook(
      { ...query, hasRawTimes: isRaw, onGap: (gap) => warnOfGap(gap, timeBase) },
      (times, book, scale) => writeSnapshot(table, times, book, isRaw ? RAW_SCALE : scale),
    ).finally(() => table.flush());
  },
};
