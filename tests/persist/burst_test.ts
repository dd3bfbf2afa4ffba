import assert from "node:assert/strict";
import { test } from "node:test";
import { eventOf } from "../../lib/core/convert.ts";
import type { RecorderOptions } from "../../mod.ts";
import type { Disk } from "../../lib/host/disk.ts";
import { SymbolFolder } from "../../lib/persist/format/folder.ts";
import { readGaps } from "../../lib/persist/format/gap_log.ts";
import { SymbolRows } from "../../lib/persist/read/symbol_rows.ts";
import { Recording } from "../../lib/recorder/recording.ts";
import { SimulatedClock } from "../simulation/clock.ts";
import { SimulatedDisk } from "../simulation/disk.ts";
import { SimulatedNetwork } from "../simulation/network.ts";
import { FakeBinance } from "../support/fake_binance.ts";

const SYMBOLS = ["AUSDT", "BUSDT"];
const upTo = (count: number) => Array.from({ length: count }, (_, i) => i + 1);

/** A recorder of two symbols in virtual time, whose queue holds 40 trades. */
async function startRecording(options: Partial<RecorderOptions> = {}, wrap = (disk: Disk) => disk) {
  const clock = new SimulatedClock();
  const venue = Object.assign(new FakeBinance(SYMBOLS), { now: clock.now });
  const disk = new SimulatedDisk(clock, venue.random).mount();
  const network = new SimulatedNetwork(clock, {
    onRequest: (url) => venue.onRequest(url),
    onFrame: (peer, frame) => venue.onFrame(peer, frame),
  });
  const sources = [{ provider: "binance", symbols: SYMBOLS, queueLimit: 200 }];
  const recording = new Recording({ root: "/store", sources, onLog() {}, ...options }, network, wrap(disk));
  const stop = new AbortController();
  const outcome = recording.run(stop.signal).then(() => undefined, (error) => error);
  await clock.run(1000);
  return {
    clock,
    venue,
    network,
    recording,
    /** Trades of both symbols in turn, which all arrive between two polls. */
    burst: (count: number) => upTo(count).forEach(() => SYMBOLS.forEach((symbol) => venue.trade(symbol))),
    finish: () => (stop.abort(), clock.finish(outcome)),
    stored(symbol: string) {
      const folder = new SymbolFolder(disk, "/store", { venue: "BINANCE", symbol });
      const rows = new SymbolRows(folder, {});
      const tradeIds: number[] = [];
      rows.refresh();
      for (let row; (row = rows.next());) if (row.isTrade) tradeIds.push(Number(eventOf(row).venueSequence));
      rows.close();
      return {
        tradeIds,
        causes: readGaps(folder).filter((gap) => gap.cause !== "first-snapshot").map((gap) =>
          `${gap.stream} ${gap.cause}`
        ),
      };
    },
  };
}

test("a burst larger than the queue is stored whole and in order", async () => {
  const { clock, burst, finish, stored } = await startRecording();
  burst(500);
  await clock.run(100);
  assert.equal(await finish(), undefined);
  for (const symbol of SYMBOLS) assert.deepEqual(stored(symbol), { tradeIds: upTo(500), causes: [] });
});

test("behind an open circuit breaker a burst waits, and what does not fit is a gap", async () => {
  const circuitBreaker = { failures: 2, cooldownMs: 60_000 };
  const { clock, network, recording, burst, finish, stored } = await startRecording({ circuitBreaker });
  for (const peer of network.peers) peer.drop();
  await clock.run(5000);
  const [{ connected, circuitOpen }] = recording.health().sources;
  assert.deepEqual([connected, circuitOpen], [true, true]);
  burst(500);
  await clock.run(100);
  assert.deepEqual(stored("AUSDT").tradeIds, []);
  assert.equal(await finish(), undefined);
  const { tradeIds, causes } = stored("AUSDT");
  assert.ok(tradeIds.length > 0 && tradeIds.length < 40);
  assert.deepEqual(
    [tradeIds, causes],
    [upTo(tradeIds.length), [
      "book disconnect",
      "trades disconnect",
      "both overload",
    ]],
  );
});

test("a write that fails for one symbol leaves no hole in another", async () => {
  let isFailing = false;
  const { clock, venue, burst, finish, stored } = await startRecording({}, (disk) => ({
    ...disk,
    open(path, mode) {
      if (isFailing && path.includes("AUSDT/gaps")) {
        isFailing = false;
        throw Object.assign(new Error("ENOSPC"), { code: "ENOSPC" });
      }
      return disk.open(path, mode);
    },
  }));
  burst(20);
  venue.trade("AUSDT", { isLost: true });
  burst(200);
  isFailing = true;
  // The frames that are on their way arrive before the recorder can stop.
  clock.runAtOnce(5);
  assert.match((await finish()).message, /the disk is full/);
  assert.deepEqual(stored("BUSDT"), { tradeIds: upTo(20), causes: [] });
});
