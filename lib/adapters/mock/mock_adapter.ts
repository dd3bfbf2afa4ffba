import { type Gap, keyOf, type MarketEvent, type SymbolId } from "../../core/events.ts";
import { type Adapter, type AdapterHealth, disconnected, type SubscribeRequest } from "../contract.ts";
import { iterate } from "../shared/iterate.ts";

/**
 * An adapter that hands out exactly the events that are pushed into it, for tests.
 *
 * @example Push a trade and poll it
 * ```ts
 * import assert from "node:assert/strict";
 *
 * await using adapter = new MockAdapter();
 * await adapter.connect();
 * const id = await adapter.subscribe({ symbol: "TEST" });
 * adapter.pushEvent({
 *   kind: "trade", ...id, sequence: 1n, price: 100n, size: 1n, priceScale: 0, sizeScale: 0,
 *   aggressor: "Ask", tsExchangeNs: 1n, tsRecvNs: 2n,
 * });
 * assert.equal(adapter.poll().length, 1);
 * ```
 */
export class MockAdapter implements Adapter {
  #isConnected = false;
  readonly #events: MarketEvent[] = [];
  readonly #gaps: Gap[] = [];
  readonly #subscribed = new Map<string, SymbolId>();
  readonly #unsubscribed = new Set<string>();

  /** What is subscribed, in the order of subscribing. */
  get subscribed(): SymbolId[] {
    return [...this.#subscribed.values()];
  }

  /** Queues an event, unless its symbol was unsubscribed. */
  pushEvent(event: MarketEvent): void {
    if (!this.#unsubscribed.has(keyOf(event))) this.#events.push(event);
  }

  /** Queues a gap. */
  pushGap(gap: Gap): void {
    this.#gaps.push(gap);
  }

  /** Counts as connected from now on. */
  connect(): Promise<void> {
    this.#isConnected = true;
    return Promise.resolve();
  }

  /** Notes the symbol; the venue is `SIM` by default. A depth of 0 unsubscribes. */
  subscribe({ venue = "SIM", symbol, depthLevels }: SubscribeRequest): Promise<SymbolId> {
    if (!this.#isConnected) return Promise.reject(disconnected());
    if (depthLevels === 0) return this.unsubscribe({ venue, symbol }).then(() => ({ venue, symbol }));
    this.#subscribed.set(keyOf({ venue, symbol }), { venue, symbol });
    this.#unsubscribed.delete(keyOf({ venue, symbol }));
    return Promise.resolve({ venue, symbol });
  }

  /** Drops the symbol's events from now on. */
  unsubscribe(id: SymbolId): Promise<void> {
    if (!this.#isConnected) return Promise.reject(disconnected());
    this.#subscribed.delete(keyOf(id));
    this.#unsubscribed.add(keyOf(id));
    return Promise.resolve();
  }

  /** Takes the pushed events. */
  poll(): MarketEvent[] {
    if (!this.#isConnected && this.#events.length === 0) throw disconnected();
    return this.#events.splice(0);
  }

  /** Takes the pushed gaps. */
  pollGaps(): Gap[] {
    return this.#gaps.splice(0);
  }

  /** Never degraded. */
  health(): AdapterHealth {
    return {
      connected: this.#isConnected,
      degraded: false,
      protocolInfo: `provider=mock;subscribed=${this.#subscribed.size}`,
    };
  }

  /** Counts as disconnected from now on. */
  close(): Promise<void> {
    this.#isConnected = false;
    return Promise.resolve();
  }

  /** The pushed events, until it is closed. */
  [Symbol.asyncIterator](): AsyncIterator<MarketEvent> {
    return iterate(this, () => this.#isConnected);
  }

  /** The same as `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
