import type {
  CapitalChange,
  Dividend,
  FutoptDay,
  Holdings,
  InstitutionalTrades,
  ListingApplicant,
  Series,
  SnapshotRow,
  Stats,
} from "./history_types.ts";
import type {
  Candles,
  Fields,
  FutoptProduct,
  FutoptTicker,
  Head,
  List,
  Quote,
  Rows,
  StockTicker,
  Trade,
  Volumes,
} from "./intraday_types.ts";

/** Settings of one call. */
export interface CallOptions {
  /** Ends the call, and its retries. */
  readonly signal?: AbortSignal;
}

/** Settings of paging through trades. */
export interface PagingOptions extends CallOptions {
  /** Runs before each page is asked for, when all rows of the page before have been given. */
  readonly onPage?: () => void;
  /** Hears that the rate limit is reached, and how long the wait will be. */
  readonly onWait?: (ms: number) => void;
}

/** One REST endpoint. The parameters have the names that Fugle gives them. */
export type Call<Params, Answer> = (params: Params, options?: CallOptions) => Promise<Answer>;

/** Names one instrument. */
export interface BySymbol {
  /** Such as `2330`, `TXFA4` or `MXFA6/C6`. */
  readonly symbol: string;
}

/** Names one stock. */
export interface StockParams extends BySymbol {
  /** Asks for the odd-lot market. */
  readonly type?: "oddlot";
}

/** Names one contract. */
export interface FutoptParams extends BySymbol {
  /** The day session by default. */
  readonly session?: "afterhours" | "regular";
}

/** The order of the rows. */
export interface Sorted {
  /** By time. */
  readonly sort?: "asc" | "desc";
}

/** The length of a bar in minutes. */
export type Minutes = 1 | 5 | 10 | 15 | 30 | 60 | "1" | "5" | "10" | "15" | "30" | "60";

/** One page of trades. */
export interface Paged {
  /** Rows to pass over. */
  readonly offset?: number;
  /** 50 by default. */
  readonly limit?: number;
  /** Asks for trial matches only. */
  readonly isTrial?: boolean;
}

/** A span of days. */
export interface Dated {
  /** `YYYY-MM-DD`. */
  readonly from?: string;
  /** `YYYY-MM-DD`. */
  readonly to?: string;
}

/** A span of bars. */
export interface Ranged extends Dated {
  /** The length of a bar. */
  readonly timeframe?: Minutes | "D" | "W" | "M";
}

/** Names a market. */
export interface MarketParams {
  /** `TSE`, `OTC`, `ESB`, `TIB` or `PSB`. */
  readonly market: string;
  /** `COMMONSTOCK` or `ALLBUT0999`. */
  readonly type?: string;
}

/** A span of corporate actions. */
export interface ActionParams extends Sorted {
  /** `YYYY-MM-DD`. */
  readonly start_date?: string;
  /** `YYYY-MM-DD`. */
  readonly end_date?: string;
}

/** Chooses contracts or products. */
export interface FutoptListParams {
  /** The kind. */
  readonly type: "FUTURE" | "OPTION";
  /** `TAIFEX`. */
  readonly exchange?: string;
  /** Sent in the case that the path needs. */
  readonly session?: "afterhours" | "regular" | "AFTERHOURS" | "REGULAR";
  /** Index, rate, bond, commodity, stock or currency. */
  readonly contractType?: "I" | "R" | "B" | "C" | "S" | "E";
}

/** The endpoints under `/stock`. */
export interface StockApi {
  /** Today. */
  readonly intraday: StockIntraday;
  /** A whole market now. */
  readonly snapshot: {
    readonly quotes: Call<MarketParams, List<SnapshotRow>>;
    readonly movers: Call<
      & MarketParams
      & { direction: "up" | "down"; change: "percent" | "value" }
      & Fields<"gt" | "gte" | "lt" | "lte" | "eq", number>,
      List<SnapshotRow>
    >;
    readonly actives: Call<MarketParams & { trade: "volume" | "value" }, List<SnapshotRow>>;
  };
  /** Past days; volumes are in shares. */
  readonly historical: {
    readonly candles: Call<BySymbol & Ranged & Sorted & { fields?: string; adjusted?: boolean }, Candles>;
    readonly stats: Call<BySymbol, Stats>;
  };
  /** Indicators. */
  readonly technical: StockTechnical;
  /** Dividends, capital changes and listings. */
  readonly corporateActions: {
    readonly dividends: Call<ActionParams & { exchange?: string }, Rows<Dividend>>;
    readonly capitalChanges: Call<ActionParams, Rows<CapitalChange>>;
    readonly listingApplicants: Call<ActionParams & { exchange?: string }, Rows<ListingApplicant>>;
  };
  /** Who holds what. */
  readonly ownership: {
    readonly etfHoldings: Call<BySymbol & Dated & Sorted, Series<Holdings<"components">>>;
    readonly institutionalTrades: Call<BySymbol & Dated & Sorted, Series<InstitutionalTrades>>;
    readonly directorHoldings: Call<BySymbol & Dated & Sorted, Series<Holdings<"directors">>>;
    readonly tdccDistribution: Call<BySymbol & Dated & Sorted, Series<Holdings<"distributions">>>;
  };
}

/** The endpoints under `/stock/intraday`. */
export interface StockIntraday {
  /** Prices, book and totals. */
  readonly quote: Call<StockParams, Quote>;
  /** What the stock is. */
  readonly ticker: Call<StockParams, StockTicker>;
  /** Today's bars. */
  readonly candles: Call<StockParams & Sorted & { timeframe?: Minutes }, Candles>;
  /** One page of trades, newest first by default. */
  readonly trades: Call<StockParams & Sorted & Paged, Head & Rows<Trade>>;
  /** Volume by price. */
  readonly volumes: Call<StockParams, Volumes>;
  /** The symbols that there are. */
  readonly tickers: Call<
    & { type: "EQUITY" | "INDEX" | "WARRANT" | "ODDLOT" }
    & Fields<"exchange" | "market" | "industry" | "symbol", string>
    & Fields<"isNormal" | "isAttention" | "isDisposition" | "isHalted", boolean>,
    List<{ readonly symbol: string; readonly name?: string }>
  >;
}

/** The endpoints under `/stock/technical`. */
export interface StockTechnical {
  /** Simple moving average. */
  readonly sma: Call<BySymbol & Ranged & { period: number }, Series<Fields<"sma", number>>>;
  /** Relative strength. */
  readonly rsi: Call<BySymbol & Ranged & { period: number }, Series<Fields<"rsi", number>>>;
  /** Bollinger bands. */
  readonly bb: Call<
    BySymbol & Ranged & { period: number },
    Series<Fields<"upper" | "middle" | "lower", number>>
  >;
  /** Stochastic oscillator. */
  readonly kdj: Call<
    BySymbol & Ranged & { rPeriod: number; kPeriod: number; dPeriod: number },
    Series<Fields<"k" | "d" | "j", number>>
  >;
  /** Convergence and divergence of averages. */
  readonly macd: Call<
    BySymbol & Ranged & { fast: number; slow: number; signal: number },
    Series<Fields<"macdLine" | "signalLine", number>>
  >;
}

/** The endpoints under `/futopt`. */
export interface FutoptApi {
  /** Today. */
  readonly intraday: FutoptIntraday;
  /** Past days. The symbol is a product such as `TXF`, not a contract. */
  readonly historical: {
    readonly candles: Call<
      & FutoptParams
      & Ranged
      & Sorted
      & Fields<"contractMonth" | "fields" | "callPut", string>
      & Fields<"strikePrice", number>,
      Candles
    >;
    readonly daily: Call<FutoptParams & { date?: string }, Rows<FutoptDay>>;
  };
}

/** The endpoints under `/futopt/intraday`. */
export interface FutoptIntraday {
  /** Prices, book and totals. */
  readonly quote: Call<FutoptParams, Quote<string>>;
  /** What the contract is. */
  readonly ticker: Call<FutoptParams, FutoptTicker>;
  /** Today's bars. */
  readonly candles: Call<FutoptParams & { timeframe?: Minutes }, Candles>;
  /** One page of trades, newest first. */
  readonly trades: Call<FutoptParams & Paged, Head & Rows<Trade>>;
  /** Volume by price. */
  readonly volumes: Call<FutoptParams, Volumes>;
  /** The contracts that there are. */
  readonly tickers: Call<FutoptListParams & { product?: string; isSpread?: boolean }, List<FutoptTicker>>;
  /** Their families. */
  readonly products: Call<FutoptListParams & { status?: "N" | "P" | "U" }, List<FutoptProduct>>;
}
