import type { Adapter, AdapterConfig, Gap, MarketEvent } from "../../mod.ts";
import { createAdapterOn } from "../../lib/adapters/factory.ts";
import type { LoopbackHandlers } from "../../lib/testing/mod.ts";
import { SimulatedClock } from "../simulation/clock.ts";
import { SimulatedNetwork } from "../simulation/network.ts";
import { NaiveBook } from "./events.ts";

/** An adapter on a simulated network, so that a day takes a moment and no address is dialled. */
export class Driven {
  clock = new SimulatedClock();
  network: SimulatedNetwork;
  adapter: Adapter;
  events: MarketEvent[] = [];
  gaps: Gap[] = [];
  warnings: string[] = [];

  constructor(config: AdapterConfig, handlers: LoopbackHandlers) {
    this.network = new SimulatedNetwork(this.clock, handlers);
    this.adapter = createAdapterOn(this.network, {
      ...config,
      onWarning: (text) => this.warnings.push(text),
    });
  }

  async start(...symbols: string[]) {
    await this.clock.finish(this.adapter.connect());
    await this.clock.finish(Promise.all(symbols.map((symbol) => this.adapter.subscribe({ symbol }))));
    return this.pass(300);
  }

  /** Lets time pass, then polls. */
  async pass(ms = 50) {
    await this.clock.run(ms);
    try {
      for (const event of this.adapter.poll()) this.events.push(event);
    } catch (error) {
      if (error.kind !== "Disconnected") throw error;
    }
    this.gaps.push(...this.adapter.pollGaps());
    return this;
  }

  get peer() {
    return [...this.network.peers].at(-1)!;
  }

  get trades() {
    return this.events.filter((event) => event.kind === "trade");
  }

  get causes() {
    return this.gaps.map((gap) => `${gap.stream} ${gap.cause}`);
  }

  book(symbol?: string) {
    return NaiveBook.of(this.events.filter((event) => event.symbol === (symbol ?? event.symbol))).both();
  }
}
