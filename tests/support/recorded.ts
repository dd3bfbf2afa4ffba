import { bars, type RecorderOptions, type RecordSource, RollingStore, type TimeBase } from "../../mod.ts";
import { systemDisk } from "../../lib/host/disk.ts";
import { Recording } from "../../lib/recorder/recording.ts";
import type { LoopbackHandlers } from "../../lib/testing/mod.ts";
import { SimulatedClock } from "../simulation/clock.ts";
import { SimulatedNetwork } from "../simulation/network.ts";
import { all } from "./basics.ts";
import { T0 } from "./events.ts";

export const START_MS = Number(T0 / 1_000_000n);
/** Seconds since the start, to a tenth. */
export const secondOf = (ns: bigint | undefined) =>
  ns === undefined ? undefined : Math.round(Number(ns - T0) / 1e8) / 10 + 0;

/** A recorder in virtual time, on real files. The venue's clock is true, and the recorder's may be set wrong. */
export class Recorded {
  clock = new SimulatedClock();
  network: SimulatedNetwork;
  warnings: string[] = [];
  store: RollingStore;
  recording!: Recording;
  #finish = () => Promise.resolve();

  constructor(
    public root: string,
    public id: { venue: string; symbol: string },
    public source: Partial<RecordSource>,
    handlers: LoopbackHandlers,
  ) {
    this.network = new SimulatedNetwork(this.clock, handlers);
    this.store = new RollingStore(root);
  }

  venueNow = () => START_MS + Math.floor(this.clock.time);

  start(options: Partial<RecorderOptions> = {}) {
    const stop = new AbortController();
    const sources = [{ provider: "", symbols: [this.id.symbol], ...this.source }];
    const onLog = ({ level, message }) => void (level !== "info" && this.warnings.push(message));
    this.recording = new Recording(
      { root: this.root, sources, syncIntervalMs: 1e9, onLog, ...options },
      this.network,
      systemDisk,
    );
    const running = this.recording.run(stop.signal);
    this.#finish = async () => {
      stop.abort();
      let isDone = false;
      running.catch(() => {}).then(() => isDone = true);
      await this.clock.run(1600, () => isDone);
      await running;
    };
    return this;
  }

  stop() {
    return this.#finish();
  }

  /** Lets time pass up to a second of the run, with `step` at each multiple of `everyMs`. */
  async until(second: number, step = () => {}, everyMs = 100) {
    while (this.clock.time < second * 1000) {
      await this.clock.run(everyMs - this.clock.time % everyMs);
      step();
    }
  }

  get peer() {
    return [...this.network.peers].at(-1)!;
  }

  get isHealthy() {
    return this.recording.health().healthy;
  }

  /** The gaps but for the routine wait, as "stream cause from to" in seconds. */
  gaps(base: TimeBase = "exchange") {
    return this.store.readGaps(this.id.venue, this.id.symbol)
      .filter((gap) => gap.cause !== "first-snapshot" || gap.detail).map((gap) => {
        const times = base === "exchange" ? [gap.fromExchangeNs, gap.toExchangeNs] : [gap.fromNs, gap.toNs];
        return [gap.stream, gap.cause, ...times.map(secondOf)].join(" ");
      });
  }

  spans(timeBase: TimeBase = "exchange") {
    return this.store.readCoverage(this.id.venue, this.id.symbol, { timeBase })
      .map(({ stream, evidence, fromNs, toNs }) =>
        `${stream} ${evidence} ${secondOf(fromNs)} ${secondOf(toNs)}`
      );
  }

  trades() {
    return this.store.readTrades(this.id.venue, this.id.symbol);
  }

  /** Each bar as its volume, with a star if it is marked. */
  async bars(intervalMs: number) {
    return (await all(bars({ root: this.root, ...this.id }, { intervalMs }))).map((bar) =>
      `${bar.volume}${bar.hasGap ? "*" : ""}`
    );
  }
}
