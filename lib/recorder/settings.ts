import { marketOf } from "../adapters/binance/markets.ts";
import type { SubscribeRequest } from "../adapters/contract.ts";
import { providerNames } from "../adapters/factory.ts";
import { quote, UsageError } from "../core/errors.ts";
import { oneOf } from "../core/suggest.ts";
import { parseDuration, parseSize } from "../core/units.ts";
import { parseListenAddress } from "../host/http.ts";
import { parseRotation } from "../persist/write/rotation.ts";
import type { RecorderOptions, RecordSource } from "./recorder_types.ts";

// The recorder's settings as people type them. Flags and the config file share these readers.

const text = (typed: string): string => typed.trim();

function count(typed: string): number {
  if (/^\s*[1-9]\d{0,8}\s*$/.test(typed)) return Number(typed);
  throw new UsageError(`${quote(typed)} is not a whole number above 0.`);
}

function positive(read: (typed: string) => number): (typed: string) => number {
  return (typed) => {
    if (read(typed) > 0) return read(typed);
    throw new UsageError(`${quote(typed)} must be more than 0.`);
  };
}

export const SOURCE_READERS = {
  provider: (typed: string): string => oneOf("The provider", typed.trim(), providerNames()),
  symbols: (typed: string): string[] => typed.split(/[,\s]+/).filter(Boolean),
  market: text,
  endpoint: text,
  restEndpoint: text,
  keyEnv: text,
  secretEnv: text,
  appName: text,
  depth: count,
  bookBy: (typed: string): "price" | "level" => oneOf("It", typed.trim(), ["price", "level"]),
  silenceTimeout: positive(parseDuration),
  dropConcurrentSession: (typed: string): boolean => oneOf("It", typed, ["true", "false"]) === "true",
};

export const RUN_READERS = {
  root: text,
  duration: positive(parseDuration),
  rotate: parseRotation,
  maxBytes: parseSize,
  maxAge: parseDuration,
  fsync: parseDuration,
  metrics: (typed: string): string => (parseListenAddress(typed), typed.trim()),
  log: (typed: string): "text" | "json" => oneOf("The log", typed, ["text", "json"]),
  breakerFailures: count,
  breakerCooldown: parseDuration,
};

type Read<Readers extends Record<string, (typed: string) => unknown>> = {
  [Key in keyof Readers]?: ReturnType<Readers[Key]>;
};
export type SourceSettings = Read<typeof SOURCE_READERS>;
export type RunSettings = Read<typeof RUN_READERS>;

export interface Settings {
  readonly run: RunSettings;
  readonly sources: readonly SourceSettings[];
}

/** Flags beat the file. `--provider` picks among its providers; the other source flags need that to leave one. */
export function mergeSettings(file: Settings, run: RunSettings, source: SourceSettings): Settings {
  const chosen = file.sources.filter(({ provider }) => provider === (source.provider ?? provider));
  if (chosen.length > 1 && Object.keys(source).some((key) => key !== "provider")) {
    throw new UsageError(
      "The config file has several providers, so it is unclear which one the flags mean; choose one with --provider.",
    );
  }
  return {
    run: { ...file.run, ...run },
    sources: (chosen.length > 0 ? chosen : [{}]).map((entry) => ({ ...entry, ...source })),
  };
}

function sourceOf(settings: SourceSettings, notices: string[]): RecordSource {
  const { provider, market, depth: depthLevels } = settings;
  if (!provider) {
    throw new UsageError(`Name a provider with --provider: one of ${providerNames().join(", ")}.`);
  }
  if (market && ["cqg", "rithmic", "mock"].includes(provider)) {
    throw new UsageError(`--market is for binance and fugle, not for ${provider}.`);
  }
  if (settings.bookBy && provider !== "rithmic") {
    throw new UsageError(`--book-by is for rithmic, not for ${provider}.`);
  }
  const fallback = provider === "binance"
    ? marketOf(market).defaultSymbol
    : provider === "mock"
    ? "DEMO"
    : undefined;
  const names = settings.symbols?.length ? settings.symbols : fallback && [fallback];
  if (!names) {
    const examples: Record<string, string> = { fugle: "2330", cqg: "EP", rithmic: "CME/ESM6" };
    throw new UsageError(
      `Name what to record with --symbol${
        provider in examples ? `, such as --symbol ${examples[provider]}` : ""
      }.`,
    );
  }
  if (!settings.symbols?.length) notices.push(`No --symbol was given, so ${fallback} is recorded.`);
  const symbols = names.map((name): SubscribeRequest => {
    // On these two, a slash belongs to the symbol: BTC/USDT, MXFA6/C6.
    const [, venue, symbol] = /^([^/]+)\/(.+)$/.exec(["binance", "fugle"].includes(provider) ? "" : name) ??
      [];
    return { venue, symbol: symbol ?? name, depthLevels };
  });
  return {
    provider,
    market,
    symbols,
    endpoint: settings.endpoint ?? (provider === "mock" ? "mock://market" : undefined),
    restEndpoint: settings.restEndpoint,
    credentials: { keyIdEnv: settings.keyEnv, secretEnv: settings.secretEnv },
    appName: settings.appName,
    bookBy: settings.bookBy,
    silenceTimeoutMs: settings.silenceTimeout,
    dropConcurrentSession: settings.dropConcurrentSession,
  };
}

/** The recorder's options, and a sentence for each default that was filled in. */
export function optionsOf({ run, sources }: Settings): { options: RecorderOptions; notices: string[] } {
  const notices: string[] = [];
  const options: RecorderOptions = {
    root: run.root || "data",
    sources: sources.map((source) => sourceOf(source, notices)),
    durationMs: run.duration,
    rotation: run.rotate,
    retention: run.maxBytes || run.maxAge ? { maxTotalBytes: run.maxBytes, maxAgeMs: run.maxAge } : undefined,
    syncIntervalMs: run.fsync,
    metrics: run.metrics,
    circuitBreaker: run.breakerFailures
      ? { failures: run.breakerFailures, cooldownMs: run.breakerCooldown ?? 5000 }
      : undefined,
  };
  return { options, notices };
}
