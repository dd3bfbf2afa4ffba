import { quote, UsageError } from "../core/errors.ts";
import { type Network, systemNetwork } from "../net/socket.ts";
import { didYouMean } from "../core/suggest.ts";
import { type Adapter, type AdapterConfig, AdapterError, type MarketDataAdapter } from "./contract.ts";
import type { ProviderConfig, ProviderDescriptor } from "./descriptor.ts";
import * as providers from "./providers.ts";
import { iterate } from "./shared/iterate.ts";
import type { Provider } from "./shared/provider.ts";

/** The built-in providers. `registerProvider` adds others. */
export type ProviderKind = keyof typeof providers;

const BUILT_IN: Record<string, Provider> = Object.fromEntries(
  Object.entries(providers).sort(([, a], [, b]) => a.helpOrder - b.helpOrder),
);
const registered = new Map<string, (config: ProviderConfig) => MarketDataAdapter>();
const described = new Map<string, ProviderDescriptor>(Object.entries(BUILT_IN));

/** Makes a provider of your own known to `createAdapter` and the recorder. A descriptor gives it markets, defaults and config keys. */
export function registerProvider(
  name: string,
  create: (config: ProviderConfig) => MarketDataAdapter,
  descriptor?: ProviderDescriptor,
): void {
  const key = name.toLowerCase();
  if (Object.hasOwn(BUILT_IN, key) || registered.has(key)) {
    throw new UsageError(`The provider name ${quote(name)} is taken; choose another.`);
  }
  registered.set(key, create);
  if (descriptor) described.set(key, descriptor);
}

/** The providers that have a descriptor, by name. */
export const descriptors: ReadonlyMap<string, ProviderDescriptor> = described;

/** Whether a built-in provider is known to have no list, so that nobody need be asked for a login first. */
export const hasNoList = (name: string): boolean => BUILT_IN[name.toLowerCase()]?.hasNoList === true;

/** The built-in providers, by name. */
export const builtIn: Readonly<Record<string, Provider>> = BUILT_IN;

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
    listInstruments: inner.listInstruments?.bind(inner),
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
    return BUILT_IN[provider].create({ ...config, provider }, network);
  }
  const create = registered.get(provider);
  if (create) return completed(create({ ...config }));
  throw new AdapterError(
    "FeatureDisabled",
    `There is no provider ${quote(config.provider)}; use one of ${
      providerNames().join(", ")
    }, or register your own.` +
      didYouMean(provider, providerNames()),
  );
}

/**
 * Creates a provider's adapter, which is not connected yet. `mock`, the default, is a
 * `MockAdapter`, and with the endpoint `mock://market` a simulated market.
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
export function createAdapter(config: Partial<AdapterConfig> = {}): Adapter {
  return createAdapterOn(systemNetwork, { ...config, provider: config.provider ?? "mock" });
}
