// What is done to stores afterwards: filling their gaps, and merging them.

import assert from "node:assert/strict";
import { readTrades } from "../../lib/adapters/binance/payloads.ts";
import { fillOneGap, tradeGapsOf } from "../../lib/ingest/fill_gap.ts";
import { mergedSymbol } from "../../lib/ingest/merge/merged_symbol.ts";
import {
  join,
  StoreWriter,
  SymbolFolder,
  type SymbolWriter,
  verifySymbol,
} from "../../lib/persist/internal.ts";
import { Recording } from "../../lib/recorder/recording.ts";
import { BinanceVenue } from "./binance_venue.ts";
import { faultsOf } from "./faults.ts";
import { msOf, Stored } from "./stored.ts";
import { TruthCheck } from "./truth_check.ts";
import { ROOT, type World } from "./world.ts";

const QUIET = { onWarning: (message: string) => assert.fail(message) };

async function withWriter(world: World, work: (writer: SymbolWriter) => Promise<unknown>) {
  const { clock, disk, venue } = world;
  const store = new StoreWriter(
    ROOT,
    { rotation: { everyMs: Infinity }, onWarning() {} },
    { disk: disk.mount(), clock },
  );
  await work(store.writerOf(venue.id));
  await clock.finish(store.close());
  assert.deepEqual((await verifySymbol(world.folder)).damage, []);
}

/** Fills a store's gaps from a venue that now remembers everything. Returns whether it had any. */
export async function fillLater(world: World, venue: BinanceVenue, before: Stored) {
  const gaps = tradeGapsOf(world.folder);
  if (gaps.length === 0 || world.faults.includes("ids that start again")) return false;
  venue.forgottenShare = 0;
  const history = {
    page: (_, id: bigint, count: number) => Promise.resolve(readTrades(venue.historyFrom(Number(id), count))),
  };
  await withWriter(world, async (writer) => {
    for (const gap of gaps) await fillOneGap(writer, history, gap, QUIET);
  });
  const sizes = new Stored(world.folder, 1000).trades.map(({ size }) => size).sort((a, b) => a - b);
  const [first, last] = [Math.min, Math.max].map((pick) => pick(...before.trades.map(({ size }) => size)));
  const between = sizes.filter((size) => size >= first && size <= last);
  assert.equal(
    between.length,
    Math.max(0, last - first + 1),
    "every trade between the first and the last is stored",
  );
  world.faults.push("fill");
  return true;
}

/** Two recorders with different clocks, each with its own faults and pauses, and then the merge of their stores. */
export async function sideBySideRun(world: World): Promise<Stored> {
  const { clock, dice, disk, network, venue } = world;
  const lengthMs = 6000;
  if (venue instanceof BinanceVenue) venue.forgottenShare = 1;
  const faults = Object.entries(faultsOf(world, 1500)).filter(([name]) =>
    !/step|freeze|lag|start again/.test(name)
  );
  world.repeat(dice.between(25, 100), () => venue.act());
  world.repeat(1500, () => void dice.pick(faults)[1]());
  const runs: Promise<unknown>[] = [];
  const folders = ["/a", "/b"].map((root) => {
    const aheadMs = dice.pick([0, 30, 400, -3000, 3_600_000]);
    const ownClock = {
      now: () => clock.now() + aheadMs,
      elapsed: () => clock.elapsed(),
      after: clock.after.bind(clock),
    };
    const silenceTimeoutMs = venue.source.provider === "fugle" ? undefined : 600;
    for (let atMs = dice.below(1000); atMs < lengthMs; atMs += dice.between(1700, 2500)) {
      const [stop, forMs] = [new AbortController(), dice.between(800, 4000)];
      const options = { root, sources: [{ ...venue.source, silenceTimeoutMs }], onLog() {} };
      const own = { clock: ownClock, dial: network.dial, fetch: network.fetch };
      world.after(
        atMs,
        () => runs.push(new Recording(options, own, disk.mount()).run(stop.signal).catch(() => {})),
      );
      world.after(atMs += forMs, () => stop.abort());
    }
    return new SymbolFolder(disk.mount(), root, venue.id);
  });
  await clock.run(lengthMs + 4100);
  await clock.finish(Promise.all(runs));
  const recorded = folders.filter((folder) => folder.disk.stat(folder.path));
  const inputs = recorded.map((folder) => new Stored(folder, 1000));
  const mergeOnce = () =>
    withWriter(world, async (writer) => join(writer, await mergedSymbol(recorded, QUIET), QUIET));
  await mergeOnce();
  const merged = new Stored(world.folder, 250);
  new TruthCheck(merged, venue.market, world.wall, dice).run(["exchange"]);
  for (const list of [merged.books, merged.trades]) {
    assert.ok(
      list.every(({ receive }, i) => i === 0 || receive >= list[i - 1].receive),
      "receive times rise",
    );
  }
  // A seam costs the time up to the next message.
  const seams = merged.coverage.gaps.filter(({ cause }) => cause === "seam");
  const isInSeam = (ms: number) =>
    seams.some((gap) => msOf(gap.fromExchangeNs!) <= ms && ms <= msOf(gap.toExchangeNs!));
  for (const stream of ["book", "trades"] as const) {
    const covers = (ms: number) => (stored: Stored) =>
      stored.spans(stream, "exchange").some(([from, to]) => from < ms && ms < to);
    const events = stream === "book" ? venue.market.books : venue.market.trades;
    const lost = events.filter(({ atMs }) =>
      inputs.some(covers(atMs)) && !covers(atMs)(merged) && !isInSeam(atMs)
    );
    assert.ok(
      lost.length === 0,
      `only what both missed is a gap, but the ${stream} at ${lost[0]?.atMs} is one`,
    );
  }
  if (venue instanceof BinanceVenue) {
    assert.deepEqual(seams, []);
    const sizesOf = (...all: Stored[]) =>
      [...new Set(all.flatMap(({ trades }) => trades.map(({ size }) => size)))].sort((a, b) => a - b);
    assert.deepEqual(merged.trades.map(({ size }) => size), sizesOf(...inputs));
  }
  await mergeOnce();
  assert.equal(
    new Stored(world.folder, 250).events.length,
    merged.events.length,
    "a second merge adds nothing",
  );
  world.faults.push("merge");
  return merged;
}
