import process from "node:process";
import { test } from "node:test";
import { createAdapter, type MockAdapter } from "../../mod.ts";
import {
  adapterContract,
  type AdapterHarness,
  LoopbackServer,
  MockFugleServer,
  type Peer,
} from "../../lib/testing/mod.ts";
import { trade } from "../support/events.ts";
import { FakeBinance } from "../support/fake_binance.ts";
import { FakeCqg, quote } from "../support/fake_cqg.ts";

process.env.TEST_LOGIN = "not-a-secret";
const shared = { silenceTimeoutMs: 1500, credentials: { keyIdEnv: "TEST_LOGIN", secretEnv: "TEST_LOGIN" } };

const HARNESSES: Record<string, () => Promise<AdapterHarness>> = {
  async binance() {
    const venue = await new FakeBinance().listen();
    const { server } = venue;
    const adapter = createAdapter({
      ...shared,
      provider: "binance",
      endpoint: server.wsUrl,
      restEndpoint: server.httpUrl,
    });
    return { adapter, server, request: { symbol: "btcusdt" }, sendTrade: () => venue.trade() };
  },
  async fugle() {
    let serial = 0;
    const mock = await MockFugleServer.start({
      intercept({ event }, peer) {
        if (event === "auth") setInterval(() => peer.send({ event: "heartbeat", data: {} }), 300).unref();
      },
    });
    const adapter = createAdapter({ ...shared, provider: "fugle", endpoint: mock.server.wsUrl });
    const sendTrade = () => {
      mock.push("books", { symbol: "2330", bids: [], asks: [] });
      mock.push("trades", { symbol: "2330", price: 568, size: 1, serial: ++serial, time: Date.now() * 1000 });
    };
    return { adapter, server: mock.server, request: { symbol: "2330" }, sendTrade };
  },
  async cqg() {
    const venue = new FakeCqg();
    const server = await LoopbackServer.start(venue);
    const adapter = createAdapter({ ...shared, provider: "cqg", endpoint: server.wsUrl });
    return { adapter, server, request: { symbol: "EP" }, sendTrade: () => venue.push([quote(0, 400, 1)]) };
  },
  async rithmic() {
    const listeners = new Set<Peer>();
    const server = await LoopbackServer.start({
      onFrame(peer, frame) {
        if (JSON.parse(frame as string).type === "subscribe") listeners.add(peer);
        peer.send({ type: "heartbeat" });
      },
    });
    const adapter = createAdapter({ ...shared, provider: "rithmic", endpoint: server.wsUrl });
    const request = { venue: "CME", symbol: "ESM6" };
    return {
      adapter,
      server,
      request,
      sendTrade: () =>
        listeners.forEach((peer) => peer.send({ type: "trade", ...request, price: 5, size: 1 })),
    };
  },
  mock() {
    const adapter = createAdapter({ provider: "mock" }) as MockAdapter;
    return Promise.resolve({
      adapter,
      request: { symbol: "TEST" },
      sendTrade: () => adapter.pushEvent(trade(1)),
    });
  },
};

for (const [provider, start] of Object.entries(HARNESSES)) {
  for (const { name, run } of adapterContract(start, { socket: provider !== "mock" })) {
    test(`${provider}: ${name}`, run);
  }
}
