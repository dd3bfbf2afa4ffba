import type { Depth, Level } from "../book/depth.ts";
import { formatDecimal, formatFixed } from "../core/decimal.ts";
import { printable } from "../core/errors.ts";
import { paint } from "./terminal.ts";

const BAR_CELLS = 32;

/** A book for a terminal: asks above bids, a bar for each size, and spread and mid between them. */
export function drawLadder(title: string, { bids, asks, priceScale, sizeScale }: Depth): string {
  const all = [...asks, ...bids];
  const most = all.reduce((largest, { size }) => size > largest ? size : largest, 1n);
  const priceWidth = all.reduce(
    (width, { price }) => Math.max(width, formatFixed(price, priceScale).length),
    5,
  );
  const sizeWidth = Math.max(4, formatFixed(most, sizeScale).length);
  const line = (label: string, colour: "red" | "green") => ({ price, size }: Level): string => {
    const eighths = Math.max(1, Number(size * BigInt(BAR_CELLS * 8) / most));
    const bar = "█".repeat(eighths >> 3) + ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"][eighths & 7];
    const shownPrice = paint("stdout", colour, formatFixed(price, priceScale).padStart(priceWidth));
    return `${label}  ${shownPrice}  ${formatFixed(size, sizeScale).padStart(sizeWidth)}  ${
      paint("stdout", colour, bar)
    }`;
  };
  const spread = bids[0] && asks[0] ? asks[0].price - bids[0].price : undefined;
  const middle = spread === undefined
    ? `no ${bids[0] ? "asks" : asks[0] ? "bids" : "levels"}`
    : spread <= 0n
    ? "crossed, so there is no spread or mid"
    : `spread ${formatFixed(spread, priceScale)}, mid ${
      formatDecimal((asks[0].price + bids[0].price) * 5n, priceScale + 1)
    }`;
  return [
    paint("stdout", "bold", printable(title)),
    paint("stdout", "dim", `     ${"price".padStart(priceWidth)}  ${"size".padStart(sizeWidth)}`),
    ...asks.map(line("Ask", "red")).reverse(),
    paint("stdout", "dim", `──── ${middle} ────`),
    ...bids.map(line("Bid", "green")),
    "",
  ].join("\n");
}
