import { shift } from "../core/decimal.ts";
import { UsageError } from "../core/errors.ts";
import type { SymbolId } from "../core/events.ts";
import { forEachRow, type Scale } from "../core/row.ts";
import { FlowByPrice, type PriceVolumes } from "./flow.ts";
import type { Source, SourceOptions } from "../source/source.ts";
import { type TradesInRange, tradesOf } from "./trades.ts";
import type { TimeBase } from "../core/time.ts";

/** One symbol's volume by price. */
export interface VolumeProfile extends SymbolId {
  /** Highest price first. */
  readonly levels: readonly PriceVolumes[];
  /** The price with the most volume; of several, the highest. */
  readonly pointOfControl: bigint;
  /** The top of the value area. */
  readonly valueAreaHigh: bigint;
  /** The bottom of the value area. */
  readonly valueAreaLow: bigint;
  /** Decimals in the prices. */
  readonly priceScale: number;
  /** Decimals in the volumes. */
  readonly sizeScale: number;
  /** Whether trades may be missing, because some of the time that was asked for is not covered. */
  readonly hasGap: boolean;
}

/** How to build a profile. */
export interface ProfileOptions extends SourceOptions {
  /** The share of the volume in the value area, in whole percent; 70 by default. */
  readonly valueAreaPercent?: number;
}

/** The area grows from the point of control a level at a time, towards the larger neighbour; upwards on a tie. */
function valueArea(
  levels: readonly PriceVolumes[],
  percent: number,
): Pick<VolumeProfile, "pointOfControl" | "valueAreaHigh" | "valueAreaLow"> {
  const total = levels.reduce((sum, level) => sum + level.volume, 0n);
  const control = levels.reduce((best, level, i) => level.volume > levels[best].volume ? i : best, 0);
  let [top, bottom, held] = [control, control, levels[control].volume];
  while (held * 100n < total * BigInt(percent) && bottom - top + 1 < levels.length) {
    const goesUp = top > 0 &&
      (bottom === levels.length - 1 || levels[top - 1].volume >= levels[bottom + 1].volume);
    held += levels[goesUp ? --top : ++bottom].volume;
  }
  return {
    pointOfControl: levels[control].price,
    valueAreaHigh: levels[top].price,
    valueAreaLow: levels[bottom].price,
  };
}

/** The volume profile of each symbol that traded. A range goes by exchange time unless told otherwise. */
export async function volumeProfiles(
  source: Source | readonly Source[],
  options: ProfileOptions = {},
): Promise<VolumeProfile[]> {
  const { valueAreaPercent = 70, timeBase = "exchange" } = options;
  if (!Number.isInteger(valueAreaPercent) || valueAreaPercent < 1 || valueAreaPercent > 100) {
    throw new UsageError("The value area is a whole percentage from 1 to 100.");
  }
  const profiles: VolumeProfile[][] = [];
  for await (const trades of tradesOf(source, options)) {
    profiles.push(await profilesOf(trades, timeBase, valueAreaPercent));
  }
  return profiles.flat();
}

/** Whether trades may be missing from the range, within its sessions. */
function lacksTrades(
  { coverage, calendar, hasOnlyExchangeCoverage, fromNs, toNs }: TradesInRange,
  clock: TimeBase,
): boolean {
  if (hasOnlyExchangeCoverage && clock === "receive") return coverage.lacksTrades("exchange");
  const extent = coverage.extent(clock);
  if (!calendar.hasSession || !extent) return coverage.lacksTrades(clock, fromNs, toNs);
  return calendar.sessionsWithin([fromNs ?? extent[0], toNs ?? extent[1]]).some((span) =>
    coverage.lacksTrades(clock, ...span)
  );
}

async function profilesOf(
  trades: TradesInRange,
  clock: TimeBase,
  valueAreaPercent: number,
): Promise<VolumeProfile[]> {
  const symbols = new Map<SymbolId, Scale & { flows: FlowByPrice }>();
  await forEachRow(trades.rows, (row) => {
    let symbol = symbols.get(row.id);
    if (!symbol) symbols.set(row.id, symbol = { priceScale: 0, sizeScale: 0, flows: new FlowByPrice() });
    const priceDigits = Math.max(0, row.priceScale - symbol.priceScale);
    const sizeDigits = Math.max(0, row.sizeScale - symbol.sizeScale);
    if (priceDigits + sizeDigits > 0) symbol.flows.shift(priceDigits, sizeDigits);
    symbol.priceScale += priceDigits;
    symbol.sizeScale += sizeDigits;
    symbol.flows.add(
      shift(row.price, symbol.priceScale - row.priceScale),
      row.side,
      shift(row.size, symbol.sizeScale - row.sizeScale),
    );
  });
  const hasGap = lacksTrades(trades, clock);
  return Array.from(symbols, ([{ venue, symbol }, { priceScale, sizeScale, flows }]) => {
    const levels = flows.levels();
    return { venue, symbol, levels, ...valueArea(levels, valueAreaPercent), priceScale, sizeScale, hasGap };
  });
}
