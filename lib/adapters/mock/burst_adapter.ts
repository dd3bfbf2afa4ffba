import type { SymbolId } from "../../core/events.ts";
import { change, type Message } from "../../core/message.ts";
import { ASK, BID } from "../../core/row.ts";
import type { Network } from "../../net/socket.ts";
import type { AdapterConfig, SubscribeRequest } from "../contract.ts";
import { QueuedAdapter } from "../shared/queued_adapter.ts";
import type { SymbolOutput } from "../shared/symbol_output.ts";
import { INVENTED, proveInvented } from "./simulated_adapter.ts";

const LATENCY_NS = 500_000;

/** The `mock://` endpoint of a real provider: one fixed burst on subscribing, and one for each poll. */
export class BurstAdapter extends QueuedAdapter {
  protected readonly proofs = INVENTED;
  protected isConnected = false;
  readonly #venue: string;
  readonly #facts: Record<string, string>;
  readonly #priceScale: number;
  readonly #depths = new Map<SymbolOutput, number>();
  #counter = 0;
  #connectedAt = 0;

  constructor(
    config: AdapterConfig,
    network: Network,
    venue: string,
    priceScale: number,
    facts: Record<string, string> = {},
  ) {
    super(config, network);
    this.#venue = venue;
    this.#facts = facts;
    this.#priceScale = priceScale;
  }

  protected open(): Promise<void> {
    this.isConnected = true;
    this.#connectedAt = this.network.clock.elapsed();
    return Promise.resolve();
  }

  protected add({ venue = this.#venue, symbol, depthLevels = 10 }: SubscribeRequest): Promise<SymbolId> {
    if (depthLevels === 0) return Promise.resolve(this.end({ venue, symbol }));
    const output = this.outputOf({ venue, symbol });
    output.widen({ priceScale: this.#priceScale });
    this.#depths.set(output, Math.min(depthLevels, 2));
    this.#burst(output);
    return Promise.resolve(output.id);
  }

  protected override beforePoll(): void {
    for (const output of this.#depths.keys()) this.#burst(output);
  }

  protected remove(output: SymbolOutput): void {
    this.#depths.delete(output);
  }

  protected shut(): Promise<void> {
    this.isConnected = false;
    this.#depths.clear();
    return Promise.resolve();
  }

  protected facts(): Record<string, string | number> {
    return {
      ...this.#facts,
      mode: "mock",
      endpoint: this.config.endpoint!,
      app_name: this.config.appName ?? "orderflow",
      uptime_ms: this.isConnected ? Math.round(this.network.clock.elapsed() - this.#connectedAt) : 0,
      reconnect_attempt: 0,
      subscribed: this.outputs.size,
      last_message_age_ms: 0,
      last_heartbeat_age_ms: 0,
    };
  }

  #burst(output: SymbolOutput): void {
    const base = /nq/i.test(output.id.symbol) ? 1_780_000 : 505_000;
    const nowMs = this.network.clock.now();
    const publish = (kind: Message["kind"], side: number, price: number, size: number): void => {
      const message = output.message(
        kind,
        ++this.#counter,
        [change(side, price, size)],
        nowMs,
      );
      if (message.recvNanosInMs < LATENCY_NS) message.exchangeMs--;
      message.exchangeNanosInMs = (message.recvNanosInMs + 1e6 - LATENCY_NS) % 1e6;
      output.publish(message);
    };
    const depth = this.#depths.get(output)!;
    for (let i = 0; i < depth; i++) publish("diff", BID, base - 25 * i, 5 + i);
    for (let i = 0; i < depth; i++) publish("diff", ASK, base + 25 + 25 * i, 4 + i);
    const s = this.#counter + 1;
    publish("trade", s % 2 === 0 ? ASK : BID, base + 25 * (s % 4), 1 + s % 4);
    proveInvented(output, nowMs - LATENCY_NS / 1e6);
  }
}
