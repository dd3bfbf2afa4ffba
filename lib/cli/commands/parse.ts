import { type MessageSelection, SELECTION_NAMES } from "../../binary/input/feed_options.ts";
import { summarize } from "../../binary/decode/summarize.ts";
import { type FeedSummary, formatSummaryIn } from "../../binary/decode/summary.ts";
import { plural, UsageError } from "../../core/errors.ts";
import { feedSourceOf } from "../../source/feed_choices.ts";
import { type Command, wholeNumber } from "../command.ts";
import { feedChoicesOf } from "../feed_choices.ts";
import {
  clockFlag,
  DESTINATION_FLAGS,
  destinationOf,
  FEED_FLAGS,
  RANGE_FLAGS,
  rangeOf,
  zoneOf,
} from "../flags.ts";
import { progressBar } from "../progress.ts";
import { print, report, untilStopped, warn } from "../terminal.ts";

/** The summary as one JSON object, with snake_case keys like the other output. */
function summaryAsJson(summary: FeedSummary): string {
  const json = JSON.stringify(summary, (_, value) => typeof value === "bigint" ? String(value) : value);
  return `${
    json.replace(/"[a-z]\w*":/g, (key) => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`))
  }\n`;
}

async function printTotals(summary: FeedSummary): Promise<void> {
  const { createTable } = await import("../../output/create_table.ts");
  const sum = (key: "gaps" | "missing" | "duplicates"): number =>
    summary.streams.reduce((total, stream) => total + stream[key], 0);
  const table = createTable("csv", [
    "total_messages",
    "total_orders",
    "total_trades",
    "gaps",
    "missing",
    "duplicates",
  ], print);
  for (
    const count of [
      summary.totalMessages,
      summary.totalOrders,
      summary.totalTrades,
      sum("gaps"),
      sum("missing"),
      sum("duplicates"),
    ]
  ) table.integer(count);
  table.endRow();
  table.flush();
}

export const command: Command = {
  usage: "FEED...|- [FLAGS]",
  about: "Decodes an NSE tick-by-tick feed: capture or wire records, pcap or pcapng; plain, gzip or zstd.\n" +
    "Several files are one feed. " +
    "Prices are as on the wire, order ids are decoded, and times are Unix time.",
  flags: {
    ...FEED_FLAGS,
    type: { value: SELECTION_NAMES, help: "One kind of message (default: orders and trades)" },
    limit: { value: "N", help: "Stop after N messages" },
    summary: { help: "Print totals, types, time span, gaps and the busiest tokens" },
    "keep-duplicates": { help: "Keep messages that repeat a sequence number" },
    ...RANGE_FLAGS,
    ...clockFlag("exchange"),
    raw: { help: "Give the exchange's times as the feed has them, counted from 1980" },
    ...DESTINATION_FLAGS,
  },
  examples: [
    "parse feed.bin --summary",
    "parse feed.bin --token 26000 --limit 20",
    "parse feed.bin.zst --type trades --format csv",
    "parse day.pcap.0 day.pcap.1 --format parquet --out day.parquet",
  ],
  async run(args) {
    const feed = args.positionals;
    if (feed.length === 0) throw new UsageError("Name a feed file, or - for standard input.");
    const { format, out } = destinationOf(args);
    if (args.has("summary")) {
      args.refuse(
        ["limit", "from", "to", "date", "last", "session", "clock", "raw", "out"],
        "does not go with --summary, which counts the whole feed",
      );
    }
    const limit = Number(args.read("limit", wholeNumber) ?? Infinity);
    const type = args.choice<MessageSelection>("type");
    const source = await feedSourceOf(feed, feedChoicesOf(args));
    const options = {
      ...source,
      ...rangeOf(args),
      type,
      limit,
      hasRawTimes: args.has("raw"),
      keepDuplicates: args.has("keep-duplicates"),
      onWarning: warn,
      onProgress: progressBar("bytes"),
    };
    if (format === "parquet") {
      const { exportMessages } = await import("../../export/export_messages.ts");
      const count = await untilStopped((signal) => exportMessages(feed, { ...options, out, signal }));
      return report("info", `Wrote ${plural(count, "message")} to "${out}".`);
    }
    if (!args.has("summary")) {
      return (await import("../message_output.ts")).printMessages(feed, options, format);
    }
    const summary = await summarize(feed, options);
    if (format === "csv") await printTotals(summary);
    else {
      print(
        format === "jsonl"
          ? summaryAsJson(summary)
          : formatSummaryIn(zoneOf(args), summary, (token) => source.contracts?.get(token)?.name),
      );
    }
  },
};
