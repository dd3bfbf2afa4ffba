import { seededRandom } from "../../lib/core/random.ts";

/** Every choice of a run, from its seed. */
export class Dice {
  readonly random: () => number;

  constructor(seed: number) {
    this.random = seededRandom(seed);
  }

  below(limit: number) {
    return Math.floor(this.random() * limit);
  }

  between(least: number, limit: number) {
    return least + this.below(limit - least);
  }

  chance(share: number) {
    return this.random() < share;
  }

  pick<T>(list: readonly T[]) {
    return list[this.below(list.length)];
  }
}
