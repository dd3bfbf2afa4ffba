import type { AdapterConfig, SubscribeRequest } from "../adapters/contract.ts";
import type { ProviderDescriptor, SettingDescriptor } from "../adapters/descriptor.ts";
import { descriptors, providerNames } from "../adapters/factory.ts";
import { streamsOf } from "../adapters/shared/settings.ts";
import { UsageError } from "../core/errors.ts";
import type { StreamName } from "../core/events.ts";
import { oneOf } from "../core/suggest.ts";
import { parseDuration } from "../core/units.ts";
import type { RecordSource } from "./recorder_types.ts";
import { RUN_READERS } from "./run_settings.ts";
import { count, flagOf, isOn, list, positive, type Read, type Readers, text } from "./setting_readers.ts";

// One provider's settings as people type them. What differs between providers comes from their descriptors.

const COMMON_READERS = {
  provider: (typed: string): string => oneOf("The provider", typed.trim(), providerNames()),
  symbols: list,
  streams: (typed: string): StreamName[] => streamsOf(list(typed)),
  market: text,
  endpoint: text,
  restEndpoint: text,
  keyEnv: text,
  secretEnv: text,
  depth: count,
  silenceTimeout: positive(parseDuration),
};

export type SourceSettings = Read<typeof COMMON_READERS> & Record<string, unknown>;

/** The providers' own settings, by config key. Where several share a key, it takes the values of each. */
export function ownSettings(): [string, SettingDescriptor][] {
  const all = new Map<string, SettingDescriptor>();
  for (const [name, { settings = {} }] of descriptors) {
    for (const [key, setting] of Object.entries(settings)) {
      const first = all.get(key) ?? setting;
      if (key in COMMON_READERS || key in RUN_READERS || !first.value !== !setting.value) {
        throw new UsageError(
          `The setting ${key} of the provider ${name} has a name that is taken; choose another.`,
        );
      }
      const values = [first.value, setting.value];
      const value = values.find((each) => typeof each === "string") ??
        (first.value && [...new Set(values.flat() as string[])]);
      all.set(key, { ...first, value });
    }
  }
  return [...all];
}

function readerOf({ value }: SettingDescriptor): Readers[string] {
  if (value === undefined) return isOn;
  return typeof value === "string" ? text : (typed) => oneOf("It", typed.trim(), value);
}

export function sourceReaders(): Readers {
  const own = ownSettings().map(([key, setting]) => [key, readerOf(setting)]);
  return { ...COMMON_READERS, ...Object.fromEntries(own) };
}

/** Refuses a setting that is for other providers. */
function refuseUnless(
  key: string,
  provider: string,
  takesIt: (descriptor: ProviderDescriptor) => unknown,
): void {
  const takers = [...descriptors].filter(([, descriptor]) => takesIt(descriptor)).map(([name]) => name);
  if (takers.includes(provider)) return;
  throw new UsageError(`--${flagOf(key)} is for ${takers.join(" and ")}, not for ${provider}.`);
}

function symbolsOf(
  settings: SourceSettings,
  descriptor: ProviderDescriptor | undefined,
  notices: string[],
): SubscribeRequest[] {
  const { title, markets, exampleSymbol, defaultSymbol } = descriptor ?? {};
  const names = Object.keys(markets ?? {});
  const market = names.length > 0
    ? markets![oneOf(`${title}'s market`, settings.market ?? names[0], names)]
    : undefined;
  const fallback = market?.defaultSymbol ?? defaultSymbol;
  const symbols = settings.symbols?.length ? settings.symbols : fallback && [fallback];
  if (!symbols) {
    throw new UsageError(
      `Name what to record with --symbol${exampleSymbol ? `, such as --symbol ${exampleSymbol}` : ""}.`,
    );
  }
  if (!settings.symbols?.length) notices.push(`No --symbol was given, so ${fallback} is recorded.`);
  return symbols.map((name) => {
    // Where the market names the venue, a slash belongs to the symbol: BTC/USDT, MXFA6/C6.
    const [, venue, symbol = name] = /^([^/]+)\/(.+)$/.exec(market ? "" : name) ?? [];
    return { venue, symbol, depthLevels: settings.depth };
  });
}

export function sourceOf(settings: SourceSettings, notices: string[]): RecordSource {
  const config = adapterConfigOf(settings);
  if (settings.depth && settings.streams?.includes("book") === false) {
    throw new UsageError("--depth is for the book, which --streams leaves out.");
  }
  return { ...config, symbols: symbolsOf(settings, descriptors.get(config.provider), notices) };
}

export function adapterConfigOf(settings: SourceSettings): AdapterConfig {
  const { provider, market } = settings;
  if (!provider) {
    throw new UsageError(`Name a provider with --provider: one of ${providerNames().join(", ")}.`);
  }
  const descriptor = descriptors.get(provider);
  // A provider without a descriptor is given whatever market was named.
  if (market && descriptor) refuseUnless("market", provider, ({ markets }) => markets);
  const own = ownSettings().filter(([key]) => settings[key] !== undefined);
  for (const [key, { isAcceptedByAll }] of own) {
    if (!isAcceptedByAll) refuseUnless(key, provider, (each) => each.settings?.[key]);
    const choices = descriptor?.settings?.[key]?.value;
    if (Array.isArray(choices)) oneOf(`--${flagOf(key)} for ${provider}`, String(settings[key]), choices);
  }
  return {
    ...Object.fromEntries(own.map(([key]) => [key, settings[key]])),
    provider,
    market,
    ...settings.streams && { streams: settings.streams },
    endpoint: settings.endpoint ?? descriptor?.defaultEndpoint,
    restEndpoint: settings.restEndpoint,
    credentials: { keyIdEnv: settings.keyEnv, secretEnv: settings.secretEnv },
    silenceTimeoutMs: settings.silenceTimeout,
  };
}
