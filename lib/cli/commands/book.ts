import { Instant, parseTime, type TimeBase } from "../../core/time.ts";
import { type Command, positiveNumber } from "../command.ts";
import { namesFeed } from "../feed_source.ts";
import { clockFlag, FEED_FLAGS, FORMAT_FLAG, RAW_FLAG, ROOT_FLAG } from "../flags.ts";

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
    const word = args.only("a source: VENUE/SYMBOL, or a feed file");
    const depth =
      args.read("depth", (text) => text.toLowerCase() === "all" ? Infinity : positiveNumber(text)) ?? 10;
    const atNs = args.read("at", parseTime);
    const timeBase = args.choice<TimeBase>("clock");
    if (!namesFeed(word)) {
      return (await import("../../source/store_books.ts")).showStoreBook(args, word, depth, atNs, timeBase);
    }
    const until = atNs === undefined ? undefined : new Instant(atNs, timeBase ?? "exchange");
    await (await import("../../source/feed_books.ts")).showFeedBook(args, word, depth, until);
  },
};
