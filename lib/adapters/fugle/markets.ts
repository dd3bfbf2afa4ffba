import { oneOf } from "../../core/suggest.ts";
import { restUrl, streamUrl } from "../../fugle/addresses.ts";
import { authFromEnvironment, type FugleAuth } from "../../fugle/auth.ts";
import { checkUrl, isBareOrigin, splitQuery, withPath } from "../../net/urls.ts";
import { type AdapterConfig, AdapterError } from "../contract.ts";
import { requireSecret } from "../shared/settings.ts";

/** Odd lots and the night session have books of their own, so each is a venue. `lists` are the queries of its tickers. */
export const MARKETS = {
  stock: { product: "stock", venue: "FUGLE", flags: {}, query: "", lists: ["type=EQUITY"] },
  futopt: { product: "futopt", venue: "FUGLE", flags: {}, query: "", lists: ["type=FUTURE", "type=OPTION"] },
  oddlot: {
    product: "stock",
    venue: "FUGLE_ODDLOT",
    flags: { intradayOddLot: true },
    query: "?type=oddlot",
    lists: ["type=ODDLOT"],
  },
  afterhours: {
    product: "futopt",
    venue: "FUGLE_AFTERHOURS",
    flags: { afterHours: true },
    query: "?session=afterhours",
    lists: ["type=FUTURE&session=AFTERHOURS", "type=OPTION&session=AFTERHOURS"],
  },
} as const;

export type FugleMarket = typeof MARKETS[keyof typeof MARKETS];

export function marketOf(name = "stock"): FugleMarket {
  return MARKETS[oneOf("Fugle's market", name, Object.keys(MARKETS) as (keyof typeof MARKETS)[])];
}

export function fugleAuthOf(keyEnv: string | undefined): FugleAuth {
  if (keyEnv !== undefined) return { apiKey: requireSecret("Fugle", "API key", "--key-env", keyEnv) };
  try {
    return authFromEnvironment();
  } catch (error) {
    throw new AdapterError("NotConfigured", (error as Error).message);
  }
}

/** A bare origin gets Fugle's usual path. */
export function fugleBaseOf(
  what: string,
  endpoint: string | undefined,
  schemes: string[],
): string | undefined {
  const url = endpoint && checkUrl(what, endpoint, schemes);
  return url && (isBareOrigin(url) ? withPath(url, "/marketdata") : url);
}

/** With one endpoint given, the other is at the same host: it never falls back to the live service. */
export function addressesOf(
  { product }: FugleMarket,
  { endpoint, restEndpoint }: AdapterConfig,
): { stream: string; rest: string } {
  const rest = fugleBaseOf("The REST endpoint", restEndpoint, ["https", "http"]);
  const base = fugleBaseOf("The endpoint", endpoint, ["wss", "ws"]) ??
    (rest && splitQuery(rest)[0].replace("http", "ws"));
  const address = base && splitQuery(base)[0];
  return {
    stream: address?.endsWith("/streaming") ? base! : streamUrl(product, base),
    rest: restUrl(
      rest ?? address?.replace("ws", "http").replace(/(\/v[\d.]+)?(\/(stock|futopt))?\/streaming$/, ""),
    ),
  };
}
