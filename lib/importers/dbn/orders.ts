import type { Exact } from "../../core/decimal.ts";
import { grouped } from "../../core/errors.ts";
import { LIMITS } from "../../core/limits.ts";
import { UNKNOWN } from "../../core/row.ts";
import { type Level, LevelChanges } from "./level_changes.ts";
import type { Report } from "./report.ts";

interface Order {
  readonly level: Level;
  size: number;
}

/** How many orders rest in all the books of a file. */
export interface OrderCount {
  resting: number;
}

/**
 * One instrument's resting orders, summed by price. `lib/book` has a table of orders too, but its
 * prices have 32 bits and DBN's have 64.
 */
export class Orders {
  readonly levels = new LevelChanges();
  readonly #orders = new Map<Exact, Order>();
  readonly #count: OrderCount;
  readonly #report: Report;

  constructor(count: OrderCount, report: Report) {
    this.#count = count;
    this.#report = report;
  }

  /** Adds an order, or replaces the one with its id. Returns whether there was one. */
  put(id: Exact, side: number, price: Exact | undefined, size: number): boolean {
    const old = this.#orders.get(id);
    if (old) this.#remove(id, old);
    if (side === UNKNOWN && old) side = old.level.side;
    if (price === undefined || side === UNKNOWN) this.#report.skipped("orders without a price or a side");
    else if (size > 0) {
      if (++this.#count.resting > LIMITS.liveOrders) {
        throw this.#report.error(
          `more than the limit of ${grouped(LIMITS.liveOrders)} orders rest`,
          "Ask Databento for fewer symbols in a file.",
        );
      }
      this.#orders.set(id, { level: this.levels.addAt(side, price, size), size });
    }
    return old !== undefined;
  }

  cancel(id: Exact, size: number): void {
    const order = this.#orders.get(id);
    if (!order) return this.#report.skipped("cancels of unknown orders");
    if (size > order.size) this.#report.noted("cancels of more than the order had");
    if (size >= order.size) return this.#remove(id, order);
    order.size -= size;
    this.levels.add(order.level, -size);
  }

  clear(side: number): void {
    for (const [id, order] of this.#orders) if (order.level.side === side) this.#remove(id, order);
    this.levels.clear(side);
  }

  #remove(id: Exact, order: Order): void {
    this.levels.add(order.level, -order.size);
    this.#orders.delete(id);
    this.#count.resting--;
  }
}
