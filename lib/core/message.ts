import { type Exact, shift } from "./decimal.ts";
import type { Scale } from "./row.ts";
import type { Times } from "./time.ts";

/** A level's new size, where 0 removes it; or a trade, whose side is its aggressor. */
export interface Change {
  readonly side: number;
  price: Exact;
  size: Exact;
  /** The level's rank from the top, filled in by the book that applies it. */
  rank: number;
}

/** One venue message on its way from an adapter to the store. It is stored whole or not at all. */
export interface Message extends Times, Scale {
  /** A snapshot replaces the book; a trade has one change. */
  kind: "diff" | "snapshot" | "trade";
  /** Undefined only where stored lines that had none are passed on. */
  venueSeq: Exact | undefined;
  changes: Change[];
  /** As in `Row`. */
  tradeId?: string;
  isFilled?: boolean;
}

export function change(side: number, price: Exact, size: Exact): Change {
  return { side, price, size, rank: 0 };
}

/** Gives a message at least the decimals of `scale`. */
export function widenMessage(message: Message, scale: Scale): void {
  const priceDigits = Math.max(0, scale.priceScale - message.priceScale);
  const sizeDigits = Math.max(0, scale.sizeScale - message.sizeScale);
  if (priceDigits === 0 && sizeDigits === 0) return;
  for (const level of message.changes) {
    level.price = shift(level.price, priceDigits);
    level.size = shift(level.size, sizeDigits);
  }
  message.priceScale += priceDigits;
  message.sizeScale += sizeDigits;
}
