import { UsageError } from "../../core/errors.ts";
import { STREAMS, type SymbolId } from "../../core/events.ts";
import type { Network } from "../../net/socket.ts";
import type { AdapterConfig, SubscribeRequest } from "../contract.ts";
import { QueuedAdapter } from "../shared/queued_adapter.ts";
import type { Proofs, SymbolOutput } from "../shared/symbol_output.ts";
import { SIMULATED_SCALE, SimulatedMarket } from "./simulated_market.ts";

/** Steps made in one poll at most, so that a slow reader slows the market down instead of overloading. */
const STEPS_PER_POLL = 20_000;

/** Invented data passes no network, so it is whole for as long as its adapter is polled. */
export const INVENTED: Proofs = { book: "liveness", trades: "liveness", startsAtOnce: true };
const LATENCY_MS = 2;

/** Both streams of invented data are whole up to this very moment. */
export function proveInvented(output: SymbolOutput, venueMs: number): void {
  const sent = { elapsedMs: output.timeline.clock.elapsed(), venueMs };
  for (const stream of STREAMS) {
    output.evidence[stream].first ??= sent;
    output.prove(stream, sent);
  }
}

/** A simulated market at `mock://market?rate=200&seed=1`, where the rate is in steps a second. */
export class SimulatedAdapter extends QueuedAdapter {
  protected readonly proofs = INVENTED;
  protected isConnected = false;
  readonly #stepMs: number;
  readonly #seed: number;
  readonly #markets = new Map<
    SymbolOutput,
    { market: SimulatedMarket; atMs: number; steps: number; trades: number }
  >();

  constructor(config: AdapterConfig, network: Network) {
    super(config, network);
    const query = new URLSearchParams(config.endpoint?.split("?")[1]);
    this.#stepMs = 1000 / Number(query.get("rate") ?? 200);
    this.#seed = Number(query.get("seed") ?? 1);
    if (!config.endpoint?.startsWith("mock://") || !(this.#stepMs > 0) || !Number.isInteger(this.#seed)) {
      throw new UsageError("The mock provider's endpoint is like mock://market?rate=200&seed=1.");
    }
  }

  protected open(): Promise<void> {
    this.isConnected = true;
    return Promise.resolve();
  }

  protected add({ venue = "SIM", symbol, depthLevels }: SubscribeRequest): Promise<SymbolId> {
    if (depthLevels === 0) return Promise.resolve(this.end({ venue, symbol }));
    const output = this.outputOf({ venue, symbol });
    if (!this.#markets.has(output)) {
      const market = new SimulatedMarket(
        [...symbol].reduce((seed, char) => seed * 31 + char.charCodeAt(0) | 0, this.#seed),
      );
      const atMs = this.network.clock.now();
      output.widen(SIMULATED_SCALE);
      output.publish(output.message("snapshot", 0, market.opening(), atMs, Math.floor(atMs) - LATENCY_MS));
      proveInvented(output, Math.floor(atMs) - LATENCY_MS);
      this.#markets.set(output, { market, atMs, steps: 0, trades: 0 });
    }
    return Promise.resolve(output.id);
  }

  protected override beforePoll(): void {
    const nowMs = this.network.clock.now();
    for (const [output, state] of this.#markets) {
      const due = Math.floor((nowMs - state.atMs) / this.#stepMs);
      const count = Math.min(due, Math.ceil(STEPS_PER_POLL / this.#markets.size));
      state.atMs += (due - count) * this.#stepMs;
      for (let i = 0; i < count; i++) {
        const atMs = state.atMs += this.#stepMs;
        const { trade, levels } = state.market.step();
        if (trade) {
          output.publish(
            output.message("trade", ++state.trades, [trade], atMs, Math.floor(atMs) - LATENCY_MS),
          );
        }
        output.publish(output.message("diff", ++state.steps, levels, atMs, Math.floor(atMs) - LATENCY_MS));
      }
      proveInvented(output, Math.floor(nowMs) - LATENCY_MS);
    }
  }

  protected remove(output: SymbolOutput): void {
    this.#markets.delete(output);
  }

  protected shut(): Promise<void> {
    this.isConnected = false;
    this.#markets.clear();
    return Promise.resolve();
  }

  protected facts(): Record<string, string | number> {
    return { mode: "simulated", subscribed: this.outputs.size };
  }
}
