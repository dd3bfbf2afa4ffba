import { add, divideRounded, type Exact, multiply, shift, subtract } from "../core/decimal.ts";
import { ASK_PRICE, ASK_SIZE, BID_PRICE, BID_SIZE, LEVEL_CELLS, type QuoteRow } from "./quote_builder.ts";

export const IMBALANCE_SCALE = 8;

/** Undefined while a side is empty, or the bid has reached the ask. */
export function spreadOf({ levels }: QuoteRow): Exact | undefined {
  const isOrderly = levels[BID_SIZE] !== 0 && levels[ASK_SIZE] !== 0 && levels[BID_PRICE] < levels[ASK_PRICE];
  return isOrderly ? subtract(levels[ASK_PRICE], levels[BID_PRICE]) : undefined;
}

/** With one decimal more than the prices, which makes it exact. Ask only where there is a spread. */
export const midOf = ({ levels }: QuoteRow): Exact => multiply(add(levels[BID_PRICE], levels[ASK_PRICE]), 5);

/** Undefined for an empty book. */
export function imbalanceOf({ levels }: QuoteRow): Exact | undefined {
  let bids: Exact = 0;
  let asks: Exact = 0;
  for (let at = 0; at < levels.length; at += LEVEL_CELLS) {
    bids = add(bids, levels[at + BID_SIZE]);
    asks = add(asks, levels[at + ASK_SIZE]);
  }
  const total = add(bids, asks);
  return total > 0 ? divideRounded(shift(subtract(bids, asks), IMBALANCE_SCALE), total) : undefined;
}
