import type { Gap } from "../core/events.ts";
import type { Row } from "../core/row.ts";
import { DAY_MS, formatMs } from "../core/time.ts";

/** Writes one format. */
export interface Exporter {
  /** `day` counts UTC days from 1970. */
  add(row: Row, day: number): void;
  finish(gaps: readonly Gap[]): void;
}

export const dateOf = (day: number): string => formatMs(day * DAY_MS).slice(0, 10);

export const TRADE_SIDES = ["sell", "buy", "unknown"];
export const BOOK_SIDES = ["bid", "ask"];
