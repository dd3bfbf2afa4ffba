import type { Fields, Head, Rows } from "./intraday_types.ts";

// The payloads of Fugle's snapshot, history, technical, corporate and ownership paths.

/** A day's prices. */
export type DayPrices = Fields<
  "openPrice" | "highPrice" | "lowPrice" | "closePrice" | "change" | "changePercent",
  number
>;

/** One stock in a snapshot of a market. */
export type SnapshotRow =
  & DayPrices
  & Fields<"type" | "symbol" | "name", string>
  & Fields<"tradeVolume" | "tradeValue" | "lastUpdated", number>;

/** A stock's last day and its year. */
export type Stats =
  & Head
  & DayPrices
  & Fields<"name", string>
  & Fields<"tradeVolume" | "tradeValue" | "previousClose" | "week52High" | "week52Low", number>;

/** Rows by date. */
export type Series<Row> = Partial<Head> & Rows<{ readonly date: string } & Row>;

/** A dividend. Its prices, under further keys, are null until the day. */
export type Dividend =
  & Fields<"date" | "exchange" | "symbol" | "name" | "dividendType", string>
  & Fields<"dividend" | "cashDividend" | "stockDividendShares", number>
  & Readonly<Record<string, unknown>>;

/** A reduction of capital, a split or the like. */
export type CapitalChange =
  & Fields<"symbol" | "name" | "exchange" | "actionType" | "haltDate" | "resumeDate", string>
  & { readonly raw?: Readonly<Record<string, unknown>> };

/** A company that has applied for a listing. */
export type ListingApplicant =
  & Fields<"symbol" | "name" | "exchange" | "applicationDate" | "listedDate" | "underwriter", string>
  & Readonly<Record<string, unknown>>;

/** What three kinds of institution bought and sold. */
export type InstitutionalTrades =
  & Fields<"foreign" | "trust" | "dealer", Fields<"buy" | "sell" | "net", number>>
  & Fields<"total", number>;

/** A list of holders or holdings. */
export type Holdings<Key extends string> = Fields<Key, readonly Readonly<Record<string, unknown>>[]>;

/** One contract month's day. */
export type FutoptDay =
  & DayPrices
  & Fields<"contractMonth", string>
  & Fields<"volume" | "volumeSpread" | "openInterest" | "settlementPrice", number>;
