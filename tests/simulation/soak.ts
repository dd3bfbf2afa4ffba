import assert from "node:assert/strict";
import { type Disk, systemDisk } from "../../lib/host/disk.ts";
import { RollingStore } from "../../lib/persist/rolling_store.ts";
import { Recording } from "../../lib/recorder/recording.ts";
import { delay } from "../support/basics.ts";
import { CREDENTIALS } from "../support/unattended.ts";
import { SimulatedClock } from "./clock.ts";
import { MINUTE_MS, SoakVenues } from "./soak_venues.ts";

/** Each symbol has a diff and a trade this often, which keeps a week of 200 symbols within minutes. */
const EVENT_EVERY_S = 18;
/** After a trouble, the recorder has this long to be healthy again. CQG's spaced logons take 8 minutes. */
const RECOVERY_MINUTES = 12;

export interface SoakOptions {
  root: string;
  symbols: number;
  hours: number;
  /** A trouble and a change of the list come once in each round. */
  roundMinutes: number;
  /** Bytes in use after a collection, where the runtime tells. */
  heapBytes?: () => number;
  onRound?: (sample: Sample) => void;
}

type Sample = { hour: number; timers: number; sockets: number; files: number; heapBytes: number };

/** Real files that are counted, and never wait for the device. */
function countedDisk(open: Set<object>): Disk {
  return {
    ...systemDisk,
    sync: () => Promise.resolve(),
    syncDirectory() {},
    freeBytes: () => 2 ** 40,
    open(path, mode) {
      const real = systemDisk.open(path, mode);
      const file = { ...real, path, sync() {}, close: () => (open.delete(file), real.close()) };
      open.add(file);
      return file;
    },
  };
}

/** Runs one recorder on three venues through listings, delistings, daily cuts, rate limits and outages. */
export async function soak(
  { root, symbols, hours, roundMinutes, heapBytes = () => 0, onRound }: SoakOptions,
) {
  const [clock, files, stop, errors] = [
    new SimulatedClock(),
    new Set<{ path?: string }>(),
    new AbortController(),
    [] as string[],
  ];
  const venues = new SoakVenues(clock, Array.from({ length: symbols }, (_, i) => `S${i}USDT`));
  const { binance } = venues;
  clock.quickTickMs = 0;
  const [endpoint, restEndpoint] = ["ws://venue.invalid", "http://venue.invalid"];
  const recording = new Recording(
    {
      root,
      strict: false,
      syncIntervalMs: 600_000,
      sources: [
        { provider: "binance", symbols: ["*USDT"], endpoint, restEndpoint },
        { provider: "cqg", symbols: ["EP"], endpoint: "wss://venue.invalid/cqg", credentials: CREDENTIALS },
        { provider: "fugle", symbols: ["2330"], endpoint, restEndpoint, credentials: CREDENTIALS },
      ],
      onLog: ({ level, message }) => level === "error" && errors.push(message),
    },
    venues.network,
    countedDisk(files),
    1000,
  );
  let isOver = false;
  const running = recording.run(stop.signal).finally(() => isOver = true);
  running.catch(() => {});

  let trading = [...binance.markets.values()];
  const pass = async (minutes: number, eachMinute = () => {}) => {
    for (let second = 0; second < minutes * 60; second++) {
      venues.tick();
      for (let i = clock.time / 1000 % EVENT_EVERY_S; i < trading.length; i += EVENT_EVERY_S) {
        binance.diff(trading[i].symbol), binance.trade(trading[i].symbol), trading[i].history.clear();
      }
      if (second % 60 === 0) eachMinute();
      await clock.run(1000);
      assert.ok(!isOver, "The recorder has stopped.");
    }
    // Sealing takes real time.
    do await delay(0); while ([...files].some(({ path }) => path!.endsWith(".partial")));
  };
  const lasting = (key: "downUntilMs" | "limitedUntilMs" | "fullUntilMs", minutes: number) => {
    venues[key] = clock.time + minutes * MINUTE_MS;
    if (key === "fullUntilMs") {
      for (const path of ["/cqg", "/marketdata"]) {
        venues.peersAt(path)[0]?.drop();
      }
    }
    return pass(minutes);
  };
  const troubles = [
    () => lasting("downUntilMs", 20),
    () => lasting("limitedUntilMs", 10),
    () => lasting("fullUntilMs", 15),
    () => pass(30, () => venues.peersAt("/cqg")[0]?.drop()),
  ];

  const samples: Sample[] = [];
  const everListed = [...trading];
  for (let round = 0; clock.time < hours * 60 * MINUTE_MS; round++) {
    // One symbol ends, by each way in turn, and another is listed a minute before it opens.
    const gone = trading.shift()!;
    if (round > 0 && round % 2 === 0) binance.markets.delete(gone.symbol);
    else if (round > 0) gone.status = "BREAK";
    else trading.unshift(gone);
    binance.list(`N${round}USDT`, round > 0 ? "BREAK" : "HALT");
    await pass(round > 0 ? 1 : 5);
    const fresh = binance.markets.get(`N${round}USDT`)!;
    if (round > 0) [trading, fresh.status] = [[...trading, fresh], "TRADING"], everListed.push(fresh);
    await pass(2);
    // Binance's sockets are left alone for a day at first, so that they meet the daily cut.
    const isCalm = round % troubles.length === 0 && hours > 48 && clock.time < 25 * 60 * MINUTE_MS;
    if (!isCalm) await troubles[round % troubles.length]();
    await pass(RECOVERY_MINUTES);
    const health = recording.health();
    assert.ok(health.healthy, `Not healthy in round ${round}: ${JSON.stringify(health.sources)}`);
    await pass((round + 1) * roundMinutes - clock.time / MINUTE_MS);
    const sample = {
      hour: clock.time / 3_600_000,
      timers: clock.pending,
      sockets: venues.network.peers.size,
      files: files.size,
      heapBytes: heapBytes(),
    };
    samples.push(sample);
    onRound?.(sample);
  }
  stop.abort();
  await clock.run(3000);
  await running;

  assert.deepEqual([errors, venues.earlyCalls, files.size, venues.network.peers.size], [[], 0, 0, 0]);
  for (const { name, most, peak } of Object.values(venues.limits)) {
    assert.ok(peak > 0 && peak <= most, `${name}: ${peak}`);
  }
  const store = new RollingStore(root);
  const stats = new Map(recording.health().symbols.map((each) => [each.symbol, each]));
  for (const { symbol, tradeId } of everListed) {
    const missing = store.readGaps("BINANCE", symbol).filter((gap) =>
      gap.stream === "trades" && gap.firstMissingId
    )
      .reduce((sum, gap) => sum + Number(gap.lastMissingId! - gap.firstMissingId!) + 1, 0);
    // A symbol of the first list may have traded once before the recorder had started.
    const unaccounted = tradeId - stats.get(symbol)!.trades - missing;
    assert.ok(
      unaccounted === 0 || (unaccounted === 1 && symbol.startsWith("S")),
      `${symbol} lacks ${unaccounted} trades`,
    );
  }
  const half = samples.length >> 1;
  // A sample may find some frames and calls on their way, each with a timer.
  for (
    const [key, slack] of [
      ["sockets", 1],
      ["files", 0],
      ["timers", 12],
      ["heapBytes", samples[0].heapBytes / 5],
    ] as const
  ) {
    const [early, late] = [samples.slice(0, half), samples.slice(half)].map((some) =>
      Math.max(...some.map((sample) => sample[key]))
    );
    assert.ok(late <= early + slack, `${key} grew from ${early} to ${late}`);
  }
  return Object.values(venues.limits);
}
