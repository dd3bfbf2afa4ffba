import { quote } from "../core/errors.ts";
import { didYouMean } from "../core/suggest.ts";
import { MarketDataError } from "./errors.ts";

const RANGE = "from to timeframe";
const ACTIONS = "start_date end_date sort";

/** Each path with its query keys. `:name` is a parameter in the path, and `*` marks a required key. */
const TABLE: Record<string, string> = {
  "stock/intraday/quote/:symbol": "type",
  "stock/intraday/ticker/:symbol": "type",
  "stock/intraday/candles/:symbol": "type timeframe sort",
  "stock/intraday/trades/:symbol": "type offset limit sort isTrial",
  "stock/intraday/volumes/:symbol": "type",
  "stock/intraday/tickers":
    "type* exchange market industry isNormal isAttention isDisposition isHalted symbol",
  "stock/snapshot/quotes/:market": "type",
  "stock/snapshot/movers/:market": "direction* change* type gt gte lt lte eq",
  "stock/snapshot/actives/:market": "trade* type",
  "stock/historical/candles/:symbol": `${RANGE} fields sort adjusted`,
  "stock/historical/stats/:symbol": "",
  "stock/technical/sma/:symbol": `${RANGE} period*`,
  "stock/technical/rsi/:symbol": `${RANGE} period*`,
  "stock/technical/bb/:symbol": `${RANGE} period*`,
  "stock/technical/kdj/:symbol": `${RANGE} rPeriod* kPeriod* dPeriod*`,
  "stock/technical/macd/:symbol": `${RANGE} fast* slow* signal*`,
  "stock/corporate-actions/dividends": `${ACTIONS} exchange`,
  "stock/corporate-actions/capital-changes": ACTIONS,
  "stock/corporate-actions/listing-applicants": `${ACTIONS} exchange`,
  "stock/ownership/etf-holdings/:symbol": "from to sort",
  "stock/ownership/institutional-trades/:symbol": "from to sort",
  "stock/ownership/director-holdings/:symbol": "from to sort",
  "stock/ownership/tdcc-distribution/:symbol": "from to sort",
  "futopt/intraday/quote/:symbol": "session",
  "futopt/intraday/ticker/:symbol": "session",
  "futopt/intraday/candles/:symbol": "session timeframe",
  "futopt/intraday/trades/:symbol": "session offset limit isTrial",
  "futopt/intraday/volumes/:symbol": "session",
  "futopt/intraday/tickers": "type* exchange session product contractType isSpread",
  "futopt/intraday/products": "type* exchange session contractType status",
  "futopt/historical/candles/:symbol": `${RANGE} contractMonth fields sort strikePrice callPut session`,
  "futopt/historical/daily/:symbol": "date session",
};

export interface Endpoint {
  /** Product, group and name, as in the URL. */
  readonly segments: readonly string[];
  readonly pathKey: string | undefined;
  readonly keys: readonly string[];
  readonly required: readonly string[];
}

export const ENDPOINTS: readonly Endpoint[] = Object.entries(TABLE).map(([pattern, query]) => {
  const [path, pathKey] = pattern.split("/:");
  const keys = query.split(" ").filter(Boolean);
  const required = keys.filter((key) => key.endsWith("*")).map((key) => key.slice(0, -1));
  return { segments: path.split("/"), pathKey, keys: keys.map((key) => key.replace("*", "")), required };
});

export const camelCase = (name: string): string => name.replace(/-(.)/g, (_, letter) => letter.toUpperCase());

/** The path and query of a call. The server ignores keys that it does not know, so they are refused here. */
export function targetOf(
  { segments, pathKey, keys, required }: Endpoint,
  params: Record<string, unknown>,
): string {
  const path = segments.join("/");
  const given = Object.entries(params).filter(([key, value]) =>
    key !== pathKey && value !== undefined && value !== null
  );
  const stray = given.find(([key]) => !keys.includes(key))?.[0];
  if (stray !== undefined) {
    const known = keys.length > 0 ? `it takes ${keys.join(", ")}` : "it takes none";
    throw new MarketDataError(
      "InvalidParameter",
      `${path} has no parameter ${quote(stray)}; ${known}.${didYouMean(stray, keys)}`,
    );
  }
  const lacking = required.find((key) => !given.some(([name]) => name === key));
  if (lacking) throw new MarketDataError("InvalidParameter", `${path} needs the parameter ${lacking}.`);
  const name = pathKey && params[pathKey];
  // A URL would read dots alone as a step in the path.
  if (pathKey && (typeof name !== "string" || /^\s*\.{0,2}\s*$|\p{Cs}/u.test(name))) {
    throw new MarketDataError(
      "InvalidSymbol",
      `${path} needs a ${pathKey}, such as ${pathKey === "market" ? "TSE" : "2330 or TXFA4"}.`,
    );
  }
  const query = given.sort(([a], [b]) => a < b ? -1 : 1).flatMap(([key, value]) => {
    // The two lists want the session in upper case, and answer lower case with no rows.
    const text = key !== "session"
      ? String(value)
      : pathKey
      ? String(value).toLowerCase()
      : String(value).toUpperCase();
    return key === "session" && text === "regular" ? [] : `${key}=${encodeURIComponent(text)}`;
  });
  return path + (pathKey ? `/${encodeURIComponent(name as string)}` : "") +
    (query.length > 0 ? `?${query.join("&")}` : "");
}
