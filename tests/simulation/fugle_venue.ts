import type { Frame } from "../../lib/net/socket.ts";
import type { Peer } from "../../lib/testing/mod.ts";
import { type Book, EPOCH_MS, type Trade } from "./market.ts";
import { CREDENTIALS, ENDPOINT, REST_ENDPOINT, Venue } from "./venue.ts";

const SYMBOL = "2330";
const HEARTBEAT_MS = 30_000;

const microseconds = (atMs: number) => (EPOCH_MS + atMs) * 1000;

const envelope = (event: string, channel: string, data: object) =>
  JSON.stringify({ event, channel, id: channel, data: { symbol: SYMBOL, ...data } });

function bookData({ atMs, levels }: Book) {
  const [bids, asks] = [0, 1].map((side) =>
    levels.filter((level) => level[0] === side).map(([, price, size]) => ({ price, size }))
  );
  return { bids, asks, time: microseconds(atMs) };
}

function tradeData({ index, atMs, price, size }: Trade) {
  // The sizes so far are 1, 2, 3 and so on.
  const volume = size * (size + 1) / 2;
  return { price, size, volume, serial: index + 1, time: microseconds(atMs), isContinuous: true };
}

/** A Fugle stock. Trades have a running volume and a REST quote; the book has only the socket's signs of life. */
export class FugleVenue extends Venue {
  readonly id = { venue: "FUGLE", symbol: SYMBOL };
  readonly source = {
    provider: "fugle",
    symbols: [SYMBOL],
    endpoint: ENDPOINT,
    restEndpoint: REST_ENDPOINT,
    credentials: CREDENTIALS,
  };
  /** A stop asks about trades that have been silent for a second. */
  readonly quietEndMs = { book: HEARTBEAT_MS, trades: 1000 };
  readonly garbage = '{"event":"da';
  readonly faults = {
    "lost trade": () => this.trade({ isLost: true }),
    "silent stream": () => this.subscribers.trades.clear(),
  };

  onFrame(peer: Peer, frame: Frame) {
    const { event, data } = JSON.parse(frame as string);
    if (event === "auth") {
      peer.send({ event: "authenticated", data: { message: "Authenticated successfully" } });
      this.#beat(peer);
    }
    if (event === "ping") {
      peer.send({ event: "pong", data: { ...data, time: microseconds(this.market.nowMs) } });
    }
    if (event !== "subscribe") return;
    const { channel } = data;
    const { book, trades } = this.market;
    this.subscribers[channel === "books" ? "book" : "trades"].add(peer);
    peer.send({ event: "subscribed", data: { id: channel, channel, symbol: SYMBOL } });
    // A snapshot has the time of the last change, not the present.
    peer.send(
      envelope("snapshot", channel, channel === "books" ? bookData(book) : tradeData(trades.at(-1)!)),
    );
  }

  override onRequest() {
    return { body: { symbol: SYMBOL, lastTrade: tradeData(this.market.trades.at(-1)!) } };
  }

  protected bookFrame(book: Book) {
    return envelope("data", "books", bookData(book));
  }

  protected tradeFrame(trade: Trade) {
    return envelope("data", "trades", tradeData(trade));
  }

  #beat(peer: Peer) {
    this.clock.outsideAt(this.clock.time + HEARTBEAT_MS, () => {
      peer.send({ event: "heartbeat", data: { time: microseconds(this.market.nowMs) } });
      this.#beat(peer);
    });
  }
}
