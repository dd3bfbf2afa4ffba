import { backoffMs } from "../core/clock.ts";
import { messageOf, OrderflowError } from "../core/errors.ts";
import { isObject, type JsonObject, parseObject } from "../core/json.ts";
import { LinkFault } from "../net/faults.ts";
import { type Frame, type Network, SupervisedSocket } from "../net/socket.ts";
import { authFrame, type FugleAuth, withoutSecret } from "./auth.ts";
import { MarketDataError, type MarketDataErrorKind } from "./errors.ts";
import type { ReconnectionConfig } from "./stream_config.ts";
import type { ConnectionEvent, StreamMessage, Subscription } from "./stream_types.ts";
import { type Acknowledged, Subscriptions } from "./subscriptions.ts";

export interface SessionOptions {
  readonly url: string;
  readonly auth: FugleAuth;
  readonly reconnection: Required<ReconnectionConfig>;
  /** A recorder must come back whatever the close code. */
  readonly reconnectsAfterNormalClose?: boolean;
  readonly heartbeatTimeoutMs: number;
  readonly connectTimeoutMs?: number;
  readonly authTimeoutMs?: number;
  readonly onMessage: (message: StreamMessage) => void;
  readonly onEvent: (event: ConnectionEvent) => void;
  /** Hears why an attempt to reconnect has failed. By default that is an `error` event. */
  readonly onFailedAttempt?: (error: MarketDataError) => void;
}

const REJECTED = 1000;
const INVALID_REQUEST = 1003;
const NORMAL_CLOSE = 1000;
const LIMIT_WORDS = /maximum number of connections/i;
const FAULT_KINDS: Record<LinkFault["kind"], MarketDataErrorKind> = {
  refused: "ConnectionError",
  closed: "ConnectionError",
  timeout: "TimeoutError",
  silence: "HeartbeatTimeout",
  oversized: "WebSocketError",
  unsupported: "ConfigError",
};

/** A `data` or `snapshot` frame, with the subscribed names that it answers. */
export function dataMessageOf(frame: JsonObject, subscriptions: Subscriptions): StreamMessage {
  const { event, data, channel } = frame;
  if (!isObject(data) || typeof channel !== "string") {
    throw new OrderflowError("it has no data or no channel");
  }
  const id = typeof frame.id === "string" ? frame.id : "";
  return {
    event,
    channel,
    id,
    symbols: subscriptions.namesFor(id, data.symbol),
    data,
  } as unknown as StreamMessage;
}

export function acknowledgementsIn(frame: JsonObject): Acknowledged[] {
  const list: unknown[] = [frame.data ?? frame].flat();
  const isSound = (item: unknown): item is Acknowledged =>
    isObject(item) && typeof item.id === "string" &&
    (frame.event === "unsubscribed" || typeof item.symbol === "string");
  if (!list.every(isSound)) throw new OrderflowError("an acknowledgement has no id or no symbol");
  return list;
}

/** Fugle's stream protocol on the supervised socket: login, subscriptions, and which closes are final. */
export class StreamSession {
  readonly socket: SupervisedSocket;
  readonly subscriptions = new Subscriptions();
  readonly #options: SessionOptions;
  readonly #random: () => number;
  /** What the server said during this login, which explains the close that follows. */
  #loginError: string | undefined;

  constructor(options: SessionOptions, network: Network) {
    const { onEvent, url } = this.#options = options;
    this.#random = () => network.random?.() ?? Math.random();
    const login = authFrame(options.auth);
    this.socket = new SupervisedSocket({
      url: () => {
        this.#loginError = undefined;
        onEvent({ type: "connecting" });
        return url;
      },
      onOpen: () => {
        onEvent({ type: "connected" });
        this.socket.send(login);
      },
      onUp: () => {
        onEvent({ type: "authenticated" });
        this.#sendAll(this.subscriptions.restart());
      },
      onFrame: (frame) => this.#onFrame(frame),
      onDown: (fault) => {
        const error = this.#errorOf(fault);
        if (error.kind === "HeartbeatTimeout") onEvent({ type: "heartbeatTimeout" });
        onEvent({ type: "disconnected", error });
      },
      onFailedAttempt: (fault) => {
        const error = this.#errorOf(fault);
        if (options.onFailedAttempt) options.onFailedAttempt(error);
        // A rejected credential is final, and `reconnectFailed` tells of it.
        else if (error.kind !== "AuthError") onEvent({ type: "error", error });
      },
      retryDelayMs: (attempt, fault) => this.#retryDelayMs(attempt, this.#errorOf(fault)),
      onGiveUp: (fault) => {
        const error = this.#errorOf(fault);
        const attempts = this.socket.attempt - 1;
        const isExhausted = error.kind !== "AuthError" && attempts >= options.reconnection.maxAttempts;
        const message = `Gave up after ${attempts} attempts to reconnect. ${error.message}`;
        onEvent({
          type: "reconnectFailed",
          error: isExhausted ? new MarketDataError("ReconnectFailed", message) : error,
        });
      },
      deadAfterMs: options.heartbeatTimeoutMs,
      connectTimeoutMs: options.connectTimeoutMs ?? 30_000,
      handshakeTimeoutMs: options.authTimeoutMs ?? 10_000,
      // A recorder never gives up, so it must not come straight back to a server that keeps closing.
      stableAfterMs: options.reconnectsAfterNormalClose ? 30_000 : 0,
      closeTimeoutMs: 5000,
    }, network);
  }

  connect(): Promise<void> {
    return this.socket.connect().catch((fault) => Promise.reject(this.#errorOf(fault)));
  }

  /** While the link is down this only notes the wish; the next login sends it. */
  subscribe(subscriptions: readonly Subscription[]): void {
    this.#sendAll(this.subscriptions.add(subscriptions));
  }

  unsubscribe(subscriptions: readonly Subscription[]): void {
    this.#sendAll(this.subscriptions.remove(subscriptions));
  }

  /** Nothing but the login may be sent before the server has accepted it. */
  send(frame: JsonObject): void {
    if (this.socket.isUp) this.socket.send(JSON.stringify(frame));
  }

  close(): Promise<void> {
    this.subscriptions.clear();
    return this.socket.close();
  }

  #sendAll(frames: readonly JsonObject[]): void {
    for (const frame of frames) this.send(frame);
  }

  #retryDelayMs(attempt: number, error: MarketDataError): number | undefined {
    const { reconnection: { enabled, maxAttempts, initialDelayMs, maxDelayMs }, reconnectsAfterNormalClose } =
      this.#options;
    const isFinal = error.kind === "AuthError" ||
      (error.closeCode === NORMAL_CLOSE && !reconnectsAfterNormalClose);
    if (!enabled || isFinal || attempt > maxAttempts) return undefined;
    const delayMs = Math.min(
      maxDelayMs,
      backoffMs(attempt, initialDelayMs, maxDelayMs) * (1 + this.#random() / 2),
    );
    this.#options.onEvent({ type: "reconnecting", attempt, delayMs });
    return delayMs;
  }

  #errorOf(fault: Error): MarketDataError {
    if (fault instanceof MarketDataError) return fault;
    const { kind, closeCode, reason } = fault as LinkFault;
    const { auth } = this.#options;
    const text = withoutSecret(
      fault.message + (this.#loginError ? `, after the server said: ${this.#loginError}` : ""),
      auth,
    );
    const isLimit = closeCode === 1013 || LIMIT_WORDS.test(text);
    const cure = isLimit
      ? " Close another connection with this key."
      : kind === "refused"
      ? " Check the network, or the address."
      : "";
    const details = { closeCode, closeReason: reason && withoutSecret(reason, auth) };
    const error = new MarketDataError(
      isLimit ? "ConnectionLimit" : FAULT_KINDS[kind],
      `Fugle's stream failed: ${text}.${cure}`,
      details,
    );
    // What the server said, and not how the link then ended, is the cause of a refused login.
    if (!this.#loginError) error.cause = fault;
    return error;
  }

  #onFrame(frame: Frame): void {
    let message: StreamMessage | undefined;
    try {
      message = this.#read(parseObject(typeof frame === "string" ? frame : new TextDecoder().decode(frame)));
    } catch (cause) {
      const error = new MarketDataError(
        "DeserializationError",
        `A frame from Fugle cannot be read: ${messageOf(cause)}.`,
      );
      this.#options.onEvent({ type: "error", error });
    }
    if (message) this.#options.onMessage(message);
  }

  #read(frame: JsonObject): StreamMessage | undefined {
    const { event, data } = frame;
    const fields = isObject(data) ? data : {};
    switch (event) {
      case "authenticated":
        return void this.socket.ready();
      case "error":
        return this.#onError(frame.code ?? fields.code, fields.message ?? frame.message);
      case "data":
      case "snapshot":
        return dataMessageOf(frame, this.subscriptions);
      case "subscribed":
      case "subscriptions":
      case "unsubscribed":
        return this.#onList(event, acknowledgementsIn(frame));
      case "heartbeat":
      case "pong":
        return { event, data: fields };
    }
    if (typeof event !== "string") throw new OrderflowError("it names no event");
  }

  #onList(event: "subscribed" | "subscriptions" | "unsubscribed", list: Acknowledged[]): StreamMessage {
    if (event !== "subscribed") return { event, data: list };
    const { named, frames } = this.subscriptions.acknowledge(list);
    this.#sendAll(frames);
    return { event, data: named };
  }

  #onError(code: unknown, said: unknown): StreamMessage | undefined {
    const message = withoutSecret(typeof said === "string" ? said : "no reason given", this.#options.auth);
    if (code === REJECTED || message === "Invalid authentication credentials") {
      return void this.socket.fail(
        new MarketDataError("AuthError", `Fugle rejected the credential (${message}). Check the key.`),
      );
    }
    // After the login, error 1001 has the same words and means the limit of subscriptions.
    if (LIMIT_WORDS.test(message) && (code === INVALID_REQUEST || !this.socket.isUp)) {
      if (this.socket.isUp) this.#options.onMessage({ event: "error", code: INVALID_REQUEST, message });
      return void this.socket.fail(new LinkFault("closed", `the server said: ${message}`));
    }
    if (this.socket.isUp) {
      this.subscriptions.doubtUnanswered();
      return { event: "error", code: typeof code === "number" ? code : undefined, message };
    }
    this.#loginError = message;
  }
}
