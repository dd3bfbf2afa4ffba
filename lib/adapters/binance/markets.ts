import { oneOf } from "../../core/suggest.ts";
import { checkUrl, isBareOrigin, splitQuery, withPath } from "../../net/urls.ts";
import type { AdapterConfig } from "../contract.ts";
import type { MarketDescriptor } from "../descriptor.ts";

export type Channel = "book" | "trades";

/** One kind of socket, and the channels that it serves. */
export interface Route {
  readonly path: string;
  readonly channels: readonly Channel[];
}

export interface Market extends MarketDescriptor {
  readonly streamOrigin: string;
  readonly restOrigin: string;
  readonly restPath: string;
  readonly routes: readonly Route[];
  /** Another form of address, which is tried for a channel that never delivers on the first. */
  readonly otherRoutes?: readonly Route[];
  /** Futures chain their diffs by `pu`, and spot by consecutive ids. */
  readonly isFutures: boolean;
  /** Until exchangeInfo says otherwise. */
  readonly weightPerMinute: number;
  readonly infoWeight: number;
  /** Whether exchangeInfo takes a list of symbols. */
  readonly filtersInfo: boolean;
  /** Leaves out of exchangeInfo what nobody here reads. On spot, that is two thirds of it. */
  readonly infoQuery?: string;
  readonly tradesWeight: number;
  /** Each `limit` that we ask /depth for, with its weight. */
  readonly depthWeights: readonly (readonly [limit: number, weight: number])[];
}

const ONE_ROUTE: Route[] = [{ path: "/stream", channels: ["book", "trades"] }];

const spot: Market = {
  venue: "BINANCE",
  tardisExchange: "binance",
  streamOrigin: "wss://stream.binance.com:9443",
  restOrigin: "https://api.binance.com",
  restPath: "/api/v3",
  routes: ONE_ROUTE,
  isFutures: false,
  weightPerMinute: 6000,
  infoWeight: 20,
  filtersInfo: true,
  infoQuery: "showPermissionSets=false",
  tradesWeight: 4,
  depthWeights: [[100, 5], [500, 25], [1000, 50], [5000, 250]],
  defaultSymbol: "BTCUSDT",
};

const usdm: Market = {
  venue: "BINANCE_USDM",
  tardisExchange: "binance-futures",
  streamOrigin: "wss://fstream.binance.com",
  restOrigin: "https://fapi.binance.com",
  restPath: "/fapi/v1",
  // A stream asked for on the wrong route is acknowledged, and then never sent.
  routes: [{ path: "/public/stream", channels: ["book"] }, { path: "/market/stream", channels: ["trades"] }],
  isFutures: true,
  weightPerMinute: 2400,
  infoWeight: 1,
  filtersInfo: false,
  tradesWeight: 20,
  depthWeights: [[50, 2], [100, 5], [500, 10], [1000, 20]],
  defaultSymbol: "BTCUSDT",
};

export const MARKETS = {
  spot,
  usdm,
  coinm: {
    ...usdm,
    venue: "BINANCE_COINM",
    tardisExchange: "binance-delivery",
    streamOrigin: "wss://dstream.binance.com",
    restOrigin: "https://dapi.binance.com",
    restPath: "/dapi/v1",
    // Whether COIN-M has USD-M's routes is unconfirmed: Binance's own clients use none, and some others do.
    routes: ONE_ROUTE,
    otherRoutes: usdm.routes,
    defaultSymbol: "BTCUSD_PERP",
  },
  us: {
    ...spot,
    venue: "BINANCE_US",
    tardisExchange: "binance-us",
    streamOrigin: "wss://stream.binance.us:9443",
    restOrigin: "https://api.binance.us",
    weightPerMinute: 1200,
    infoQuery: undefined,
    tradesWeight: 1,
    depthWeights: [[100, 1], [500, 5], [1000, 10], [5000, 50]],
  },
} satisfies Record<string, Market>;

export function marketOf(name = "spot"): Market {
  return MARKETS[oneOf("Binance's market", name, Object.keys(MARKETS) as (keyof typeof MARKETS)[])];
}

const PATH = /((?<!\/)\/(public|market))?(\/(ws|stream))?$/;

/** The routes to begin with, and the others. An endpoint that names `/public` or `/market` chooses those. */
export function routesOf({ routes, otherRoutes }: Market, endpoint = ""): (readonly Route[])[] {
  if (!otherRoutes) return [routes];
  return PATH.exec(splitQuery(endpoint.trim())[0].replace(/\/+$/, ""))![1]
    ? [otherRoutes, routes]
    : [routes, otherRoutes];
}

export interface Addresses {
  /** A route's path is added to this. */
  readonly stream: string;
  readonly rest: string;
  /** Set when one address was derived from the other. */
  readonly notice?: string;
}

/** With one endpoint given, the other is at the same host: it never falls back to the live service. */
export function addressesOf(market: Market, { endpoint, restEndpoint }: AdapterConfig): Addresses {
  const [address, query] = splitQuery(endpoint ? checkUrl("The endpoint", endpoint, ["wss", "ws"]) : "");
  const givenStream = address.replace(PATH, "") + query;
  const givenRest = restEndpoint && checkUrl("The REST endpoint", restEndpoint, ["https", "http"]);
  const stream = givenStream ||
    (givenRest ? new URL(givenRest).origin.replace("http", "ws") : market.streamOrigin);
  const restBase = givenRest ||
    (givenStream ? new URL(givenStream).origin.replace("ws", "http") : market.restOrigin);
  const rest = isBareOrigin(restBase) ? withPath(restBase, market.restPath) : restBase;
  if (!givenStream === !givenRest) return { stream, rest };
  const notice = givenStream
    ? `No --rest-endpoint was given, so REST calls go to ${rest}.`
    : `No --endpoint was given, so streams come from ${stream}.`;
  return { stream, rest, notice };
}

export function streamName(symbol: string, channel: Channel): string {
  return `${symbol.toLowerCase()}@${channel === "book" ? "depth@100ms" : "aggTrade"}`;
}
