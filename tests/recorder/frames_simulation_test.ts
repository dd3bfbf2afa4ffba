import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { SymbolFolder } from "../../lib/persist/internal.ts";
import { replayRuns } from "../../lib/recorder/frames/replay.ts";
import { BinanceVenue } from "../simulation/binance_venue.ts";
import { Dice } from "../simulation/dice.ts";
import { DurabilityCheck, type Ending } from "../simulation/durability_check.ts";
import { faultsOf } from "../simulation/faults.ts";
import { live } from "../simulation/life.ts";
import { readEvents, Stored } from "../simulation/stored.ts";
import { TruthCheck } from "../simulation/truth_check.ts";
import { type Provider, PROVIDERS, ROOT, World } from "../simulation/world.ts";
import { assertReplaysAlike, partsIn } from "./frames_support.ts";

const SEEDS = Number(process.env.ORDERFLOW_FRAMES_SEEDS ?? 20);
/** What a kill may cost the frames. */
const LOST_MS = 1000;

/** Up to three recorders that keep their frames, one after another, with faults of every kind. */
async function record(provider: Provider, seed: number, endings: Ending[]): Promise<World> {
  const world = new World(provider, new Dice(seed));
  const { clock, dice, venue } = world;
  const isShort = seed % 2 === 0;
  const lifeMs = isShort ? 2500 : 70_000;
  await clock.run(dice.between(1, 5000));
  if (venue instanceof BinanceVenue) venue.refusedShare = 0.15;
  const faults = Object.entries(faultsOf(world, lifeMs * 0.8));
  world.repeat(isShort ? dice.between(25, 100) : dice.pick([700, 2000, 8000]), () => venue.act());
  world.repeat(lifeMs / 4, () => {
    const [name, bringAbout] = dice.pick(faults);
    if (bringAbout() !== false) world.faults.push(name);
  });
  const limits = {
    queueLimit: dice.chance(0.2) ? 8 : undefined,
    silenceTimeoutMs: isShort && provider !== "fugle" ? 600 : undefined,
  };
  const rotation = dice.chance(0.3) ? { maxBytes: dice.between(4000, 24_000), everyMs: lifeMs } : undefined;
  const durability = new DurabilityCheck(world.folder, clock);
  for (let lives = dice.between(1, 3); lives > 0; lives--) {
    const lengthMs = dice.between(lifeMs / 3, lifeMs * 1.3);
    await live(world, durability, {
      lengthMs,
      ending: dice.pick(endings),
      rotation,
      limits,
      keepFrames: true,
    });
    await clock.run(dice.below(lifeMs / 6));
  }
  // The replay's store waits for the simulated device, and for compression.
  world.disk.mount = ((mount) => () => ({ ...mount, sync: () => Promise.resolve() }))(world.disk.mount());
  return world;
}

function checkTruth({ venue, wall, dice }: World, folder: SymbolFolder): void {
  new TruthCheck(new Stored(folder, 1000), venue.market, wall, dice).run();
}

async function eachSeed(check: (seed: number) => Promise<void>): Promise<void> {
  const failures: string[] = [];
  for (let seed = 1; seed <= SEEDS; seed++) {
    await check(seed).catch((error) => failures.push(`seed ${seed}: ${error.stack.slice(0, 1500)}`));
  }
  assert.ok(failures.length === 0, `${failures.length} failed:\n${failures.slice(0, 3).join("\n")}`);
}

for (const provider of PROVIDERS) {
  test(`${provider}: kept frames give the live run's events and gaps`, { timeout: 600_000 }, async () => {
    let gaps = 0;
    await eachSeed(async (seed) => {
      const world = await record(provider, seed, ["stop"]);
      const content = await assertReplaysAlike(ROOT, world.disk.mount());
      gaps += content[0]?.gaps.length ?? 0;
      checkTruth(world, world.folder);
    });
    assert.ok(gaps > SEEDS);
  });

  test(
    `${provider}: the frames of killed runs give the venue's truth`,
    { timeout: 600_000 },
    () =>
      eachSeed(async (seed) => {
        const world = await record(provider, seed, ["kill", "kill", "stop"]);
        const disk = world.disk.mount();
        await replayRuns(partsIn(ROOT, disk), "/replayed", { disk, onWarning: () => {} });
        const folder = new SymbolFolder(disk, "/replayed", world.venue.id);
        checkTruth(world, folder);
        const [liveEvents, replayed] = [world.folder, folder].map((each) => readEvents(each));
        if (new Set(partsIn(ROOT, disk).map(({ header }) => header.run)).size > 1) return;
        const count = Math.min(liveEvents.length, replayed.length);
        assert.deepEqual(replayed.slice(0, count), liveEvents.slice(0, count));
        const lost = liveEvents.slice(count).map(({ tsRecvNs }) => Number(tsRecvNs / 1_000_000n));
        if (!world.faults.some((fault) => /step|freeze/.test(fault))) {
          assert.ok(Math.max(...lost) - Math.min(...lost) < LOST_MS);
        }
      }),
  );
}
