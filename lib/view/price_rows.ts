import type { PriceVolumes } from "../analytics/flow.ts";

function greatestDivisor(a: bigint, b: bigint): bigint {
  while (b !== 0n) [a, b] = [b, a % b];
  return a < 0n ? -a : a;
}

/** The least round multiple of the traded prices' step that puts them into about `rows` rows. They come highest first. */
export function rowHeightOf(
  levels: readonly PriceVolumes[],
  rows: number,
): { height: bigint; isGrouped: boolean } {
  if (levels.length < 2) return { height: 1n, isGrouped: false };
  const step = levels.reduce((divisor, { price }) => greatestDivisor(divisor, price), 0n);
  const range = levels[0].price - levels.at(-1)!.price;
  if (range < step * BigInt(rows)) return { height: step, isGrouped: false };
  for (let power = 1n;; power *= 10n) {
    const height = [10n, 20n, 25n, 50n].map((n) => n * power).filter((n) => n % 10n === 0n).map((n) =>
      n / 10n
    )
      .find((each) => each % step === 0n && range < each * BigInt(rows));
    if (height) return { height, isGrouped: true };
    // No round number is a multiple of a step such as 3.
    if (power > range * 10n) return { height: step * (range / step / BigInt(rows) + 1n), isGrouped: true };
  }
}

/** Sums levels into rows, each of which is named by its lowest price. */
export function intoRows(levels: readonly PriceVolumes[], height: bigint): PriceVolumes[] {
  const byRow = Map.groupBy(levels, ({ price }) => price - (price % height + height) % height);
  return Array.from(byRow, ([price, own]) => ({
    ...own.reduce((sum, level) => ({
      price,
      volume: sum.volume + level.volume,
      buyVolume: sum.buyVolume + level.buyVolume,
      sellVolume: sum.sellVolume + level.sellVolume,
      delta: sum.delta + level.delta,
      trades: sum.trades + level.trades,
    })),
    price,
  }));
}
