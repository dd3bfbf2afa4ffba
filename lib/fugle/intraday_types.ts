// The payloads of Fugle's intraday API. Times are Unix microseconds. Sizes are lots for listed
// stocks, shares for odd lots, and contracts for futures and options. Unknown keys are kept.

/** Fields of one type. Fugle leaves out what it lacks, and sends null for dormant contracts. */
export type Fields<Key extends string, Value> = { readonly [Name in Key]?: Value | null };

/** What most answers start with. */
export interface Head {
  /** Such as `2330` or `TXFA4`. */
  readonly symbol: string;
  /** `YYYY-MM-DD`. */
  readonly date?: string;
  /** Such as `EQUITY`, `ODDLOT`, `INDEX`, `FUTURE` or `FUTURE_AH`. */
  readonly type?: string;
  /** `TWSE`, `TPEx` or `TAIFEX`. */
  readonly exchange?: string;
  /** Such as `TSE` or `OTC`; stocks only. */
  readonly market?: string;
}

/** An answer that is a list. */
export interface Rows<Row> {
  /** The rows. */
  readonly data: readonly Row[];
}

/** One level of a book. */
export interface PriceLevel {
  /** In a stock's book, 0 stands for resting market orders. */
  readonly price: number;
  /** The size at that price. */
  readonly size: number;
}

/** States of a quote or trade; one that is false is left out. */
export type Flags = Fields<
  | "isLimitUpPrice"
  | "isLimitDownPrice"
  | "isLimitUpBid"
  | "isLimitDownBid"
  | "isLimitUpAsk"
  | "isLimitDownAsk"
  | "isLimitUpHalt"
  | "isLimitDownHalt"
  | "isTrial"
  | "isDelayedOpen"
  | "isDelayedClose"
  | "isContinuous"
  | "isOpen"
  | "isClose",
  boolean
>;

/** One match. */
export interface Trade<Serial = number> {
  /** The price. */
  readonly price: number;
  /** The size. */
  readonly size: number;
  /** The best bid before it. */
  readonly bid?: number;
  /** The best ask before it. */
  readonly ask?: number;
  /** The day's volume with it; stocks only. */
  readonly volume?: number;
  /** Unix microseconds. */
  readonly time: number;
  /** Rises through the day, with gaps. In a futopt quote it is a zero-padded string. */
  readonly serial: Serial;
}

/** The day's totals. The two match counts are futopt's, and count orders, not aggressors. */
export type Totals = Fields<
  | "tradeValue"
  | "tradeVolume"
  | "tradeVolumeAtBid"
  | "tradeVolumeAtAsk"
  | "transaction"
  | "time"
  | "totalBidMatch"
  | "totalAskMatch",
  number
>;

/** The state of an instrument. `closePrice` is the last real trade; `lastPrice` follows trial matches too. */
export interface Quote<Serial = number> extends
  Head,
  Flags,
  Fields<
    | "referencePrice"
    | "previousClose"
    | "openPrice"
    | "highPrice"
    | "lowPrice"
    | "closePrice"
    | "openTime"
    | "highTime"
    | "lowTime"
    | "closeTime"
    | "avgPrice"
    | "change"
    | "changePercent"
    | "amplitude"
    | "lastPrice"
    | "lastSize"
    | "serial"
    | "lastUpdated",
    number
  > {
  /** The Chinese name. */
  readonly name?: string;
  /** Up to five, best first. */
  readonly bids?: readonly PriceLevel[];
  /** Up to five, best first. */
  readonly asks?: readonly PriceLevel[];
  /** The day so far. */
  readonly total?: Totals;
  /** The last real trade. */
  readonly lastTrade?: Trade<Serial> | null;
  /** The last trial match. */
  readonly lastTrial?: Trade<Serial> | null;
  /** A halt, if there was one. */
  readonly tradingHalt?: { readonly isHalted?: boolean; readonly time?: number };
  /** Futopt only. */
  readonly priceLimits?: Fields<"price" | "bid" | "ask" | "curb", number>;
}

/** What a stock is. Warrants add their terms, and indices their hours. */
export type StockTicker =
  & Head
  & Fields<
    | "name"
    | "nameEn"
    | "industry"
    | "securityType"
    | "securityStatus"
    | "tradingCurrency"
    | "maturityDate"
    | "openTime"
    | "closeTime",
    string
  >
  & Fields<
    | "previousClose"
    | "referencePrice"
    | "limitUpPrice"
    | "limitDownPrice"
    | "matchingInterval"
    | "boardLot"
    | "exercisePrice"
    | "exercisedVolume"
    | "cancelledVolume"
    | "remainingVolume"
    | "exerciseRatio"
    | "knockInPrice"
    | "knockOutPrice",
    number
  >
  & Fields<
    | "canDayTrade"
    | "canBuyDayTrade"
    | "canBelowFlatMarginShortSell"
    | "canBelowFlatSBLShortSell"
    | "isAttention"
    | "isDisposition"
    | "isUnusuallyRecommended"
    | "isSpecificAbnormally",
    boolean
  >;

/** What a contract is. */
export type FutoptTicker =
  & Head
  & Fields<"name" | "contractType" | "startDate" | "endDate" | "settlementDate", string>
  & Fields<"referencePrice" | "flowGroup", number>
  & Fields<"isDynamicBanding" | "isSpread", boolean>;

/** A family of contracts, such as `TXF`. */
export type FutoptProduct =
  & { readonly symbol: string }
  & Fields<
    | "type"
    | "name"
    | "underlyingSymbol"
    | "underlyingType"
    | "contractType"
    | "statusCode"
    | "tradingCurrency"
    | "startDate"
    | "expiryType"
    | "endSession",
    string
  >
  & Fields<"contractSize" | "marketCloseGroup", number>
  & Fields<"quoteAcceptable" | "canBlockTrade", boolean>;

/** One bar. */
export interface Candle {
  /** Its start, such as `2023-05-29T09:00:00.000+08:00`, or its day. */
  readonly date: string;
  /** The first price. */
  readonly open: number;
  /** The highest. */
  readonly high: number;
  /** The lowest. */
  readonly low: number;
  /** The last. */
  readonly close: number;
  /** What was traded in it. */
  readonly volume: number;
  /** The day's running average, not the bar's. */
  readonly average?: number;
  /** Its value; history only. */
  readonly turnover?: number;
  /** Since the bar before; history only. */
  readonly change?: number;
}

/** Bars of one instrument. */
export type Candles = Head & Rows<Candle> & { readonly timeframe?: string };

/** The day's volume by price, highest price first. */
export type Volumes =
  & Head
  & Rows<{ readonly price: number; readonly volume: number } & Fields<"volumeAtBid" | "volumeAtAsk", number>>;

/** A list, with the filters that it was asked for. */
export type List<Row> =
  & Rows<Row>
  & Fields<
    "date" | "time" | "type" | "exchange" | "market" | "session" | "contractType" | "industry",
    string
  >;
