import { barColumns, profileColumns, writeBars, writeProfiles } from "../../analytics/bar_table.ts";
import { parseDecimal } from "../../core/decimal.ts";
import { UsageError } from "../../core/errors.ts";
import { parseInterval } from "../../core/intervals.ts";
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
  usage: "SOURCE... [--interval 1m | --trades N | --volume N] [FLAGS]",
  about:
    "Builds bars from the trades of stored symbols, feeds or files, in exact arithmetic.\nhas_gap marks each bar that touches a gap.",
  flags: {
    interval: {
      value: "1m",
      help: "A bar for each interval that has trades (default: 1m); 1w is a week, 1M a month",
    },
    trades: { value: "N", help: "A bar for each N trades" },
    volume: { value: "N", help: "A bar for each N of volume; a trade is never split" },
    footprint: { help: "Print each bar's volume by price and side" },
    profile: { help: "Print the volume profile, with point of control and value area" },
    "value-area": { value: "PERCENT", help: "The profile's value area (default: 70)" },
    ...RANGE_FLAGS,
    ...clockFlag("exchange"),
    ...FEED_FLAGS,
    ...DESTINATION_FLAGS,
    ...RAW_FLAG,
    ...ROOT_FLAG,
  },
  examples: [
    "bars BINANCE/BTCUSDT --interval 1m --format csv",
    "bars feed.bin --token 26000 --trades 100 --footprint",
    "bars feed.bin --token 26000 --interval 1h --tz Asia/Kolkata --session 09:15-15:30",
    "bars 'BINANCE/*USDT' --last 10m --format parquet --out bars.parquet",
    "bars BINANCE/BTCUSDT --profile",
  ],
  async run(args) {
    destinationOf(args);
    const sizes = ["interval", "trades", "volume"].filter((name) => args.has(name));
    if (sizes.length > 1) {
      throw new UsageError(`--${sizes[0]} and --${sizes[1]} do not go together; choose one.`);
    }
    if (args.has("profile")) {
      args.refuse([...sizes, "footprint"], "does not go with --profile, which covers the whole range");
    } else args.refuse(["value-area"], "needs --profile");
    const given = {
      ...rangeOf(args),
      interval: args.read("interval", (text) => (parseInterval(text), text)) ??
        (sizes.length === 0 ? "1m" : undefined),
      trades: args.read("trades", positiveNumber),
      volume: args.read("volume", (text) => (parseDecimal(text), text)),
      footprint: args.has("footprint"),
      valueAreaPercent: args.read("value-area", (text) => positiveNumber(text.replace(/%$/, ""))),
      onWarning: warn,
    };
    const { sources, isMany, hasVenueName } = await namedSources(args);
    const missing = new MissingRows();
    const style = { ...styleOf(args, isMany || hasVenueName), onRow: missing.onRow };
    const options = { ...given, onProgress: progressBar(readerOf(sources[0]).progressUnit) };
    const [columns, write] = args.has("profile")
      ? [profileColumns(style), writeProfiles]
      : [barColumns(options, style), writeBars];
    const count = await outputTable(
      args,
      columns,
      options,
      (table, own) => write(table, sources, own, style),
    );
    if (count === 0) warn(`There are no trades there, so there are no bars.${zoneHintOf(args)}`);
    missing.warn(sources, "trades", given, given.timeBase ?? "exchange");
  },
};
