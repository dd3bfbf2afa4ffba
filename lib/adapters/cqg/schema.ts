import type { Decoded } from "./protobuf.ts";

// The market-data part of CQG's WebAPI, protocol 2.230. Times are milliseconds after the logon's base time.

const Ping = { token: [1, "string"], pingUtcTime: [2, "sint"] } as const;
const Pong = { ...Ping, pongUtcTime: [3, "sint"] } as const;
const Decimal = { significand: [1, "sint"], exponent: [2, "sint"] } as const;

export const ClientMsg = {
  informationRequests: [1, [{
    id: [1, "uint"],
    subscribe: [2, "bool"],
    symbolResolutionRequest: [4, { symbol: [1, "string"] }],
  }]],
  marketDataSubscriptions: [4, [{ contractId: [1, "uint"], level: [2, "uint"], requestId: [14, "uint"] }]],
  logon: [100, {
    userName: [1, "string"],
    password: [2, "string"],
    privateLabel: [4, "string"],
    clientAppId: [5, "string"],
    clientVersion: [6, "string"],
    dropConcurrentSession: [7, "bool"],
    maxCollapsingLevel: [8, "uint"],
    protocolVersionMinor: [9, "uint"],
    protocolVersionMajor: [10, "uint"],
  }],
  logoff: [102, { textMessage: [1, "string"] }],
  ping: [107, Ping],
  pong: [108, Pong],
} as const;

const ContractMetadata = {
  contractId: [1, "uint"],
  contractSymbol: [2, "string"],
  correctPriceScale: [3, "double"],
  tickSize: [7, "double"],
  marketDataDelay: [20, "sint"],
  volumeScale: [40, Decimal],
  deleted: [58, "bool"],
} as const;

const InformationReport = {
  id: [1, "uint"],
  statusCode: [3, "uint"],
  textMessage: [4, "string"],
  symbolResolutionReport: [6, { contractMetadata: [1, ContractMetadata], deleted: [2, "bool"] }],
} as const;

const SubscriptionStatus = {
  contractId: [1, "uint"],
  statusCode: [2, "uint"],
  level: [3, "uint"],
  textMessage: [4, "string"],
  requestId: [15, "uint"],
  details: [18, { key: [1, "string"], text: [2, "string"] }],
} as const;

const Quote = {
  type: [1, "uint"],
  quoteUtcTime: [2, "sint"],
  scaledPrice: [3, "sint"],
  scaledVolume: [4, "uint"],
  salesCondition: [7, "uint"],
  volume: [11, Decimal],
} as const;

const RealTimeMarketData = {
  contractId: [1, "uint"],
  quotes: [2, [Quote]],
  isSnapshot: [3, "bool"],
  collapsingLevel: [4, "uint"],
  corrections: [7, [Quote]],
  correctPriceScale: [19, "double"],
} as const;

export const ServerMsg = {
  informationReports: [1, [InformationReport]],
  marketDataSubscriptionStatuses: [8, [SubscriptionStatus]],
  realTimeMarketData: [9, [RealTimeMarketData]],
  logonResult: [100, {
    resultCode: [1, "uint"],
    baseTime: [2, "string"],
    textMessage: [4, "string"],
    redirectUrl: [5, "string"],
    serverTime: [9, "sint"],
  }],
  loggedOff: [102, { logoffReason: [1, "uint"], textMessage: [2, "string"], redirectUrl: [3, "string"] }],
  userMessages: [104, [{ messageType: [1, "uint"], source: [2, "string"], text: [4, "string"] }]],
  ping: [107, Ping],
  pong: [108, Pong],
} as const;

export type ClientMessage = Decoded<typeof ClientMsg>;
export type ServerMessage = Decoded<typeof ServerMsg>;
export type Metadata = Decoded<typeof ContractMetadata>;
export type Report = Decoded<typeof InformationReport>;
export type Status = Decoded<typeof SubscriptionStatus>;
export type MarketData = Decoded<typeof RealTimeMarketData>;
export type Quote = Decoded<typeof Quote>;
export type WireDecimal = Decoded<typeof Decimal>;

/** Codes from here on are failures, known or not. */
export const FIRST_FAILURE = 100;
/** Trades and settlements. */
export const TRADE_LEVEL = 1;
/** Trades, best quotes and depth by price. */
export const DEPTH_LEVEL = 4;
