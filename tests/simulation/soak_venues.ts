import type { Peer } from "../../lib/testing/loopback_server.ts";
import { FakeBinance } from "../support/fake_binance.ts";
import { FakeCqg } from "../support/fake_cqg.ts";
import type { SimulatedClock } from "./clock.ts";
import { SimulatedNetwork } from "./network.ts";

export const MINUTE_MS = 60_000;

/** What a venue allows in a stretch of time. Going past it fails the soak. */
class Limit {
  peak = 0;
  #spent: [atMs: number, amount: number][] = [];
  #total = 0;

  constructor(
    readonly name: string,
    readonly most: number,
    private withinMs: number,
    private clock: SimulatedClock,
  ) {}

  spend(amount = 1) {
    while (this.#spent[0]?.[0] <= this.clock.time - this.withinMs) this.#total -= this.#spent.shift()![1];
    this.#spent.push([this.clock.time, amount]);
    this.peak = Math.max(this.peak, this.#total += amount);
  }
}

/** Binance spot, CQG and Fugle on one network, each with the limits of its fact sheet. */
export class SoakVenues {
  readonly binance: FakeBinance;
  readonly cqg = new FakeCqg();
  readonly limits: Record<string, Limit>;
  readonly network: SimulatedNetwork;
  /** Until then, nothing answers. */
  downUntilMs = 0;
  /** Until then, Binance's REST answers 429, as when another program uses up the weight. */
  limitedUntilMs = 0;
  /** Until then, Fugle has no room for a connection, and CQG still holds the last session. */
  fullUntilMs = 0;
  /** REST calls that left though `Retry-After` had told them to wait. */
  earlyCalls = 0;
  #pause = { fromMs: 0, untilMs: 0 };
  readonly #openedAtMs = new WeakMap<Peer, number>();
  readonly #frameTimes = new WeakMap<Peer, number[]>();

  constructor(private clock: SimulatedClock, symbols: string[]) {
    this.binance = new FakeBinance(symbols);
    this.binance.now = clock.now;
    this.limits = Object.fromEntries(([
      ["Binance's weight a minute", 6000, MINUTE_MS],
      ["Binance's connections in 5 minutes", 300, 5 * MINUTE_MS],
      ["Binance's frames a second on a socket", 5, 0],
      ["Binance's streams on a socket", 1024, 0],
      ["CQG's logons a day", 200, 1440 * MINUTE_MS],
      ["Fugle's calls a minute", 60, MINUTE_MS],
    ] as const).map(([name, most, withinMs]) => [name, new Limit(name, most, withinMs, clock)]));
    this.network = new SimulatedNetwork(clock, {
      onOpen: (peer) => this.#openedAtMs.set(peer, clock.time),
      onRequest: (url) => this.#onRequest(url),
      onFrame: (peer, frame) => this.#onFrame(peer, frame),
    });
  }

  peersAt(path: string) {
    return [...this.network.peers].filter((peer) => peer.path.startsWith(path));
  }

  /** Call once a second. It also forgets what the venues keep, so that only the recorder's memory can grow. */
  tick() {
    const { binance, network, clock } = this;
    network.isRefusing = clock.time < this.downUntilMs;
    for (const peer of network.peers) {
      if (network.isRefusing || clock.time - this.#openedAtMs.get(peer)! >= 1440 * MINUTE_MS) peer.drop();
      else if (peer.path.startsWith("/marketdata") && clock.time % 30_000 < 1000) {
        peer.send({ event: "heartbeat", data: {} });
      }
    }
    for (const { url } of network.dialed.splice(0)) {
      if (url.endsWith("/stream")) this.limits["Binance's connections in 5 minutes"].spend();
    }
    for (const peer of binance.streams.keys()) if (!network.peers.has(peer)) binance.streams.delete(peer);
    this.cqg.listeners = this.cqg.listeners.filter((peer) => network.peers.has(peer));
    binance.requests.length = binance.frames.length = this.cqg.received.length = 0;
  }

  #onRequest(url: URL) {
    const { time } = this.clock;
    if (url.pathname.startsWith("/marketdata")) {
      this.limits["Fugle's calls a minute"].spend();
      return { body: url.pathname.endsWith("tickers") ? { data: [{ symbol: "2330" }] } : { symbol: "2330" } };
    }
    const levels = Number(url.searchParams.get("limit"));
    const weight = url.pathname.endsWith("Info")
      ? 20
      : url.pathname.endsWith("Trades")
      ? 4
      : levels > 100
      ? 50
      : 5;
    this.limits["Binance's weight a minute"].spend(weight);
    // A call that was on its way already could not know.
    if (time > this.#pause.fromMs + 10 && time < this.#pause.untilMs) this.earlyCalls++;
    if (time < this.downUntilMs) return { status: 503, body: "" };
    if (time >= this.limitedUntilMs) return this.binance.onRequest(url);
    if (time >= this.#pause.untilMs) this.#pause = { fromMs: time, untilMs: time + 30_000 };
    return { status: 429, headers: { "retry-after": "30" }, body: "" };
  }

  #onFrame(peer: Peer, frame: string | Uint8Array) {
    const { time } = this.clock;
    const isFull = time < this.fullUntilMs;
    if (peer.path === "/stream") {
      const times = [...this.#frameTimes.get(peer)?.filter((atMs) => atMs > time - 1000) ?? [], time];
      this.#frameTimes.set(peer, times);
      this.binance.onFrame(peer, frame);
      this.limits["Binance's frames a second on a socket"].spend(times.length);
      this.limits["Binance's streams on a socket"].spend(this.binance.streams.get(peer)!.size);
    } else if (peer.path === "/cqg") {
      this.cqg.logonResult = { resultCode: isFull ? 105 : 0, baseTime: "2026-01-05T00:00:00" };
      this.cqg.onFrame(peer, frame);
      if (this.cqg.received.at(-1)!.logon && !isFull) this.limits["CQG's logons a day"].spend();
    } else {
      const { event, data } = JSON.parse(frame as string);
      if (event === "auth") return isFull ? peer.close(1013) : peer.send({ event: "authenticated" });
      if (event !== "subscribe") return;
      peer.send({ event: "subscribed", data: { id: data.channel, ...data } });
      peer.send({
        event: "snapshot",
        id: data.channel,
        channel: data.channel,
        data: { symbol: "2330", bids: [{ price: 1, size: 1 }] },
      });
    }
  }
}
