import assert from "node:assert/strict";
import type { MarketEvent } from "../../lib/core/events.ts";
import type { SymbolFolder } from "../../lib/persist/format/folder.ts";
import { verifySymbol } from "../../lib/persist/maintain/verify.ts";
import type { SimulatedClock } from "./clock.ts";
import type { Trade } from "./market.ts";
import { amountOf, readEvents } from "./stored.ts";

export type Ending = "stop" | "kill" | "power loss" | "full disk";

const fingerprint = (event: MarketEvent) =>
  `${event.sequence} ${event.venueSequence} ${
    event.kind === "book" ? event.action + event.side : event.aggressor
  } ` +
  `${amountOf(event.price, event.priceScale)} x ${amountOf(event.size, event.sizeScale)}`;

/** The crash promises. They count the time in which the process ran, as a frozen one can write nothing. */
export class DurabilityCheck {
  /** What readers have seen, and the trades that have reached the recorder, each with its time. */
  #seen: { atMs: number; events: string[] }[] = [];
  #arrived: { atMs: number; trade: Trade }[] = [];

  constructor(private folder: SymbolFolder, private clock: SimulatedClock) {}

  look() {
    this.#seen.push({ atMs: this.clock.awakeMs, events: readEvents(this.folder).map(fingerprint) });
  }

  noteOpened() {
    for (const sight of this.#seen) sight.atMs = Math.min(sight.atMs, this.clock.awakeMs);
  }

  noteArrival(trade: Trade) {
    this.#arrived.push({ atMs: this.clock.awakeMs, trade });
  }

  /** `diedAtMs` is the clock's `awakeMs` at a kill or a power loss. */
  async afterLife(ending: Ending, diedAtMs: number) {
    const safeUntil = ending === "power loss" ? diedAtMs - 1000 : Infinity;
    const events = readEvents(this.folder);
    const stored = new Set(events.map(fingerprint));
    for (const sight of this.#seen.filter(({ atMs }) => ending !== "power loss" || atMs < safeUntil)) {
      const gone = sight.events.filter((event) => !stored.has(event));
      assert.deepEqual(gone, [], `seen before the ${ending}, and gone after it`);
    }
    const promisedUntil = ending === "kill" ? diedAtMs - 250 : safeUntil;
    const size = this.#arrived.findLast(({ atMs }) => atMs < promisedUntil)?.trade.size;
    assert.ok(
      size === undefined || ending === "full disk" ||
        events.some((event) => event.kind === "trade" && amountOf(event.size, event.sizeScale) === size),
      `trade ${size} is lost in the ${ending}`,
    );
    assert.deepEqual((await verifySymbol(this.folder)).damage, [], `after the ${ending}`);
    // What a killed process wrote last stays unsynced until the next one opens the store.
    this.#seen = ending === "kill" ? this.#seen.filter(({ atMs }) => atMs < diedAtMs - 1000) : [];
    this.#seen.push({
      atMs: ending === "stop" || ending === "power loss" ? 0 : Infinity,
      events: [...stored],
    });
    this.#arrived = [];
  }
}
