import { quote, UsageError } from "../core/errors.ts";
import { type Network, systemNetwork } from "../net/socket.ts";
import { didYouMean } from "../core/suggest.ts";
import { BinanceAdapter } from "./binance/adapter.ts";
import {
  type Adapter,
  type AdapterConfig,
  AdapterError,
  type MarketDataAdapter,
  type ProviderKind,
} from "./contract.ts";
import { CQG_VENUE, CqgAdapter } from "./cqg/adapter.ts";
import { FugleAdapter } from "./fugle/adapter.ts";
import { iterate } from "./shared/iterate.ts";
import { BurstAdapter } from "./mock/burst_adapter.ts";
import { MockAdapter } from "./mock/mock_adapter.ts";
import { SimulatedAdapter } from "./mock/simulated_adapter.ts";
import { RithmicAdapter } from "./rithmic/adapter.ts";
import { DEFAULT_VENUE } from "./rithmic/frames.ts";
import { requireEndpoint, requireLogin } from "./shared/settings.ts";

const BUILT_IN: Record<ProviderKind, (config: AdapterConfig, network: Network) => Adapter> = {
  binance: (config, network) => new BinanceAdapter(config, network),
  fugle: (config, network) => new FugleAdapter(config, network),
  cqg(config, network) {
    const endpoint = requireEndpoint("CQG", config, "wss://demoapi.cqg.com:443 or wss://api.cqg.com:443");
    const login = requireLogin("CQG", config);
    return endpoint.startsWith("mock:")
      ? new BurstAdapter(config, network, CQG_VENUE, 2)
      : new CqgAdapter(config, network, endpoint, login);
  },
  rithmic(config, network) {
    const endpoint = requireEndpoint("Rithmic", config, "your bridge, such as ws://127.0.0.1:8765/ws");
    const login = requireLogin("Rithmic", config);
    return endpoint.startsWith("mock:")
      ? new BurstAdapter(config, network, DEFAULT_VENUE, 0)
      : new RithmicAdapter(config, network, endpoint, login);
  },
  mock: (config, network) => config.endpoint ? new SimulatedAdapter(config, network) : new MockAdapter(),
};

const registered = new Map<string, (config: AdapterConfig) => MarketDataAdapter>();

/** Makes a provider of your own known to `createAdapter` and the recorder. */
export function registerProvider(name: string, create: (config: AdapterConfig) => MarketDataAdapter): void {
  const key = name.toLowerCase();
  if (Object.hasOwn(BUILT_IN, key) || registered.has(key)) {
    throw new UsageError(`The provider name ${quote(name)} is taken; choose another.`);
  }
  registered.set(key, create);
}

export const providerNames = (): string[] => [...Object.keys(BUILT_IN), ...registered.keys()];

/** Gives a provider's own adapter the rest of what `Adapter` promises. */
function completed(inner: MarketDataAdapter): Adapter {
  let isOpen = false;
  const adapter: Adapter = {
    connect: () => inner.connect().then(() => void (isOpen = true)),
    subscribe: (request) => inner.subscribe(request),
    unsubscribe: (id) => inner.unsubscribe(id),
    poll: () => inner.poll(),
    pollGaps: () => inner.pollGaps?.() ?? [],
    health: () => inner.health(),
    close() {
      isOpen = false;
      return inner.close();
    },
    [Symbol.asyncIterator]: () => iterate(inner, () => isOpen),
    [Symbol.asyncDispose]: () => adapter.close(),
  };
  return adapter;
}

export function createAdapterOn(network: Network, config: AdapterConfig): Adapter {
  const provider = config.provider.toLowerCase();
  if (Object.hasOwn(BUILT_IN, provider)) {
    return BUILT_IN[provider as ProviderKind]({ ...config, provider }, network);
  }
  const create = registered.get(provider);
  if (create) return completed(create(config));
  throw new AdapterError(
    "FeatureDisabled",
    `There is no provider ${quote(config.provider)}; use one of ${
      providerNames().join(", ")
    }, or register your own.` +
      didYouMean(provider, providerNames()),
  );
}

/**
 * Creates a provider's adapter, which is not connected yet. `mock` without an endpoint is a
 * `MockAdapter`, and with `mock://market` a simulated market.
 *
 * @example Read a simulated market
 * ```ts
 * import assert from "node:assert/strict";
 *
 * await using adapter = createAdapter({ provider: "mock", endpoint: "mock://market" });
 * await adapter.connect();
 * await adapter.subscribe({ symbol: "DEMO" });
 * for await (const event of adapter) {
 *   assert.equal(event.symbol, "DEMO");
 *   if (event.kind === "trade") break;
 * }
 * ```
 */
export function createAdapter(config: AdapterConfig): Adapter {
  return createAdapterOn(systemNetwork, config);
}
