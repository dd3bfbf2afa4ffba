import { OrderflowError, sentence } from "../core/errors.ts";
import type { Gap, MarketEvent, StreamName, SymbolId } from "../core/events.ts";

/** The names of the environment variables that hold a login; never the secrets themselves. */
export interface CredentialsRef {
  /** Holds the user name or API key. */
  readonly keyIdEnv?: string;
  /** Holds the password. */
  readonly secretEnv?: string;
}

/** Chooses and sets up a provider; docs/providers.md says what each one takes. */
export interface AdapterConfig {
  /** A `ProviderKind`, or the name of a registered provider. */
  readonly provider: string;
  /** Binance: `spot`, `usdm`, `coinm`, `us`. Fugle: `stock`, `futopt`, `oddlot`, `afterhours`. */
  readonly market?: string;
  /** The WebSocket address. */
  readonly endpoint?: string;
  /** The REST address, for Binance and Fugle. */
  readonly restEndpoint?: string;
  /** Where the login is. */
  readonly credentials?: CredentialsRef;
  /** The client's name, for CQG and Rithmic; `orderflow` by default. */
  readonly appName?: string;
  /** Lets a CQG logon end the same user's other session. */
  readonly dropConcurrentSession?: boolean;
  /** For Rithmic: whether the bridge's book events name a `price`, the default, or replace a `level`. */
  readonly bookBy?: "price" | "level";
  /** The streams that are wanted; both by default. */
  readonly streams?: readonly StreamName[];
  /** How long without a sign of life means a dead connection. Each provider has its own default. */
  readonly silenceTimeoutMs?: number;
  /** Events that may wait for `poll`; beyond that, an `overload` gap. 500,000 by default. */
  readonly queueLimit?: number;
  /** Hears of reconnections, resyncs and other things that an operator should know. */
  readonly onWarning?: (message: string) => void;
}

/** Asks for one symbol's book and trades. */
export interface SubscribeRequest {
  /** The provider's own venue by default. */
  readonly venue?: string;
  /** The instrument. */
  readonly symbol: string;
  /** The levels wanted. It is advice, which each provider follows as it can; 0 unsubscribes. */
  readonly depthLevels?: number;
}

/** The state of an adapter's connection. */
export interface AdapterHealth {
  /** Whether the session is up. */
  readonly connected: boolean;
  /** Whether it is reconnecting, resyncing, lagging, or losing data. */
  readonly degraded: boolean;
  /** Whether it has given up, as after a rejected login. */
  readonly failed?: boolean;
  /** Set while the venue turns away each attempt to reconnect, or has been out of reach for a minute. */
  readonly lockedOut?: boolean;
  /** The symbols that the venue refuses at present, if there are any. */
  readonly refused?: readonly string[];
  /** The latest failure, for people. */
  readonly lastError?: string;
  /** `key=value` pairs joined by `;`, for logs and dashboards. */
  readonly protocolInfo?: string;
  /** Messages that could not be used. */
  readonly rejectedMessages?: number;
  /** For each socket, how much later its frames arrive than they did at best, in milliseconds. */
  readonly lagsMs?: readonly number[];
}

/**
 * What a venue's status means. `pending` is not open yet, and `paused` is halted. `closed` may be
 * delisted or may open again, and `expired` is over for good.
 */
export type InstrumentState = "trading" | "pending" | "paused" | "closed" | "expired";

/** One entry in a venue's list. */
export interface Instrument {
  /** The name to record it by. */
  readonly symbol: string;
  /** The venue's own word, such as `TRADING` or `BREAK`. */
  readonly status: string;
  /** What that means. */
  readonly state: InstrumentState;
  /** The step of its prices as an exact decimal, where the venue states one. */
  readonly tick?: string;
  /** The step of its sizes. */
  readonly step?: string;
  /** What else the venue calls it. */
  readonly name?: string;
}

/** What a provider implements. */
export interface MarketDataAdapter {
  /** Opens the session. Calling it again changes nothing. */
  connect(): Promise<void>;
  /** Starts or refreshes one symbol, and returns the name that its events carry. */
  subscribe(request: SubscribeRequest): Promise<SymbolId>;
  /** Stops one symbol. */
  unsubscribe(id: SymbolId): Promise<void>;
  /** Takes the waiting events; a message may go on in the next poll. With none waiting and no connection, it throws `Disconnected`. */
  poll(): MarketEvent[];
  /** Takes the gaps that have ended among the events polled so far. */
  pollGaps?(): Gap[];
  /** Asks the venue for its instruments, connected or not. With `names`, the answer may lack the others. */
  listInstruments?(names?: readonly string[]): Promise<Instrument[]>;
  /** Reports the state without changing it. */
  health(): AdapterHealth;
  /** Ends the session, and leaves no timer or socket behind. */
  close(): Promise<void>;
}

/** An adapter from the factory. Iterating it waits through reconnections, and ends when it is closed. */
export interface Adapter extends MarketDataAdapter, AsyncIterable<MarketEvent>, AsyncDisposable {
  /** Takes the gaps that have ended among the events polled so far. */
  pollGaps(): Gap[];
}

/** Why an adapter call failed. `Other` is a refusal or fault of the venue. */
export type AdapterErrorKind = "Disconnected" | "NotConfigured" | "FeatureDisabled" | "Other";

/** An adapter call failed. */
export class AdapterError extends OrderflowError {
  /** The name of the error's class. */
  override name = "AdapterError";
  /** Why. */
  readonly kind: AdapterErrorKind;

  /** Set if the same call may work later: the least wait, which is 0 unless the venue named one. */
  readonly retryAfterMs: number | undefined;

  /** Takes the finished message. */
  constructor(kind: AdapterErrorKind, message: string, options?: ErrorOptions & { retryAfterMs?: number }) {
    super(message, options);
    this.kind = kind;
    this.retryAfterMs = options?.retryAfterMs ?? (kind === "Disconnected" ? 0 : undefined);
  }
}

/** The venue has no such symbol, or no longer has it. */
export class UnlistedSymbol extends AdapterError {
  constructor(message: string) {
    super("Other", sentence(message));
  }
}

export function disconnected(lastError?: string): AdapterError {
  return new AdapterError(
    "Disconnected",
    `The adapter is not connected${lastError ? `: ${lastError}` : "; call connect() first."}`,
  );
}
