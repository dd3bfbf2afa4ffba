/**
 * Records live providers into a store.
 *
 * @module
 */
export type { CircuitBreakerPolicy } from "./circuit_breaker.ts";
export { readRecorderConfig } from "./config_file.ts";
export { Recorder } from "./recorder.ts";
export type {
  LogEntry,
  RecorderHealth,
  RecorderOptions,
  RecordSource,
  SourceHealth,
} from "./recorder_types.ts";
export type { StreamState, SymbolStats } from "./symbol_recording.ts";
