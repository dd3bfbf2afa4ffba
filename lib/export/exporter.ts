import type { Gap } from "../core/events.ts";
import type { Row } from "../core/row.ts";
import { DAY_MS, formatMs } from "../core/time.ts";
import type { Staging } from "./staging.ts";

/** Writes one format. */
export interface Exporter {
  /** `day` counts UTC days from 1970. */
  add(row: Row, day: number): void;
  finish(gaps: readonly Gap[]): void;
}

/** Runs an export. Each call of `pass` reads the whole source into a new exporter. */
export type FormatWriter = <Result>(
  pass: (create: (staging: Staging) => Exporter) => Promise<Result>,
  isRereadable: boolean,
) => Promise<Result>;

export const dateOf = (day: number): string => formatMs(day * DAY_MS).slice(0, 10);

export const TRADE_SIDES = ["sell", "buy", "unknown"];
export const BOOK_SIDES = ["bid", "ask"];
