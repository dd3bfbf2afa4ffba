import type { MarketDataError } from "./errors.ts";
import type {
  Candle,
  Candles,
  Fields,
  Flags,
  Head,
  PriceLevel,
  Quote,
  Totals,
  Trade,
} from "./intraday_types.ts";

/** What a subscription delivers. `indices` is for stocks only. */
export type Channel = "trades" | "books" | "candles" | "aggregates" | "indices";

/** One symbol on one channel. Day and night, and board and odd lots, are separate subscriptions. */
export interface Subscription {
  /** What to deliver. */
  readonly channel: Channel;
  /** A symbol, or an alias such as `TXF1!`. */
  readonly symbol: string;
  /** The odd-lot market; stocks only. */
  readonly intradayOddLot?: boolean;
  /** The night session; futopt only. */
  readonly afterHours?: boolean;
}

/** The best five levels of each side: always a whole snapshot. */
export interface StreamBook extends Head, Flags {
  /** Best first. */
  readonly bids?: readonly PriceLevel[];
  /** Best first. */
  readonly asks?: readonly PriceLevel[];
  /** One implied futopt level; zeros mean none. */
  readonly derivedBid?: PriceLevel;
  /** One implied futopt level; zeros mean none. */
  readonly derivedAsk?: PriceLevel;
  /** Unix microseconds. */
  readonly time: number;
  /** Futopt only. */
  readonly serial?: number;
}

/** The matches of one futopt frame, which share its serial. */
export interface FutoptTrades extends Head, Flags {
  /** The matches. */
  readonly trades: readonly (PriceLevel & Partial<Trade<string>> & Fields<"isReplaced", boolean>)[];
  /** The session so far. */
  readonly total?: Totals;
  /** Unix microseconds. */
  readonly time: number;
  /** Rises through the session, with gaps. */
  readonly serial: number;
}

/** The payload of each stock channel. */
export interface StockChannels {
  /** One trade. */
  readonly trades: Head & Flags & Partial<Trade>;
  /** The book. */
  readonly books: StreamBook;
  /** The current minute; the same date replaces the earlier bar. */
  readonly candles: Head & Candle;
  /** The whole quote. */
  readonly aggregates: Quote;
  /** An index's value. */
  readonly indices: Head & { readonly index: number; readonly time: number };
}

/** The payload of each futopt channel. */
export interface FutoptChannels {
  /** One or more trades. */
  readonly trades: FutoptTrades;
  /** The book. */
  readonly books: StreamBook;
  /** The current minute. */
  readonly candles: Head & Candle;
  /** The whole quote. */
  readonly aggregates: Quote<string>;
}

/** Market data of one channel. */
export interface Delivery<Event, Name, Data> {
  /** `snapshot` is the state at the time of subscribing, not something new. */
  readonly event: Event;
  /** Tells the type of `data`. */
  readonly channel: Name;
  /** The server's id of the subscription. */
  readonly id: string;
  /** The subscribed names that it answers; for an alias, `data.symbol` is the contract. */
  readonly symbols: readonly string[];
  /** The payload. */
  readonly data: Data;
}

/** Market data, typed by channel. A snapshot of candles holds the whole day. */
export type DataMessage<Channels> = {
  [Name in keyof Channels]:
    | Delivery<"data", Name, Channels[Name]>
    | Delivery<
      "snapshot",
      Name,
      Name extends "candles" ? Candles : Channels[Name]
    >;
}[keyof Channels];

/** An answer or a sign of life. Acknowledgements are always lists, and carry the symbol as it was asked for. */
export type ControlMessage =
  | {
    readonly event: "subscribed" | "subscriptions";
    readonly data: readonly (Subscription & { readonly id: string })[];
  }
  | { readonly event: "unsubscribed"; readonly data: readonly { readonly id: string }[] }
  | {
    readonly event: "heartbeat" | "pong";
    readonly data: { readonly time?: number; readonly state?: unknown };
  }
  | { readonly event: "error"; readonly code?: number; readonly message: string };

/** Anything that the server sends after the login. */
export type StreamMessage<Channels = StockChannels | FutoptChannels> =
  | (Channels extends unknown ? DataMessage<Channels> : never)
  | ControlMessage;

/** A step in the life of a connection. `error` is a frame that could not be read; the link stays up. */
export type ConnectionEvent =
  | { readonly type: "connecting" | "connected" | "authenticated" | "heartbeatTimeout" }
  | { readonly type: "disconnected"; readonly error?: MarketDataError }
  | { readonly type: "reconnecting"; readonly attempt: number; readonly delayMs: number }
  | { readonly type: "reconnectFailed" | "error"; readonly error: MarketDataError }
  | { readonly type: "messagesDropped"; readonly dropped: number; readonly total: number };
