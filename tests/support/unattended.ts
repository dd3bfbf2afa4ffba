import process from "node:process";
import { systemDisk } from "../../lib/host/disk.ts";
import { RollingStore } from "../../lib/persist/rolling_store.ts";
import type { RecorderOptions, RecordSource } from "../../lib/recorder/recorder_types.ts";
import { Recording } from "../../lib/recorder/recording.ts";
import type { LoopbackHandlers } from "../../lib/testing/loopback_server.ts";
import { SimulatedClock } from "../simulation/clock.ts";
import { SimulatedNetwork } from "../simulation/network.ts";
import { FakeBinance } from "./fake_binance.ts";

process.env.TEST_LOGIN = "secret-login";
const ADDRESSES = { endpoint: "ws://venue.invalid", restEndpoint: "http://venue.invalid" };
export const CREDENTIALS = { keyIdEnv: "TEST_LOGIN", secretEnv: "TEST_LOGIN" };

/** A recorder that may fail, as the command runs it: in virtual time, on real files. */
export class Unattended {
  clock = new SimulatedClock();
  network: SimulatedNetwork;
  log: string[] = [];
  /** Undefined while it runs, then "ok" or the error's message. */
  outcome: string | undefined;
  recording!: Recording;
  store: RollingStore;
  disk = { ...systemDisk, sync: () => Promise.resolve(), syncDirectory() {}, freeBytes: () => 2 ** 40 };
  #stop = new AbortController();

  constructor(public root: string, handlers: LoopbackHandlers) {
    this.network = new SimulatedNetwork(this.clock, handlers);
    this.store = new RollingStore(root);
  }

  static ofBinance(root: string, symbols: string[], isFutures = false) {
    const venue = new FakeBinance(symbols, isFutures);
    const run = new Unattended(root, {
      onRequest: (url) => venue.onRequest(url),
      onFrame: (peer, frame) => venue.onFrame(peer, frame),
    });
    venue.now = run.clock.now;
    const asked = (path: string) => venue.requests.filter(({ pathname }) => pathname.endsWith(path));
    return { venue, run, asked };
  }

  start(sources: Partial<RecordSource> | Partial<RecordSource>[], options: Partial<RecorderOptions> = {}) {
    [this.#stop, this.outcome] = [new AbortController(), undefined];
    this.recording = new Recording(
      {
        root: this.root,
        sources: [sources].flat().map((own) => ({
          provider: "binance",
          symbols: [],
          credentials: CREDENTIALS,
          ...ADDRESSES,
          ...own,
        })),
        strict: false,
        onLog: ({ level, message }) => this.log.push(`${level}: ${message.replace(this.root, "ROOT")}`),
        ...options,
      },
      this.network,
      this.disk,
      100,
    );
    this.recording.run(this.#stop.signal).then(() => "ok", (error) => error.message).then((text) =>
      this.outcome = text
    );
    return this;
  }

  /** Lets seconds pass, with `step` after each, or until the run has ended. */
  async pass(seconds: number, step = () => {}) {
    for (let i = 0; i < seconds && !this.outcome; i++) {
      await this.clock.run(1000, () => !!this.outcome);
      step();
    }
    return this;
  }

  async stop() {
    this.#stop.abort();
    while (!this.outcome) await this.clock.run(100);
    return this.outcome;
  }

  get peer() {
    return [...this.network.peers].at(-1)!;
  }

  get health() {
    return this.recording.health();
  }

  /** The warnings and errors. */
  get complaints() {
    return this.log.filter((line) => !line.startsWith("info"));
  }

  get stored() {
    return this.store.listVenues().flatMap((venue) => this.store.listSymbols(venue));
  }

  trades(symbol: string, venue = "BINANCE") {
    return this.store.readTrades(venue, symbol);
  }

  gaps(symbol: string, venue = "BINANCE") {
    return this.store.readGaps(venue, symbol).filter(({ cause }) => cause !== "first-snapshot");
  }
}
