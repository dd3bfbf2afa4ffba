import type { Bar } from "../../analytics/bar_builder.ts";
import { bars } from "../../analytics/bars.ts";
import type { PriceVolumes, Volumes } from "../../analytics/flow.ts";
import { volumeProfiles } from "../../analytics/profile.ts";
import { readerOf } from "../../source/readers.ts";
import type { Source, SourceOptions } from "../../source/source.ts";
import { divideRounded, exact, parseDecimal } from "../../core/decimal.ts";
import { UsageError } from "../../core/errors.ts";
import type { Scale } from "../../core/row.ts";
import { createTable } from "../../output/create_table.ts";
import type { Format, Table } from "../../output/table.ts";
import { formatTime, msOf, nanosInMsOf } from "../../core/time.ts";
import { parseDuration } from "../../core/units.ts";
import { RAW_SCALE } from "../book_output.ts";
import { type Arguments, type Command, positiveNumber } from "../command.ts";
import {
  clockFlag,
  FEED_FLAGS,
  FORMAT_FLAG,
  formatOf,
  RANGE_FLAGS,
  rangeOf,
  RAW_FLAG,
  ROOT_FLAG,
} from "../flags.ts";
import { progressBar } from "../progress.ts";
import { sourceOf } from "../sources.ts";
import { print, warn } from "../terminal.ts";

const VOLUMES = ["volume", "buy_volume", "sell_volume", "delta"];
const BAR_COLUMNS = [
  "time",
  "open",
  "high",
  "low",
  "close",
  ...VOLUMES,
  "cvd",
  "vwap",
  "trades",
  "has_gap",
  "symbol",
];
const FOOTPRINT_COLUMNS = ["time", "price", ...VOLUMES, "trades", "has_gap", "symbol"];
const PROFILE_COLUMNS = ["price", ...VOLUMES, "trades", "poc", "value_area", "has_gap", "symbol"];

function writeVolumes(
  table: Table,
  { volume, buyVolume, sellVolume, delta }: Volumes,
  { sizeScale }: Scale,
): void {
  for (const size of [volume, buyVolume, sellVolume, delta]) table.decimal(exact(size), sizeScale);
}

function writeLevel(table: Table, level: PriceVolumes, scale: Scale): void {
  table.decimal(exact(level.price), scale.priceScale);
  writeVolumes(table, level, scale);
  table.integer(level.trades);
}

function writeBar(table: Table, bar: Bar, format: Format, isRaw: boolean): void {
  const scale = isRaw ? RAW_SCALE : bar;
  for (const level of bar.footprint ?? [undefined]) {
    if (format === "text") table.text(formatTime(bar.timeNs));
    else table.time(msOf(bar.timeNs), nanosInMsOf(bar.timeNs));
    if (level) writeLevel(table, level, scale);
    else {
      for (const price of [bar.open, bar.high, bar.low, bar.close]) {
        table.decimal(exact(price), scale.priceScale);
      }
      writeVolumes(table, bar, scale);
      table.decimal(exact(bar.cumulativeDelta), scale.sizeScale);
      // People get two decimals past the price's own, and programs all.
      const hidden = format === "text" ? bar.vwap.scale - bar.priceScale - 2 : 0;
      table.decimal(
        divideRounded(bar.vwap.units, 10 ** hidden),
        bar.vwap.scale - hidden - (bar.priceScale - scale.priceScale),
      );
      table.integer(bar.trades);
    }
    table.boolean(bar.hasGap);
    table.text(bar.symbol);
    table.endRow();
  }
}

async function printProfiles(args: Arguments, source: Source, options: SourceOptions): Promise<void> {
  const table = createTable(formatOf(args), PROFILE_COLUMNS, print);
  const valueAreaPercent = args.read("value-area", (text) => positiveNumber(text.replace(/%$/, "")));
  for (const profile of await volumeProfiles(source, { ...options, valueAreaPercent })) {
    for (const level of profile.levels) {
      writeLevel(table, level, args.has("raw") ? RAW_SCALE : profile);
      table.boolean(level.price === profile.pointOfControl);
      table.boolean(level.price >= profile.valueAreaLow && level.price <= profile.valueAreaHigh);
      table.boolean(profile.hasGap);
      table.text(profile.symbol);
      table.endRow();
    }
  }
  table.flush();
}

export const command: Command = {
  usage: "SOURCE [--interval 1m | --trades N | --volume N] [FLAGS]",
  about:
    "Builds bars from the trades of a stored VENUE/SYMBOL or of a feed file, in exact arithmetic.\nhas_gap marks each bar that touches a gap.",
  flags: {
    interval: { value: "1m", help: "A bar for each interval that has trades (default: 1m)" },
    trades: { value: "N", help: "A bar for each N trades" },
    volume: { value: "N", help: "A bar for each N of volume; a trade is never split" },
    footprint: { help: "Print each bar's volume by price and side" },
    profile: { help: "Print the volume profile, with point of control and value area" },
    "value-area": { value: "PERCENT", help: "The profile's value area (default: 70)" },
    ...RANGE_FLAGS,
    ...clockFlag("exchange"),
    ...FEED_FLAGS,
    ...FORMAT_FLAG,
    ...RAW_FLAG,
    ...ROOT_FLAG,
  },
  examples: [
    "bars BINANCE/BTCUSDT --interval 1m --format csv",
    "bars feed.bin --token 26000 --trades 100 --footprint",
    "bars BINANCE/BTCUSDT --profile",
  ],
  async run(args) {
    const format = formatOf(args);
    const sizes = ["interval", "trades", "volume"].filter((name) => args.has(name));
    if (sizes.length > 1) {
      throw new UsageError(`--${sizes[0]} and --${sizes[1]} do not go together; choose one.`);
    }
    if (args.has("profile")) {
      args.refuse([...sizes, "footprint"], "does not go with --profile, which covers the whole range");
    } else args.refuse(["value-area"], "needs --profile");
    const size = {
      intervalMs: args.read("interval", parseDuration) ?? (sizes.length === 0 ? 60_000 : undefined),
      trades: args.read("trades", positiveNumber),
      volume: args.read("volume", (text) => (parseDecimal(text), text)),
    };
    const range = rangeOf(args);
    const source = await sourceOf(args);
    const options = {
      ...range,
      onWarning: warn,
      onProgress: progressBar(readerOf(source).progressUnit),
    };
    if (args.has("profile")) return printProfiles(args, source, options);
    const footprint = args.has("footprint");
    const table = createTable(format, footprint ? FOOTPRINT_COLUMNS : BAR_COLUMNS, print);
    let count = 0;
    for await (const bar of bars(source, { ...options, ...size, footprint })) {
      writeBar(table, bar, format, args.has("raw"));
      count++;
    }
    table.flush();
    if (count === 0) warn("There are no trades there, so there are no bars.");
  },
};
