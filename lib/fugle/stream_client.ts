import { systemClock } from "../core/clock.ts";
import { quote } from "../core/errors.ts";
import { systemNetwork } from "../net/socket.ts";
import { type Product, streamUrl } from "./addresses.ts";
import { authFromEnvironment, type FugleAuth, secretOf } from "./auth.ts";
import { BoundedQueue } from "./bounded_queue.ts";
import { atLeast, MarketDataError } from "./errors.ts";
import {
  checkHealthCheck,
  checkReconnection,
  DEFAULT_EVENT_BUFFER,
  DEFAULT_MESSAGE_BUFFER,
  type HealthCheckConfig,
  type ReconnectionConfig,
} from "./stream_config.ts";
import { StreamSession } from "./stream_session.ts";
import type {
  Channel,
  ConnectionEvent,
  FutoptChannels,
  StockChannels,
  StreamMessage,
  Subscription,
} from "./stream_types.ts";

/** How to stream from Fugle. */
export interface StreamOptions {
  /** The credential; from the environment by default. */
  readonly auth?: FugleAuth;
  /** Host and prefix, without the version. It has no effect on REST. */
  readonly baseUrl?: string;
  /** `v1.1`, the default, adds trial matches to futopt's trades and books. */
  readonly futoptVersion?: "v1.0" | "v1.1";
  /** When to reconnect. */
  readonly reconnection?: ReconnectionConfig;
  /** When silence means a dead connection. */
  readonly healthCheck?: HealthCheckConfig;
  /** For the socket to open; 30,000 by default. */
  readonly connectTimeoutMs?: number;
  /** For the verdict on the credential; 10,000 by default. */
  readonly authTimeoutMs?: number;
  /** Messages that may wait; newer ones are dropped and counted. */
  readonly messageBuffer?: number;
  /** Connection events that may wait; newer ones are dropped and counted. */
  readonly eventBuffer?: number;
}

/** The channels of a product. */
export type ChannelsOf<P extends Product> = P extends "stock" ? StockChannels : FutoptChannels;

/** One channel for one symbol, or for several in one frame. */
export type StreamRequest<P extends Product> =
  & { readonly channel: keyof ChannelsOf<P> & Channel }
  & ({ readonly symbol: string } | { readonly symbols: readonly string[] })
  & (P extends "stock" ? { readonly intradayOddLot?: boolean } : { readonly afterHours?: boolean });

const CHANNELS: Record<Product, Channel[]> = {
  stock: ["trades", "books", "candles", "aggregates", "indices"],
  futopt: ["trades", "books", "candles", "aggregates"],
};

/** A live stream of one product. It logs in, reconnects and subscribes again by itself. */
export class WebSocketClient<P extends Product = Product>
  implements AsyncIterable<StreamMessage<ChannelsOf<P>>> {
  /** `stock` or `futopt`. */
  readonly product: P;
  /** The whole address. */
  readonly url: string;
  readonly #session: StreamSession;
  readonly #messages: BoundedQueue<StreamMessage>;
  readonly #events: BoundedQueue<ConnectionEvent>;
  /** Why the stream ended, unless `disconnect` ended it. */
  #failure: MarketDataError | undefined;
  #isClosed = false;
  #dropsReported = 0;
  #dropsReportedAt = -Infinity;

  /** Throws a `ConfigError` on a missing credential or a wrong setting. */
  constructor(product: P, options: StreamOptions = {}) {
    this.product = product;
    this.url = streamUrl(product, options.baseUrl, options.futoptVersion);
    this.#messages = new BoundedQueue(
      atLeast("messageBuffer", options.messageBuffer ?? DEFAULT_MESSAGE_BUFFER, 1),
    );
    this.#events = new BoundedQueue(atLeast("eventBuffer", options.eventBuffer ?? DEFAULT_EVENT_BUFFER, 1));
    this.#session = new StreamSession({
      url: this.url,
      auth: options.auth ?? authFromEnvironment(),
      reconnection: checkReconnection(options.reconnection),
      heartbeatTimeoutMs: checkHealthCheck(options.healthCheck),
      connectTimeoutMs: options.connectTimeoutMs,
      authTimeoutMs: options.authTimeoutMs,
      onMessage: (message) => this.#messages.push(message) || this.#reportDrops(1000),
      onEvent: (event) => this.#onEvent(event),
    }, systemNetwork);
  }

  /** Whether the link is up and logged in. */
  get isConnected(): boolean {
    return this.#session.socket.isUp;
  }

  /** Messages dropped from a full queue, over the client's life. */
  get messagesDropped(): number {
    return this.#messages.dropped;
  }

  /** Connection events dropped from a full queue, over the client's life. */
  get eventsDropped(): number {
    return this.#events.dropped;
  }

  /** What is subscribed; the id is there once the server has acknowledged it. */
  get subscriptions(): (Subscription & { readonly id?: string })[] {
    return this.#session.subscriptions.list();
  }

  /** Connects and logs in. A failure here is not retried. Calling it again changes nothing. */
  async connect(): Promise<void> {
    this.#end(false);
    await this.#session.connect().catch((error) => {
      this.#end(true, error);
      throw error;
    });
  }

  /** Subscribes now, or at the next login. The acknowledgement arrives as a `subscribed` message. */
  subscribe(request: StreamRequest<P>): void {
    this.#session.subscribe(this.#subscriptionsOf(request));
  }

  /** Unsubscribes what was asked for, or the server's ids. It may come before the acknowledgement. */
  unsubscribe(
    request: StreamRequest<P> | { readonly id: string } | { readonly ids: readonly string[] },
  ): void {
    if ("channel" in request) return this.#session.unsubscribe(this.#subscriptionsOf(request));
    const ids = "id" in request ? [request.id] : request.ids;
    this.#session.unsubscribe(this.subscriptions.filter(({ id }) => id !== undefined && ids.includes(id)));
  }

  /** Asks for a `pong` message, which echoes `state`. */
  ping(state?: string): void {
    this.#sendNow({ event: "ping", data: { state } });
  }

  /** Asks for the server's own list, which arrives as a `subscriptions` message. */
  requestSubscriptions(): void {
    this.#sendNow({ event: "subscriptions" });
  }

  /** The next message, or undefined after the timeout. Throws once the stream has ended and is drained. */
  async receive(
    options: { readonly timeoutMs?: number; readonly signal?: AbortSignal } = {},
  ): Promise<StreamMessage<ChannelsOf<P>> | undefined> {
    const message = await this.#messages.take(options.timeoutMs, options.signal);
    if (message === undefined && this.#messages.isDrained) throw this.#failure ?? closed();
    return message as StreamMessage<ChannelsOf<P>> | undefined;
  }

  /** Every message until `disconnect` or a normal close. Any other end is thrown. */
  async *[Symbol.asyncIterator](): AsyncGenerator<StreamMessage<ChannelsOf<P>>> {
    for (let message; (message = await this.#messages.take());) yield message as StreamMessage<ChannelsOf<P>>;
    if (this.#failure && this.#failure.closeCode !== 1000) throw this.#failure;
  }

  /** The connection's events, until the stream ends. A full message queue never costs one. */
  async *events(): AsyncGenerator<ConnectionEvent> {
    for (let event; (event = await this.#events.take());) yield event;
  }

  /** Closes the link, forgets the subscriptions and cancels any reconnection. Waiting messages can still be read. */
  async disconnect(): Promise<void> {
    if (this.#session.socket.isActive) this.#onEvent({ type: "disconnected" });
    this.#end(true, this.#failure);
    await this.#session.close();
  }

  /** The same as `disconnect`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.disconnect();
  }

  #end(isClosed: boolean, failure?: MarketDataError): void {
    this.#isClosed = isClosed;
    this.#failure = failure;
    this.#messages.setEnded(isClosed);
    this.#events.setEnded(isClosed);
  }

  #onEvent(event: ConnectionEvent): void {
    if (event.type === "disconnected") this.#reportDrops(0);
    this.#events.push(event);
    if (event.type === "reconnectFailed") this.#end(true, event.error);
  }

  #reportDrops(spacingMs: number): void {
    const total = this.#messages.dropped;
    if (total === this.#dropsReported || systemClock.elapsed() - this.#dropsReportedAt < spacingMs) return;
    this.#events.push({ type: "messagesDropped", dropped: total - this.#dropsReported, total });
    this.#dropsReported = total;
    this.#dropsReportedAt = systemClock.elapsed();
  }

  #sendNow(frame: Record<string, unknown>): void {
    if (!this.isConnected) {
      throw this.#isClosed
        ? closed()
        : new MarketDataError("ConnectionError", "The stream is not connected.");
    }
    this.#session.send(frame);
  }

  #subscriptionsOf(request: StreamRequest<P>): Subscription[] {
    if (this.#isClosed) throw closed();
    const { channel, symbol, symbols = [symbol], intradayOddLot, afterHours } = request as Subscription & {
      symbols?: string[];
    };
    const channels = CHANNELS[this.product];
    if (!channels.includes(channel)) {
      throw new MarketDataError(
        "InvalidParameter",
        `${this.product} has no channel ${quote(String(channel))}; use one of ${channels.join(", ")}.`,
      );
    }
    if (this.product === "stock" ? afterHours : intradayOddLot) {
      throw new MarketDataError(
        "InvalidParameter",
        "intradayOddLot is for stocks only, and afterHours for futopt only.",
      );
    }
    if (symbols.length === 0 || symbols.some((name) => typeof name !== "string" || name.trim() === "")) {
      throw new MarketDataError("InvalidSymbol", "A subscription needs a symbol, such as 2330 or TXFA4.");
    }
    return symbols.map((name) => ({
      channel,
      symbol: name,
      ...intradayOddLot && { intradayOddLot },
      ...afterHours && { afterHours },
    }));
  }
}

function closed(): MarketDataError {
  return new MarketDataError("ClientClosed", "The stream is closed; call connect() to open it again.");
}

/** Makes the stock and futopt clients from one credential and one set of options. */
export class WebSocketFactory {
  readonly #options: StreamOptions;

  /** Throws a `ConfigError` on a missing credential. */
  constructor(options: StreamOptions = {}) {
    this.#options = { ...options, auth: options.auth ?? authFromEnvironment() };
    secretOf(this.#options.auth!);
  }

  /** A new client for stocks. */
  stock(): WebSocketClient<"stock"> {
    return new WebSocketClient("stock", this.#options);
  }

  /** A new client for futures and options. */
  futopt(): WebSocketClient<"futopt"> {
    return new WebSocketClient("futopt", this.#options);
  }
}
