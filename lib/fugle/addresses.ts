import { checkUrl, splitQuery, withPath } from "../net/urls.ts";
import { MarketDataError } from "./errors.ts";

/** Stocks, or futures and options. */
export type Product = "stock" | "futopt";

/** The REST host and prefix; the version is added to it. */
export const DEFAULT_REST_BASE_URL = "https://api.fugle.tw/marketdata";
/** The stream host and prefix; the version is added to it. */
export const DEFAULT_STREAM_BASE_URL = "wss://api.fugle.tw/marketdata";

function checkBase(base: string, schemes: string[]): string {
  let url: string;
  try {
    url = checkUrl("baseUrl", base, schemes);
  } catch (error) {
    throw new MarketDataError("ConfigError", (error as Error).message);
  }
  if (/\/v\d+\.\d+$/.test(splitQuery(url)[0])) {
    throw new MarketDataError(
      "ConfigError",
      "The base URL must not end in a version such as /v1.0; that is added to it.",
    );
  }
  return url;
}

export function restUrl(base: string = DEFAULT_REST_BASE_URL): string {
  return withPath(checkBase(base, ["https", "http"]), "/v1.0");
}

/** Stocks have only version 1.0. For futopt, 1.1 adds trial matches. */
export function streamUrl(
  product: Product,
  base: string = DEFAULT_STREAM_BASE_URL,
  futoptVersion = "v1.1",
): string {
  return withPath(
    checkBase(base, ["wss", "ws"]),
    `/${product === "stock" ? "v1.0" : futoptVersion}/${product}/streaming`,
  );
}
