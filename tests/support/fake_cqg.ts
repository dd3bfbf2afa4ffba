import { decode, encode } from "../../lib/adapters/cqg/protobuf.ts";
import {
  type ClientMessage,
  ClientMsg,
  type ServerMessage,
  ServerMsg,
} from "../../lib/adapters/cqg/schema.ts";
import type { Peer } from "../../lib/testing/mod.ts";

/** A CQG server that accepts every logon and resolves every symbol but NONE to contract 7. */
export class FakeCqg {
  received: ClientMessage[] = [];
  listeners: Peer[] = [];
  logonResult: ServerMessage["logonResult"] = { resultCode: 0, baseTime: "2026-01-05T00:00:00" };
  level = 4;

  onFrame = (peer: Peer, frame: string | Uint8Array) => {
    const message = decode(ClientMsg, frame as Uint8Array);
    const send = (reply: ServerMessage) => peer.send(encode(ServerMsg, reply));
    this.received.push(message);
    if (message.logon) send({ logonResult: this.logonResult });
    if (message.ping) send({ pong: message.ping });
    for (const { id, symbolResolutionRequest } of message.informationRequests ?? []) {
      if (!symbolResolutionRequest) continue;
      send({
        informationReports: [{
          id,
          statusCode: symbolResolutionRequest.symbol === "NONE" ? 104 : 1,
          symbolResolutionReport: {
            contractMetadata: {
              contractId: 7,
              contractSymbol: "F.US.EPH27",
              correctPriceScale: 0.25,
              tickSize: 1 / 128,
            },
          },
        }],
      });
    }
    for (const { contractId, level } of message.marketDataSubscriptions ?? []) {
      this.listeners = level ? [...this.listeners, peer] : this.listeners.filter((other) => other !== peer);
      send({ marketDataSubscriptionStatuses: [{ contractId, statusCode: 0, level: level && this.level }] });
      if (level) {
        send({
          realTimeMarketData: [{
            contractId,
            isSnapshot: true,
            quotes: [quote(3, 400, 5), quote(3, 399, 6), quote(1, 400, 5)],
          }],
        });
      }
    }
  };

  push(quotes: ReturnType<typeof quote>[]) {
    for (const peer of this.listeners) {
      peer.send(encode(ServerMsg, { realTimeMarketData: [{ contractId: 7, quotes }] }));
    }
  }
}

export const quote = (type: number, scaledPrice: number, significand: number) => ({
  type,
  scaledPrice,
  volume: { significand },
});
