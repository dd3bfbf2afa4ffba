import type { ExportOptions } from "../../export/export_options.ts";
import { readerOf } from "../../source/readers.ts";
import { plural, UsageError } from "../../core/errors.ts";
import { exportSource } from "../../export/export_source.ts";
import { FORMAT_NAMES } from "../../export/layout.ts";
import type { Command } from "../command.ts";
import { clockFlag, FEED_FLAGS, RANGE_FLAGS, rangeOf, ROOT_FLAG } from "../flags.ts";
import { progressBar } from "../progress.ts";
import { sourcesOf } from "../sources.ts";
import { report, untilStopped, warn } from "../terminal.ts";

export const command: Command = {
  usage: `[SOURCE]... --format ${FORMAT_NAMES.join("|")} --out DIR [FLAGS]`,
  about: "Writes stored symbols, a venue, the whole store or feed files as daily files, with their gaps.\n" +
    "It adds to what earlier exports wrote, in any order.\n" +
    "parquet is hive-partitioned with exact decimals; tardis is the CSV that hftbacktest and NautilusTrader load.",
  flags: {
    format: { value: FORMAT_NAMES, help: "What to write" },
    out: { value: "DIR", help: "Where to write it" },
    partition: {
      value: ["symbol", "date"],
      help: "Parquet files for each symbol (the default), or a few large ones a day",
    },
    types: {
      value: "LIST",
      help:
        "Tardis's trades and incremental_book_L2 (the default), quotes, book_snapshot_5, book_snapshot_25",
    },
    exchange: {
      value: "NAME",
      help: "The exchange in Tardis's rows and file names, in place of the venue's own",
    },
    force: { help: "Replace rows of an earlier export that differ" },
    "skip-existing": { help: "Do not read the stored days that are exported whole already" },
    ...RANGE_FLAGS,
    ...clockFlag("receive in a store, exchange in a feed"),
    ...FEED_FLAGS,
    ...ROOT_FLAG,
  },
  examples: [
    "export BINANCE/BTCUSDT --format parquet --out lake",
    "export --format parquet --out lake --skip-existing",
    "export day.pcap.0 day.pcap.1 --format parquet --partition date --out lake",
    "export feed.bin --token 26000 --format tardis --out backtest",
    "export BINANCE --format tardis --types trades,quotes --out backtest",
  ],
  async run(args) {
    const [format, out, range] = [
      args.choice<ExportOptions["format"]>("format"),
      args.text("out"),
      rangeOf(args),
    ];
    if (!format || !out) {
      throw new UsageError(`An export needs --format ${FORMAT_NAMES.join(" or --format ")}, and --out DIR.`);
    }
    const sources = await sourcesOf(args);
    const onProgress = progressBar(readerOf(sources[0]).progressUnit);
    const { files, events, gaps, changedFiles, skippedDays } = await untilStopped((signal) =>
      exportSource(sources, {
        ...range,
        format,
        out,
        partition: args.choice<"symbol" | "date">("partition"),
        types: args.has("types") ? args.list("types") as ExportOptions["types"] : undefined,
        exchange: args.text("exchange"),
        force: args.has("force"),
        skipExisting: args.has("skip-existing"),
        signal,
        onProgress,
        onWarning: warn,
      })
    );
    const written = `${plural(events, "event")} and ${plural(gaps, "gap")}`;
    const outcome = changedFiles === 0 && files.length > 0
      ? `"${out}" has the ${written} already.`
      : `Wrote ${written} to ${plural(files.length, "file")} in "${out}".`;
    report("info", outcome + (skippedDays > 0 ? ` Skipped ${plural(skippedDays, "finished day")}.` : ""));
  },
};
