import { divideRounded, exact } from "../core/decimal.ts";
import { RAW_SCALE, type Scale } from "../core/row.ts";
import { msOf, nanosInMsOf } from "../core/time.ts";
import type { Table } from "../output/table.ts";
import type { Source } from "../source/source.ts";
import type { Bar } from "./bar_builder.ts";
import { type BarOptions, bars } from "./bars.ts";
import type { PriceVolumes, Volumes } from "./flow.ts";
import { type ProfileOptions, volumeProfiles } from "./profile.ts";
import { endRow, type TableStyle, withVenue, writeTime } from "./table_style.ts";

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

export const barColumns = ({ footprint }: BarOptions, style: TableStyle): string[] =>
  withVenue(footprint ? FOOTPRINT_COLUMNS : BAR_COLUMNS, style);
export const profileColumns = (style: TableStyle): string[] => withVenue(PROFILE_COLUMNS, style);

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

function writeBar(table: Table, bar: Bar, style: TableStyle): void {
  const scale = style.isRaw ? RAW_SCALE : bar;
  for (const level of bar.footprint ?? [undefined]) {
    writeTime(table, msOf(bar.timeNs), nanosInMsOf(bar.timeNs), style);
    if (level) writeLevel(table, level, scale);
    else {
      for (const price of [bar.open, bar.high, bar.low, bar.close]) {
        table.decimal(exact(price), scale.priceScale);
      }
      writeVolumes(table, bar, scale);
      table.decimal(exact(bar.cumulativeDelta), scale.sizeScale);
      // People get two decimals past the price's own, and programs all.
      const hidden = style.textZone ? bar.vwap.scale - bar.priceScale - 2 : 0;
      table.decimal(
        divideRounded(bar.vwap.units, 10 ** hidden),
        bar.vwap.scale - hidden - (bar.priceScale - scale.priceScale),
      );
      table.integer(bar.trades);
    }
    table.boolean(bar.hasGap);
    table.text(bar.symbol);
    endRow(table, bar, style);
  }
}

/** Returns the count of rows. */
export async function writeBars(
  table: Table,
  source: Source | readonly Source[],
  options: BarOptions,
  style: TableStyle,
): Promise<number> {
  let count = 0;
  for await (const bar of bars(source, options)) {
    writeBar(table, bar, style);
    count += bar.footprint?.length ?? 1;
  }
  return count;
}

/** Returns the count of rows. */
export async function writeProfiles(
  table: Table,
  source: Source | readonly Source[],
  options: ProfileOptions,
  style: TableStyle,
): Promise<number> {
  let count = 0;
  for (const profile of await volumeProfiles(source, options)) {
    for (const level of profile.levels) {
      writeLevel(table, level, style.isRaw ? RAW_SCALE : profile);
      table.boolean(level.price === profile.pointOfControl);
      table.boolean(level.price >= profile.valueAreaLow && level.price <= profile.valueAreaHigh);
      table.boolean(profile.hasGap);
      table.text(profile.symbol);
      endRow(table, profile, style);
    }
    count += profile.levels.length;
  }
  return count;
}
