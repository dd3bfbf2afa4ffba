import { grouped, OrderflowError, sentence, UsageError } from "../../core/errors.ts";
import { importFiles } from "../../ingest/import_files.ts";
import { feedSourceOf } from "../../source/feed_choices.ts";
import { FILE } from "../../source/file_source.ts";
import type { Command } from "../command.ts";
import { FEED_FLAGS, ROOT_FLAG, rootOf } from "../flags.ts";
import { CAN_GO_ON, describeJoin } from "../join_summary.ts";
import { PROVIDER_FLAGS } from "../provider_flags.ts";
import { choicesOf } from "../sources.ts";
import { report, untilStopped, warn } from "../terminal.ts";

export const command: Command = {
  usage: "FILE... [FLAGS]",
  about:
    "Adds files to the store: Binance's archive, Tardis CSV, Databento DBN, hftbacktest and cryptofeed captures,\n" +
    "kept frames and NSE feeds; plain, gzip, zstd or zip. They may come in any order, and nothing comes in twice.",
  flags: {
    as: { value: "VENUE[/SYMBOL]", help: "The name to store under, where a file does not say" },
    provider: { ...PROVIDER_FLAGS.provider, help: "Whose data it is, where a file does not say" },
    market: PROVIDER_FLAGS.market,
    ...FEED_FLAGS,
    ...ROOT_FLAG,
  },
  examples: [
    "import BTCUSDT-aggTrades-2026-05-*.zip --as BINANCE/BTCUSDT",
    "import binance-futures_*_BTCUSDT.csv.gz esu4.mbo.dbn.zst",
    "import day.pcap --token 26000",
  ],
  async run(args) {
    const [paths, choices] = [args.positionals, choicesOf(args)];
    if (paths.length === 0) throw new UsageError("Name the files to import.");
    const feeds = [];
    for (const path of choices.tokens ? paths : []) if (!await FILE.takes(path)) feeds.push(path);
    if (feeds.length === 0) {
      args.refuse(
        Object.keys(FEED_FLAGS).filter((flag) => flag !== "token"),
        "is for NSE feeds, which need --token too",
      );
    }
    const chosen = feeds.length > 0 ? await feedSourceOf(feeds, choices) : { symbols: choices.tokens };
    const { symbols } = await untilStopped((signal) =>
      importFiles(paths, {
        ...chosen,
        root: rootOf(args),
        as: args.text("as"),
        provider: args.text("provider"),
        market: args.text("market"),
        signal,
        onWarning: warn,
        onStored({ symbols, notes }) {
          for (const symbol of symbols) report("info", describeJoin(symbol));
          for (const { kind, what, count } of notes) {
            report(
              "info",
              `${kind === "skipped" ? `Skipped ${what}` : sentence(what).slice(0, -1)}: ${grouped(count)}.`,
            );
          }
        },
      }), CAN_GO_ON);
    if (symbols.length === 0) throw new OrderflowError("The files have no events that can be stored.");
  },
};
