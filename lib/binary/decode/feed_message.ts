import { joinNs, timesOf } from "../../core/time.ts";
import * as L from "./layout.ts";

/** What every message has. */
export interface MessageHeader {
  /** Counts from 1 in each stream and day. */
  readonly seq: number;
  /** The stream's id. */
  readonly stream: number;
  /** The length that the record states. */
  readonly length: number;
}

/** What orders and trades share. */
export interface TickMessage extends MessageHeader {
  /** The instrument. */
  readonly token: number;
  /** As on the wire: paise, or 10^-7 rupees in the currency segment. Signed for spread orders. */
  readonly price: number;
  /** Units, not lots. */
  readonly quantity: number;
  /** Unix nanoseconds. */
  readonly tsExchangeNs: bigint;
  /** Unix nanoseconds; absent in a file of wire records. */
  readonly tsRecvNs?: bigint;
  /** The capture's flag, which most likely marks a message that recovery filled in. */
  readonly missed: boolean;
}

/** An order was added, changed or cancelled. */
export interface OrderMessage extends TickMessage {
  /** Tells it from the other messages. */
  readonly kind: "order";
  /** N, M and X for outright orders; G, H and J for spread orders. */
  readonly type: "N" | "M" | "X" | "G" | "H" | "J";
  /** Buy or sell. */
  readonly side: "B" | "S";
  /** Exact: ids are below 2^53. */
  readonly orderId: number;
}

/** A trade, or the annulment of one. */
export interface TradeMessage extends TickMessage {
  /** Tells it from the other messages. */
  readonly kind: "trade";
  /** T for an outright trade, K for a spread trade, C for an annulment. */
  readonly type: "T" | "K" | "C";
  /** 0 when the buy order was never published. */
  readonly buyOrderId: number;
  /** 0 when the sell order was never published. */
  readonly sellOrderId: number;
}

/** The stream is idle. Heartbeats are selected only on request. */
export interface HeartbeatMessage extends MessageHeader {
  /** Tells it from the other messages. */
  readonly kind: "heartbeat";
  /** Its type letter. */
  readonly type: "Z";
  /** The last number that the stream sent. */
  readonly lastSeq: number;
}

/** One message of a feed. */
export type FeedMessage = OrderMessage | TradeMessage | HeartbeatMessage;

const times = timesOf(0n, 0n);

export function decodeMessage(view: DataView, at: number, trailer: number): FeedMessage {
  const code = view.getUint8(at + L.TYPE_AT);
  const type = String.fromCharCode(code);
  const seq = view.getUint32(at + L.SEQ_AT, true);
  const stream = view.getUint16(at + L.STREAM_AT, true);
  const length = view.getUint16(at, true);
  if (code === L.HEARTBEAT) {
    return {
      kind: "heartbeat",
      type: "Z",
      seq,
      stream,
      length,
      lastSeq: view.getUint32(at + L.LAST_SEQ_AT, true),
    };
  }
  L.readTimes(view, at, trailer, times);
  const end = at + (L.IS_TRADE[code] ? L.TRADE_BYTES : L.ORDER_BYTES);
  const token = L.tokenAt(view, at);
  const price = view.getInt32(end - 8, true);
  const quantity = view.getInt32(end - 4, true);
  const tsExchangeNs = joinNs(times.exchangeMs, times.exchangeNanosInMs);
  const tsRecvNs = trailer > 0 ? view.getBigUint64(end, true) : undefined;
  const missed = trailer > 0 && view.getUint8(end + 8) === 1;
  const id = L.idAt(view, at + L.ID_AT);
  // deno-fmt-ignore
  return L.IS_TRADE[code]
    ? {
      kind: "trade", type: type as TradeMessage["type"], seq, stream, length, token, price, quantity,
      buyOrderId: id, sellOrderId: L.idAt(view, at + L.SELL_ID_AT), tsExchangeNs, tsRecvNs, missed,
    }
    : {
      kind: "order", type: type as OrderMessage["type"], seq, stream, length, token, price, quantity,
      side: view.getUint8(at + L.ORDER_SIDE_AT) === L.BUY ? "B" : "S", orderId: id,
      tsExchangeNs, tsRecvNs, missed,
    };
}

/** One line in OrderPulse's format, but with decoded ids and Unix times. */
export function formatMessage(message: FeedMessage): string {
  const head = `SeqNo${message.seq}, msg_len${message.length}, Msg_Type'${message.type}'`;
  if (message.kind === "heartbeat") return `Heartbeat Message: ${head}, last_seq_no${message.lastSeq}`;
  const start = `${head}, Exch_ts${message.tsExchangeNs}, local_ts${message.tsRecvNs ?? 0}`;
  const end = `Price${message.price}, Quantity${message.quantity}, missed${+message.missed}`;
  return message.kind === "order"
    ? `Order Message: ${start}, order_id${message.orderId}, Token${message.token}, order_Type'${message.side}', ${end}`
    : `Trade Message: ${start}, buy_order_id${message.buyOrderId}, sell_order_id${message.sellOrderId}, ` +
      `Token${message.token}, ${end}`;
}

/** Messages that were selected from a feed, in memory. */
export class MessageBatch implements Iterable<FeedMessage> {
  /** In the feed's order. */
  readonly messages: readonly FeedMessage[];

  /** Wraps the messages without copying them. */
  constructor(messages: readonly FeedMessage[]) {
    this.messages = messages;
  }

  /** How many messages it holds. */
  get length(): number {
    return this.messages.length;
  }

  /** Whether it holds none. */
  get isEmpty(): boolean {
    return this.messages.length === 0;
  }

  /** The first `limit` messages, or all, as `formatMessage` writes them. */
  toList(limit?: number): string[] {
    return this.messages.slice(0, limit).map(formatMessage);
  }

  /** Each message in turn. */
  [Symbol.iterator](): Iterator<FeedMessage> {
    return this.messages[Symbol.iterator]();
  }
}
