import { type Change, change } from "../../core/message.ts";
import { seededRandom } from "../../core/random.ts";
import { ASK, BID } from "../../core/row.ts";

export const SIMULATED_SCALE = { priceScale: 2, sizeScale: 3 };
const TICK = 50;
const DEPTH = 60;

/** An invented market: a price that trends and reverts, walls of size, and trades that eat the book. */
export class SimulatedMarket {
  readonly #random: () => number;
  /** Sizes by price in ticks. */
  readonly #sides = [new Map<number, number>(), new Map<number, number>()];
  readonly #best: number[];
  #pressure = 0;
  #changes: Change[] = [];

  constructor(seed: number) {
    this.#random = seededRandom(seed);
    const start = 120_000 + this.#below(20_000);
    this.#best = [start, start + 1];
    for (const side of [BID, ASK]) {
      for (let depth = 0; depth < DEPTH; depth++) {
        this.#set(side, this.#tickAt(side, depth), this.#freshSize(depth));
      }
    }
  }

  /** The whole book at the start. */
  opening(): Change[] {
    return this.#takeChanges();
  }

  /** One step: perhaps a trade, and the levels that changed. */
  step(): { trade?: Change; levels: Change[] } {
    this.#pressure = this.#pressure * 0.998 + (this.#random() - 0.5) * 0.03;
    const trade = this.#random() < 0.3 ? this.#trade() : undefined;
    for (let count = 1 + this.#below(4); count > 0; count--) {
      const side = this.#below(2);
      const depth = Math.floor(this.#random() ** 2 * DEPTH);
      const tick = this.#tickAt(side, depth);
      const old = this.#sides[side].get(tick)!;
      const isWall = old > 9000 && this.#random() < 0.995;
      const size = isWall || this.#random() < 0.9
        ? old * (0.95 + this.#random() / 10)
        : this.#freshSize(depth);
      this.#set(side, tick, Math.ceil(size));
    }
    return { trade, levels: this.#takeChanges() };
  }

  #trade(): Change {
    const side = this.#random() < 0.5 + this.#pressure ? ASK : BID;
    const tick = this.#best[side];
    const resting = this.#sides[side].get(tick)!;
    const size = Math.min(resting, 1 + Math.floor(this.#random() ** 5 * 1500));
    this.#set(side, tick, resting - size);
    if (size === resting) {
      // The price moves a tick: the other side follows, and each keeps its depth.
      const other = 1 - side;
      this.#set(other, this.#tickAt(other, DEPTH - 1), 0);
      this.#best[side] = this.#tickAt(side, 1);
      this.#best[other] = tick;
      this.#set(other, tick, this.#freshSize(0));
      this.#set(side, this.#tickAt(side, DEPTH - 1), this.#freshSize(DEPTH - 1));
    }
    return change(side, tick * TICK, size);
  }

  #tickAt(side: number, depth: number): number {
    return this.#best[side] + (side === BID ? -depth : depth);
  }

  #freshSize(depth: number): number {
    return depth > 6 && this.#random() < 0.02
      ? 12_000 + this.#below(20_000)
      : 300 + this.#below(1500 + 40 * depth);
  }

  #set(side: number, tick: number, size: number): void {
    if (size === 0) this.#sides[side].delete(tick);
    else this.#sides[side].set(tick, size);
    this.#changes.push(change(side, tick * TICK, size));
  }

  #takeChanges(): Change[] {
    return this.#changes.splice(0);
  }

  #below(limit: number): number {
    return Math.floor(this.#random() * limit);
  }
}
