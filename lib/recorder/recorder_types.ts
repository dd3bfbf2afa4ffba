import type {
  AdapterConfig,
  AdapterHealth,
  MarketDataAdapter,
  SubscribeRequest,
} from "../adapters/contract.ts";
import type { WriteOptions } from "../persist/internal.ts";
import type { CircuitBreakerPolicy } from "./circuit_breaker.ts";
import type { SymbolStats } from "./symbol_recording.ts";

/** One provider and its symbols. */
export interface RecordSource extends Omit<AdapterConfig, "onWarning"> {
  /** What to record; a string is a symbol on the provider's own venue. A pattern such as `*USDT` takes every trading match. */
  readonly symbols: readonly (string | SubscribeRequest)[];
  /** An adapter to use in place of the factory's. The recorder connects and closes it. */
  readonly adapter?: MarketDataAdapter;
}

/** One line of the recorder's log. */
export interface LogEntry {
  /** How much it matters. */
  readonly level: "info" | "warning" | "error";
  /** A sentence for people. */
  readonly message: string;
  /** The provider that it is about. */
  readonly provider?: string;
}

/** What to record, and how. */
export interface RecorderOptions extends Omit<WriteOptions, "onWarning"> {
  /** The store's folder. */
  readonly root: string;
  /** The providers, which run side by side. */
  readonly sources: readonly RecordSource[];
  /** Stops this long after recording has begun; without it, only the signal stops the run. */
  readonly durationMs?: number;
  /** With `false`, a bad symbol or a provider that cannot start leaves the others running, and `run` rejects at its end. */
  readonly strict?: boolean;
  /** Keeps trying to connect, and waits for symbols that are not listed yet. */
  readonly wait?: boolean;
  /** Also keeps what each venue sent, under `.frames` in the store, for `import`. Built-in providers only. */
  readonly keepFrames?: boolean;
  /** Off by default. */
  readonly circuitBreaker?: CircuitBreakerPolicy;
  /** Serves `/metrics` and `/healthz` at `PORT` on loopback, or at `HOST:PORT`. */
  readonly metrics?: number | string;
  /** Hears the log. By default warnings and errors go to `console.warn`. */
  readonly onLog?: (entry: LogEntry) => void;
}

/** One provider's health, with its circuit breaker. */
export interface SourceHealth extends AdapterHealth {
  /** The provider's name. */
  readonly provider: string;
  /** Polls that have failed in a row. */
  readonly pollFailures: number;
  /** Whether the circuit breaker is open. */
  readonly circuitOpen: boolean;
  /** The names and patterns that were asked for and give nothing, if there are any. */
  readonly missing?: readonly string[];
}

/** The state of a whole recording. */
export interface RecorderHealth {
  /** Whether every provider is connected, every stream is being covered, and no circuit is open. */
  readonly healthy: boolean;
  /** Each provider, in the order given. */
  readonly sources: readonly SourceHealth[];
  /** What this run has stored. */
  readonly symbols: readonly SymbolStats[];
  /** How often the wall clock has stepped by a second or more. */
  readonly clockSteps: number;
  /** How often the process has stood still. */
  readonly freezes: number;
  /** The free space on the store's disk, where the runtime tells it. */
  readonly freeBytes?: number;
}
