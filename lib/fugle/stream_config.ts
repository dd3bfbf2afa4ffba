import { atLeast } from "./errors.ts";

/** Reconnection attempts before the client gives up. */
export const DEFAULT_MAX_ATTEMPTS = 5;
/** The wait before the first of them. */
export const DEFAULT_INITIAL_DELAY_MS = 1000;
/** The longest wait. */
export const DEFAULT_MAX_DELAY_MS = 60_000;
/** The least initial wait, which prevents a storm of connections. */
export const MIN_INITIAL_DELAY_MS = 100;
/** Whether silence ends a connection. */
export const DEFAULT_HEALTH_CHECK_ENABLED = true;
/** The server's 30 s between heartbeats, and 5 s to spare. */
export const DEFAULT_HEARTBEAT_TIMEOUT_MS = 35_000;
/** The least timeout. Below 30 s, a quiet connection to the live service counts as dead. */
export const MIN_HEARTBEAT_TIMEOUT_MS = 5000;
/** Messages that may wait to be received. */
export const DEFAULT_MESSAGE_BUFFER = 4096;
/** Connection events that may wait. */
export const DEFAULT_EVENT_BUFFER = 1024;

/** When to reconnect. The wait doubles with each attempt, and a success begins the count again. */
export interface ReconnectionConfig {
  /** True by default. */
  readonly enabled?: boolean;
  /** At least 1; `Infinity` never gives up. */
  readonly maxAttempts?: number;
  /** At least 100. */
  readonly initialDelayMs?: number;
  /** At least the initial delay. */
  readonly maxDelayMs?: number;
}

/** When silence means a dead connection. Any frame proves life, and no ping is sent. */
export interface HealthCheckConfig {
  /** True by default. */
  readonly enabled?: boolean;
  /** At least 5000. */
  readonly heartbeatTimeoutMs?: number;
}

export function checkReconnection(config: ReconnectionConfig = {}): Required<ReconnectionConfig> {
  const initialDelayMs = atLeast(
    "initialDelayMs",
    config.initialDelayMs ?? DEFAULT_INITIAL_DELAY_MS,
    MIN_INITIAL_DELAY_MS,
  );
  return {
    enabled: config.enabled ?? true,
    maxAttempts: atLeast("maxAttempts", config.maxAttempts ?? DEFAULT_MAX_ATTEMPTS, 1),
    initialDelayMs,
    maxDelayMs: atLeast("maxDelayMs", config.maxDelayMs ?? DEFAULT_MAX_DELAY_MS, initialDelayMs),
  };
}

/** The silence that ends a connection; Infinity when the check is off. */
export function checkHealthCheck(
  { enabled = DEFAULT_HEALTH_CHECK_ENABLED, heartbeatTimeoutMs }: HealthCheckConfig = {},
): number {
  const timeoutMs = atLeast(
    "heartbeatTimeoutMs",
    heartbeatTimeoutMs ?? DEFAULT_HEARTBEAT_TIMEOUT_MS,
    MIN_HEARTBEAT_TIMEOUT_MS,
  );
  return enabled ? timeoutMs : Infinity;
}
