import type { Frame } from "../../lib/net/socket.ts";
import type { Peer } from "../../lib/testing/mod.ts";
import { type Book, EPOCH_MS, type Level, type Trade } from "./market.ts";
import { CREDENTIALS, ENDPOINT, Venue } from "./venue.ts";

const ID = { venue: "CME", symbol: "ESM6" };
/** The recorder probes after 5 s of silence, and looks once a second. */
const PROBE_MS = 6000;

const eventFrame = (type: string, atMs: number, fields: object) =>
  JSON.stringify({ type, ...ID, ...fields, ts_exchange_ns: `${EPOCH_MS + atMs}000000` });

const levelFrame = (atMs: number, [side, price, size]: Level) =>
  eventFrame("book", atMs, { side: side ? "ask" : "bid", action: size ? "upsert" : "delete", price, size });

/** A Rithmic bridge. It has no ids, so it cannot show a loss on a live socket, and has no such fault. */
export class RithmicVenue extends Venue {
  readonly id = ID;
  readonly source = { provider: "rithmic", symbols: [ID], endpoint: ENDPOINT, credentials: CREDENTIALS };
  readonly quietEndMs = { book: PROBE_MS, trades: PROBE_MS };
  readonly garbage = '{"type":"heartb';
  readonly faults = {};
  protected override readonly levelsPerFrame = 1;

  onFrame(peer: Peer, frame: Frame) {
    const { type } = JSON.parse(frame as string);
    if (type === "heartbeat_probe") peer.send({ type: "heartbeat_ack" });
    if (type !== "subscribe") return;
    for (const peers of Object.values(this.subscribers)) peers.add(peer);
    peer.send({ type: "subscribed" });
    // The protocol has no snapshots, so a bridge sends every level instead.
    const { book } = this.market;
    for (const level of book.levels) peer.send(levelFrame(this.market.stampSnapshot(book), level));
  }

  protected bookFrame({ atMs, changes }: Book) {
    return levelFrame(atMs, changes[0]);
  }

  protected tradeFrame({ atMs, price, size, isBuy }: Trade) {
    return eventFrame("trade", atMs, { price, size, aggressor_side: isBuy ? "buy" : "sell" });
  }
}
