import { sleep, yieldToEventLoop } from "../../core/clock.ts";
import type { MarketEvent } from "../../core/events.ts";
import { AdapterError, type MarketDataAdapter } from "../contract.ts";

const IDLE_MS = 5;

/** Polls an adapter until it is closed, or has failed for good. */
export async function* iterate(
  adapter: MarketDataAdapter,
  isOpen: () => boolean,
): AsyncGenerator<MarketEvent> {
  for (let isFirst = true;; isFirst = false) {
    let events: MarketEvent[] = [];
    try {
      events = adapter.poll();
    } catch (error) {
      const isDown = error instanceof AdapterError && error.kind === "Disconnected";
      if (!isDown || adapter.health().failed || (isFirst && !isOpen())) throw error;
    }
    yield* events;
    if (events.length > 0) await yieldToEventLoop(IDLE_MS);
    else if (isOpen()) await sleep(IDLE_MS);
    else return;
  }
}
