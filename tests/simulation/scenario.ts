import assert from "node:assert/strict";
import { BinanceVenue } from "./binance_venue.ts";
import { fillLater, sideBySideRun } from "./healing.ts";
import { Dice } from "./dice.ts";
import { DurabilityCheck, type Ending } from "./durability_check.ts";
import { faultsOf } from "./faults.ts";
import { checkHealthy } from "./healthy_check.ts";
import { live } from "./life.ts";
import { textOf } from "./market.ts";
import { Stored } from "./stored.ts";
import { TruthCheck } from "./truth_check.ts";
import { type Provider, World } from "./world.ts";

const ENDINGS: Ending[] = ["stop", "kill", "kill", "power loss", "power loss", "full disk"];
/** Long enough for the first audit, which is due after ten minutes. */
const AUDITED_MS = 610_000;

function readAndCheck(world: World, eventEveryMs: number): Stored {
  const { dice, folder, venue, wall } = world;
  const stored = new Stored(folder, dice.pick(eventEveryMs < 200 ? [100, 250, 1000] : [1000, 5000, 10_000]));
  // What was fetched later has an estimated receive time, which cannot know of a step of the clock.
  const isEstimated = wall.readingsAtSteps.length > 0 && folder.disk.stat(folder.file("additions"));
  new TruthCheck(stored, venue.market, wall, dice).run(isEstimated ? ["exchange"] : undefined);
  assert.equal(textOf(stored.bookAt()), textOf(stored.books.at(-1)?.levels ?? []), "the last book");
  return stored;
}

/** Several recorders one after another, with faults of every kind. Short lives are busy, and long ones sparse. */
async function faultyRun(world: World, isShort: boolean): Promise<Stored> {
  const { clock, dice, venue } = world;
  const lifeMs = isShort ? 2500 : 70_000;
  const eventEveryMs = isShort ? dice.between(25, 100) : dice.pick([700, 2000, 8000]);
  const limits = {
    queueLimit: dice.chance(0.2) ? 8 : undefined,
    // Fugle is never asked for a sign of life, so a short limit would only end each connection.
    silenceTimeoutMs: isShort && venue.source.provider !== "fugle" ? 600 : undefined,
  };
  const rotation = dice.chance(isShort ? 0.4 : 0.15)
    ? { maxBytes: dice.between(4000, 24_000), everyMs: dice.between(lifeMs / 2, lifeMs * 2) }
    : undefined;
  if (venue instanceof BinanceVenue) {
    [venue.refusedShare, venue.forgottenShare] = [0.15, dice.pick([0, 0.2, 1, 1])];
  }
  const faults = Object.entries(faultsOf(world, lifeMs * 0.8));
  world.repeat(eventEveryMs, () => venue.act());
  world.repeat(lifeMs / 3, () => {
    const [name, bringAbout] = dice.pick(faults);
    if (bringAbout() !== false) world.faults.push(name);
  });
  const durability = new DurabilityCheck(world.folder, clock);
  for (let lives = isShort ? dice.between(2, 4) : dice.between(1, 3); lives > 0; lives--) {
    const ending = lives === 1 && dice.chance(0.7) ? "stop" : dice.pick(ENDINGS);
    await live(world, durability, {
      lengthMs: dice.between(lifeMs / 3, lifeMs * 1.3),
      ending,
      rotation,
      limits,
    });
    world.faults.push(ending);
    await clock.run(dice.below(lifeMs / 6));
  }
  const stored = readAndCheck(world, eventEveryMs);
  if (stored.coverage.gaps.some(({ cause }) => cause === "overload")) world.faults.push("overload");
  if (stored.events.some((event) => event.kind === "trade" && event.filled)) {
    world.faults.push("filled trade");
  }
  if (venue instanceof BinanceVenue && await fillLater(world, venue, stored)) {
    readAndCheck(world, eventEveryMs);
  }
  return stored;
}

async function healthyRun(world: World, name: string, lengthMs: number, eventEveryMs: number) {
  const { clock, venue } = world;
  world.repeat(eventEveryMs, () => venue.act());
  const startMs = clock.time;
  const audits = await live(world, new DurabilityCheck(world.folder, clock), { lengthMs, ending: "stop" });
  const stored = readAndCheck(world, eventEveryMs);
  checkHealthy(stored, venue, world.wall, startMs, startMs + lengthMs);
  if (lengthMs >= AUDITED_MS && venue instanceof BinanceVenue) assert.ok(audits > 0, "no audit was made");
  world.faults.push(`none, ${name}`);
  return stored;
}

/** Only an audit can find this fault, and only if no other fault has replaced the book before. */
async function wrongDiffRun(world: World, venue: BinanceVenue) {
  const { clock, dice } = world;
  const faults = faultsOf(world, 0);
  world.repeat(10_000, () => venue.act());
  world.repeat(200_000, () => faults[dice.pick(["step forward", "step back", "lost trade"])]());
  world.after(dice.between(2000, 590_000), () => venue.sendWrongDiff());
  world.faults.push("wrong diff");
  await live(world, new DurabilityCheck(world.folder, clock), { lengthMs: AUDITED_MS, ending: "stop" });
  return readAndCheck(world, 10_000);
}

function runOf(world: World, seed: number): Promise<Stored> {
  const { dice, venue } = world;
  // The seed's remainder picks the kind, so that any hundred seeds in a row have every kind.
  if (seed % 100 === 10) return healthyRun(world, "long", AUDITED_MS, dice.pick([10_000, 100_000]));
  if (seed % 50 === 20 && venue instanceof BinanceVenue) return wrongDiffRun(world, venue);
  if (seed % 20 === 5) return healthyRun(world, "busy", dice.between(4000, 6000), 30);
  if (seed % 10 === 3) {
    return healthyRun(world, "quiet", dice.between(35_000, 70_000), dice.pick([3000, 15_000, 1_000_000]));
  }
  if (seed % 10 === 9) return sideBySideRun(world);
  return faultyRun(world, seed % 2 === 0);
}

/**
 * Records a model of a provider, with faults of socket, disk and clock or without any, and holds
 * the store against what the venue really did. The seed decides everything; the result lists the faults.
 */
export async function simulate(provider: Provider, seed: number) {
  const world = new World(provider, new Dice(seed));
  const { random } = Math;
  // Fugle's client spreads its reconnections at random.
  Math.random = world.dice.random;
  try {
    // The market is there before the recorder.
    await world.clock.run(world.dice.between(1, 5000));
    const { events, coverage } = await runOf(world, seed);
    return { faults: world.faults, events: events.length, gaps: coverage.gaps };
  } finally {
    Math.random = random;
  }
}
