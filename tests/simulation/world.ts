import { SymbolFolder } from "../../lib/persist/format/folder.ts";
import { BinanceVenue } from "./binance_venue.ts";
import { SimulatedClock } from "./clock.ts";
import { CqgVenue } from "./cqg_venue.ts";
import type { Dice } from "./dice.ts";
import { SimulatedDisk } from "./disk.ts";
import { FugleVenue } from "./fugle_venue.ts";
import { SimulatedNetwork } from "./network.ts";
import { RithmicVenue } from "./rithmic_venue.ts";
import { LATENCY_JITTER_MS } from "./truth_check.ts";
import type { Venue } from "./venue.ts";
import { WallClock } from "./wall_clock.ts";

const VENUES = { binance: BinanceVenue, fugle: FugleVenue, cqg: CqgVenue, rithmic: RithmicVenue };
export type Provider = keyof typeof VENUES;
export const PROVIDERS = Object.keys(VENUES) as Provider[];
export const ROOT = "/store";
/** The recorder's own tick, which would otherwise take most of a long run's time. */
export const TICK_MS = 20;

/** All that surrounds the recorder in one run. */
export class World {
  readonly clock = new SimulatedClock();
  readonly wall: WallClock;
  readonly disk: SimulatedDisk;
  readonly venue: Venue;
  readonly network: SimulatedNetwork;
  readonly folder: SymbolFolder;
  /** The faults so far, in order. */
  readonly faults: string[] = [];
  /** Whether the present recorder has had live data, from which it learns the network's usual time. */
  hasHadData = false;
  readonly #takenMs = new Set<number>();

  constructor(provider: Provider, readonly dice: Dice) {
    const { clock } = this;
    this.wall = new WallClock(clock, dice.chance(0.3) ? 0 : dice.between(-20_000, 20_000));
    this.disk = new SimulatedDisk(clock, dice.random);
    const venue = this.venue = new VENUES[provider](clock, dice);
    this.network = new SimulatedNetwork(clock, {
      onRequest: (url) => venue.onRequest(url),
      onFrame: (peer, frame) => venue.onFrame(peer, frame),
    });
    this.folder = new SymbolFolder(this.disk.mount(), ROOT, venue.id);
    this.network.latencyMs = () => 0.01 + dice.random() ** 4 * (LATENCY_JITTER_MS - 0.01);
    clock.isBusy = () => this.disk.sealing > 0;
    clock.quickTickMs = TICK_MS;
  }

  /** Acts on a whole millisecond of its own, so that the times in the venue's frames are exact and tell actions apart. */
  after(delayMs: number, action: () => void) {
    let atMs = Math.floor(this.clock.time + delayMs) + 1;
    while (this.#takenMs.has(atMs)) atMs++;
    this.#takenMs.add(atMs);
    this.clock.outsideAt(atMs, action);
  }

  /** Acts again and again, at random times that are `meanMs` apart on average. */
  repeat(meanMs: number, action: () => void) {
    this.after(-Math.log(1 - this.dice.random()) * meanMs, () => (action(), this.repeat(meanMs, action)));
  }
}
