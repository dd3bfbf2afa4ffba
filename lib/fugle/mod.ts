/**
 * An SDK for Fugle's market data: Taiwan stocks, futures and options, by REST and WebSocket.
 * It has not been run against the live service.
 *
 * @module
 */
export { DEFAULT_REST_BASE_URL, DEFAULT_STREAM_BASE_URL, type Product } from "./addresses.ts";
export type * from "./api_types.ts";
export { authFromEnvironment, type FugleAuth } from "./auth.ts";
export {
  ERROR_CODES,
  type ErrorDetails,
  MarketDataError,
  type MarketDataErrorKind,
  type RateLimit,
} from "./errors.ts";
export type * from "./history_types.ts";
export type * from "./intraday_types.ts";
export { RestClient, type RestOptions } from "./rest_client.ts";
export { type RetryOptions, RetryPolicy } from "./retry.ts";
export {
  type ChannelsOf,
  type StreamOptions,
  type StreamRequest,
  WebSocketClient,
  WebSocketFactory,
} from "./stream_client.ts";
export {
  DEFAULT_EVENT_BUFFER,
  DEFAULT_HEALTH_CHECK_ENABLED,
  DEFAULT_HEARTBEAT_TIMEOUT_MS,
  DEFAULT_INITIAL_DELAY_MS,
  DEFAULT_MAX_ATTEMPTS,
  DEFAULT_MAX_DELAY_MS,
  DEFAULT_MESSAGE_BUFFER,
  type HealthCheckConfig,
  MIN_HEARTBEAT_TIMEOUT_MS,
  MIN_INITIAL_DELAY_MS,
  type ReconnectionConfig,
} from "./stream_config.ts";
export type * from "./stream_types.ts";
