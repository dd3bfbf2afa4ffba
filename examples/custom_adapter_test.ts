import { test } from "node:test";
import { adapterContract, LoopbackServer, type Peer } from "../lib/testing/mod.ts";
import { AcmeAdapter } from "./custom_adapter.ts";

const rules = adapterContract(async () => {
  let listeners: Peer[] = [];
  let id = 0;
  const server = await LoopbackServer.start({
    onFrame(peer, frame) {
      if (frame === "ping") peer.send("pong");
      else if ("subscribe" in JSON.parse(frame as string)) listeners.push(peer);
      else listeners = listeners.filter((other) => other !== peer);
    },
  });
  return {
    server,
    adapter: new AcmeAdapter({ provider: "acme", endpoint: server.wsUrl, silenceTimeoutMs: 1000 }),
    request: { symbol: "ABC" },
    sendTrade() {
      for (const peer of listeners) {
        peer.send({ symbol: "ABC", id: ++id, price: "101.25", size: "3", buy: true, ms: Date.now() });
      }
    },
  };
});

for (const { name, run } of rules) test(`acme: ${name}`, run);
