import { decode, encode } from "../../lib/adapters/cqg/protobuf.ts";
import { ClientMsg, type Quote, type ServerMessage, ServerMsg } from "../../lib/adapters/cqg/schema.ts";
import type { Frame } from "../../lib/net/socket.ts";
import type { Peer } from "../../lib/testing/mod.ts";
import { type Book, EPOCH_MS, type Level, type Trade } from "./market.ts";
import { CREDENTIALS, ENDPOINT, Venue } from "./venue.ts";

const contractId = 7;
/** The recorder pings after 15 s of silence, and looks once a second. */
const PING_MS = 16_000;

const depthQuote = ([side, price, size]: Level): Quote => ({
  type: 3 + side,
  scaledPrice: price * 4,
  volume: { significand: size },
});

const tradeQuote = ({ price, size, isBuy }: Trade): Quote => ({
  type: 0,
  scaledPrice: price * 4,
  volume: { significand: size },
  salesCondition: isBuy ? 4 : 5,
});

/** Only the first quote has the time, which holds for the rest. */
const liveFrame = (atMs: number, [first, ...rest]: Quote[]) =>
  encode(ServerMsg, {
    realTimeMarketData: [{ contractId, quotes: [{ ...first, quoteUtcTime: atMs }, ...rest] }],
  });

/** CQG. It has no ids, so it cannot show a loss on a live socket, and has no such fault. */
export class CqgVenue extends Venue {
  readonly id = { venue: "CQG", symbol: "EP" };
  readonly source = { provider: "cqg", symbols: ["EP"], endpoint: ENDPOINT, credentials: CREDENTIALS };
  readonly quietEndMs = { book: PING_MS, trades: PING_MS };
  readonly garbage = new Uint8Array([0x4a, 0x7f, 1]);
  readonly faults = {};

  onFrame(peer: Peer, frame: Frame) {
    const { logon, ping, informationRequests = [], marketDataSubscriptions = [] } = decode(
      ClientMsg,
      frame as Uint8Array,
    );
    const { market } = this;
    const send = (reply: ServerMessage) => peer.send(encode(ServerMsg, reply));
    if (logon) {
      const logonResult = {
        resultCode: 0,
        baseTime: new Date(EPOCH_MS).toISOString(),
        serverTime: market.nowMs,
      };
      send({ logonResult });
    }
    if (ping) send({ pong: { ...ping, pongUtcTime: market.nowMs } });
    for (const { id } of informationRequests.filter(({ subscribe }) => subscribe)) {
      const contractMetadata = { contractId, contractSymbol: "F.US.EPH26", correctPriceScale: 0.25 };
      send({ informationReports: [{ id, statusCode: 1, symbolResolutionReport: { contractMetadata } }] });
    }
    for (const { level } of marketDataSubscriptions) {
      for (const peers of Object.values(this.subscribers)) peers[level ? "add" : "delete"](peer);
      send({ marketDataSubscriptionStatuses: [{ contractId, statusCode: 0, level }] });
      // A snapshot has no times, and repeats the last trade.
      const quotes = [tradeQuote(market.trades.at(-1)!), ...market.book.levels.map(depthQuote)];
      if (level) send({ realTimeMarketData: [{ contractId, isSnapshot: true, quotes }] });
    }
  }

  protected bookFrame({ atMs, changes }: Book) {
    return liveFrame(atMs, changes.map(depthQuote));
  }

  protected tradeFrame(trade: Trade) {
    return liveFrame(trade.atMs, [tradeQuote(trade)]);
  }
}
