/** A side of the book. */
export type Side = "Bid" | "Ask";

/** Who started a trade: `Ask` is a buy and `Bid` a sell. */
export type Aggressor = Side | "Unknown";

/** Names an instrument. The venue is part of the name: `BTCUSDT` trades on several. */
export interface SymbolId {
  /** Such as `BINANCE` or `CME`. */
  readonly venue: string;
  /** The venue's own name, such as `BTCUSDT`. */
  readonly symbol: string;
}

/** What book and trade events share. */
export interface EventBase extends SymbolId {
  /** The venue's number from an adapter, the store's from a store. One message has one number. */
  readonly sequence: bigint;
  /** The venue's number, on events that the recorder stored. */
  readonly venueSequence?: bigint;
  /** The real price is `price / 10 ** priceScale`. */
  readonly price: bigint;
  /** The real size is `size / 10 ** sizeScale`. */
  readonly size: bigint;
  /** Decimals in `price`. */
  readonly priceScale: number;
  /** Decimals in `size`. */
  readonly sizeScale: number;
  /** The venue's time in Unix nanoseconds, or the receive time if it sent none; 0 on legacy lines. */
  readonly tsExchangeNs: bigint;
  /** The time of arrival in Unix nanoseconds; 0 when unknown. */
  readonly tsRecvNs: bigint;
}

/** One price level changed. */
export interface BookEvent extends EventBase {
  /** Tells it from a trade. */
  readonly kind: "book";
  /** The level's side. */
  readonly side: Side;
  /** The level's rank from the top, counted from 0, when the change is applied. */
  readonly level: number;
  /** `Upsert` sets the level's whole size. */
  readonly action: "Upsert" | "Delete";
  /** Part of a full snapshot of the book. */
  readonly snapshot?: boolean;
  /** Another level of the same venue message follows, so the book is between two states. */
  readonly more?: boolean;
}

/** One trade. */
export interface TradeEvent extends EventBase {
  /** Tells it from a book event. */
  readonly kind: "trade";
  /** Who started it. */
  readonly aggressor: Aggressor;
  /** The venue's id of the trade, where that is text. A number is in `venueSequence`. */
  readonly tradeId?: string;
  /** Set for a trade that was lost at first, and fetched later. Its receive time is an estimate. */
  readonly filled?: boolean;
}

/** The one event shape of live, replayed and parsed data. */
export type MarketEvent = BookEvent | TradeEvent;

/** The two streams of a symbol. */
export type StreamName = "book" | "trades";

export const STREAMS: readonly StreamName[] = ["book", "trades"];

/** A span in which data is missing, or may be. */
export interface Gap extends SymbolId {
  /** What is missing. */
  readonly stream: StreamName | "both";
  /** Such as `disconnect`, `restart` or `overload`; docs/store.md has the list. */
  readonly cause: string;
  /** When the venue sent the last good event or other evidence, on the receiver's clock, in Unix nanoseconds. */
  readonly fromNs: bigint;
  /** The receive time from which data is whole again; absent while the gap lasts. */
  readonly toNs?: bigint;
  /** The start on the exchange's clock, where known. */
  readonly fromExchangeNs?: bigint;
  /** The end on the exchange's clock, where known. */
  readonly toExchangeNs?: bigint;
  /** What `fromNs` was while the gap lasted, if the receiver's clock stepped back meanwhile. */
  readonly openedNs?: bigint;
  /** The first of the venue's ids that are missing, where known. */
  readonly firstMissingId?: bigint;
  /** The last of them. */
  readonly lastMissingId?: bigint;
  /** The store's last sequence number before the gap. */
  readonly afterSequence?: bigint;
  /** The store's last sequence number before the gap ended. */
  readonly untilSequence?: bigint;
  /** More about the cause, for people. */
  readonly detail?: string;
}

export const nameOf = (id: SymbolId): string => `${id.venue}/${id.symbol}`;

/** A map key: unlike `nameOf`, it stays unambiguous when names hold slashes. */
export const keyOf = (id: SymbolId): string => `${id.venue.length}:${id.venue}${id.symbol}`;
