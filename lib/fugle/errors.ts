import { OrderflowError } from "../core/errors.ts";

/** The numeric code of each kind of error, as in Fugle's own SDK. */
export const ERROR_CODES = {
  InvalidSymbol: 1001,
  DeserializationError: 1002,
  RuntimeError: 1003,
  ConfigError: 1004,
  InvalidParameter: 1005,
  ConnectionError: 2001,
  AuthError: 2002,
  ApiError: 2003,
  ClientClosed: 2010,
  ConnectionLimit: 2012,
  TimeoutError: 3001,
  WebSocketError: 3002,
  HeartbeatTimeout: 3003,
  ReconnectFailed: 3005,
  Other: 9999,
} as const;

/** The name of an error code. */
export type MarketDataErrorKind = keyof typeof ERROR_CODES;

/** What the `X-RateLimit-*` and `Retry-After` headers said. */
export interface RateLimit {
  /** Calls allowed in a minute. */
  readonly limit?: number;
  /** Calls left in this one. */
  readonly remaining?: number;
  /** When the count begins again, in Unix milliseconds. */
  readonly resetAtMs?: number;
  /** Sent with successes too, so it does not mean throttling by itself. */
  readonly retryAfterMs?: number;
}

/** What is known of a failure beside its kind. */
export interface ErrorDetails {
  /** The HTTP status. */
  readonly status?: number;
  /** The start of the HTTP body. */
  readonly body?: string;
  /** The rate-limit headers. */
  readonly rateLimit?: RateLimit;
  /** The WebSocket close code. */
  readonly closeCode?: number;
  /** The WebSocket close reason. */
  readonly closeReason?: string;
}

/** Any failure of the Fugle SDK. It never holds a credential. */
export class MarketDataError extends OrderflowError implements ErrorDetails {
  /** The name of the error's class. */
  override name = "MarketDataError";
  /** What failed. */
  readonly kind: MarketDataErrorKind;
  /** The kind's number in `ERROR_CODES`. */
  readonly code: number;
  /** The HTTP status. */
  declare readonly status?: number;
  /** The start of the HTTP body. */
  declare readonly body?: string;
  /** The rate-limit headers. */
  declare readonly rateLimit?: RateLimit;
  /** The WebSocket close code. */
  declare readonly closeCode?: number;
  /** The WebSocket close reason. */
  declare readonly closeReason?: string;

  /** Takes the finished message. */
  constructor(kind: MarketDataErrorKind, message: string, details: ErrorDetails = {}) {
    super(message);
    this.kind = kind;
    this.code = ERROR_CODES[kind];
    Object.assign(this, details);
  }

  /** Whether the same call may work later. */
  get isRetryable(): boolean {
    if (this.kind === "ApiError") return this.status === 429 || (this.status ?? 0) >= 500;
    return ["ConnectionError", "TimeoutError", "WebSocketError", "HeartbeatTimeout", "ConnectionLimit"]
      .includes(this.kind);
  }

  /** The least wait before it may; undefined if it is not retryable. */
  get retryAfterMs(): number | undefined {
    if (!this.isRetryable) return undefined;
    return this.rateLimit?.retryAfterMs ?? (this.status === 429 ? 60_000 : 0);
  }
}

/** Throws a `ConfigError` unless `value` is a number of at least `least`. */
export function atLeast(name: string, value: number, least: number): number {
  if (typeof value === "number" && value >= least) return value;
  throw new MarketDataError("ConfigError", `${name} is ${value}; it must be ${least} or more.`);
}
