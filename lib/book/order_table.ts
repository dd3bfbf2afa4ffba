import { grouped, OrderflowError } from "../core/errors.ts";
import { LIMITS } from "../core/limits.ts";

// The fields of a slot. A quantity of 0 marks a free one.
const ID_LOW = 0;
const ID_HIGH = 1;
export const TOKEN = 2;
export const PRICE = 3;
export const QUANTITY = 4;
/** The side in the lowest bit, and above it a counter that tells which order changed later. */
export const STAMP = 5;
export const SLOT = 6;
const MAX_LOAD = 0.72;

/**
 * Resting orders by id, in one typed array with linear probing: no object for an order, and
 * usually one cache line for a look-up. An id is given as its two 32-bit halves.
 */
export class OrderTable {
  slots = new Int32Array(SLOT << 10);
  count = 0;
  #shift = 22;

  /** Where the search for an id starts. */
  home(idLow: number): number {
    return (Math.imul(idLow, 0x9e3779b1) >>> this.#shift) * SLOT;
  }

  /** The order's slot, or the free one where it belongs. */
  find(idLow: number, idHigh: number, token: number): number {
    const slots = this.slots;
    let at = this.home(idLow);
    while (
      slots[at + QUANTITY] !== 0 &&
      (slots[at + ID_LOW] !== idLow || slots[at + ID_HIGH] !== idHigh || slots[at + TOKEN] !== token)
    ) {
      at += SLOT;
      if (at === slots.length) at = 0;
    }
    return at;
  }

  /** Takes the free slot that `find` gave, and returns where it is now. Give it a quantity next. */
  claim(at: number, idLow: number, idHigh: number, token: number): number {
    if (++this.count > LIMITS.liveOrders) {
      throw new OrderflowError(
        `The feed has more than the limit of ${
          grouped(LIMITS.liveOrders)
        } resting orders; choose tokens with --token.`,
      );
    }
    // Fuller than usual: a miss in the cache costs more than a few probes along one line.
    if (this.count * SLOT > this.slots.length * MAX_LOAD) {
      this.#grow();
      at = this.find(idLow, idHigh, token);
    }
    this.slots[at + ID_LOW] = idLow;
    this.slots[at + ID_HIGH] = idHigh;
    this.slots[at + TOKEN] = token;
    return at;
  }

  /** Frees a slot, and moves later orders back into it so that no search ends too early. */
  free(hole: number): void {
    const slots = this.slots;
    for (let at = hole;;) {
      at += SLOT;
      if (at === slots.length) at = 0;
      if (slots[at + QUANTITY] === 0) break;
      const home = this.home(slots[at + ID_LOW]);
      if (hole < at ? home <= hole || home > at : home <= hole && home > at) {
        for (let field = 0; field < SLOT; field++) slots[hole + field] = slots[at + field];
        hole = at;
      }
    }
    slots[hole + QUANTITY] = 0;
    this.count--;
  }

  #grow(): void {
    const old = this.slots;
    const slots = this.slots = new Int32Array(old.length * 2);
    this.#shift--;
    for (let from = 0; from < old.length; from += SLOT) {
      if (old[from + QUANTITY] === 0) continue;
      const to = this.find(old[from + ID_LOW], old[from + ID_HIGH], old[from + TOKEN]);
      for (let field = 0; field < SLOT; field++) slots[to + field] = old[from + field];
    }
  }
}

export const lowHalf = (id: number): number => id | 0;
export const highHalf = (id: number): number => (id * 2 ** -32) | 0;
