import { readerOf } from "../../source/readers.ts";
import { plural, UsageError } from "../../core/errors.ts";
import { type ExportOptions, exportSource, FORMAT_NAMES } from "../../export/export_source.ts";
import type { Command } from "../command.ts";
import { clockFlag, FEED_FLAGS, RANGE_FLAGS, rangeOf, ROOT_FLAG } from "../flags.ts";
import { progressBar } from "../progress.ts";
import { sourceOf } from "../sources.ts";
import { report, untilStopped, warn } from "../terminal.ts";

export const command: Command = {
  usage: `SOURCE --format ${FORMAT_NAMES.join("|")} --out DIR [FLAGS]`,
  about: "Writes a stored VENUE/SYMBOL or a feed file as daily files, with its gaps.\n" +
    "parquet is hive-partitioned with exact decimals; tardis is the CSV that hftbacktest and NautilusTrader load.",
  flags: {
    format: { value: FORMAT_NAMES, help: "What to write" },
    out: { value: "DIR", help: "Where to write it" },
    force: { help: "Replace the files of an earlier export" },
    ...RANGE_FLAGS,
    ...clockFlag("receive in a store, exchange in a feed"),
    ...FEED_FLAGS,
    ...ROOT_FLAG,
  },
  examples: [
    "export BINANCE/BTCUSDT --format parquet --out lake",
    "export feed.bin --token 26000 --format tardis --out backtest",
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
    const source = await sourceOf(args);
    const onProgress = progressBar(readerOf(source).progressUnit);
    const { files, events, gaps } = await untilStopped((signal) =>
      exportSource(source, {
        ...range,
        format,
        out,
        force: args.has("force"),
        signal,
        onProgress,
        onWarning: warn,
      })
    );
    report(
      "info",
      `Wrote ${plural(events, "event")} and ${plural(gaps, "gap")} to ${
        plural(files.length, "file")
      } in "${out}".`,
    );
  },
};
