import { OrderflowError } from "../../core/errors.ts";
import type { SymbolId } from "../../core/events.ts";
import { checkUrl, isBareOrigin } from "../../net/http_get.ts";
import { type Network, safeUrl } from "../../net/socket.ts";
import { oneOf } from "../../core/suggest.ts";
import { authFromEnvironment, authHeaders, type FugleAuth, secretOf } from "../../fugle/auth.ts";
import { restUrl, streamUrl } from "../../fugle/addresses.ts";
import { StreamSession } from "../../fugle/stream_session.ts";
import { DEFAULT_HEARTBEAT_TIMEOUT_MS, DEFAULT_MAX_DELAY_MS } from "../../fugle/stream_config.ts";
import type { ConnectionEvent, StreamMessage, Subscription } from "../../fugle/stream_types.ts";
import { Acknowledgement } from "../shared/acknowledgement.ts";
import { type AdapterConfig, AdapterError, type SubscribeRequest } from "../contract.ts";
import { LagWatch } from "../shared/lag_watch.ts";
import { QueuedAdapter, type WatchedSocket } from "../shared/queued_adapter.ts";
import { requireSecret } from "../shared/settings.ts";
import type { SilenceCheck } from "../shared/silence_check.ts";
import { ReplacementPace, SilenceWatch } from "../shared/silence_watch.ts";
import type { SymbolOutput } from "../shared/symbol_output.ts";
import { ASKABLE_SYMBOLS, LastTrades } from "./last_trade.ts";
import { SymbolHandler, venueMsOf } from "./symbol_handler.ts";

/** Odd lots and the night session have books of their own, so each is a venue. */
export const MARKETS = {
  stock: { product: "stock", venue: "FUGLE", flags: {}, query: "" },
  futopt: { product: "futopt", venue: "FUGLE", flags: {}, query: "" },
  oddlot: { product: "stock", venue: "FUGLE_ODDLOT", flags: { intradayOddLot: true }, query: "?type=oddlot" },
  afterhours: {
    product: "futopt",
    venue: "FUGLE_AFTERHOURS",
    flags: { afterHours: true },
    query: "?session=afterhours",
  },
} as const;

const CHANNELS = ["trades", "books"] as const;

export function fugleAuthOf(keyEnv: string | undefined): FugleAuth {
  if (keyEnv !== undefined) return { apiKey: requireSecret("Fugle", "API key", "--key-env", keyEnv) };
  try {
    return authFromEnvironment();
  } catch (error) {
    throw new AdapterError("NotConfigured", (error as Error).message);
  }
}

/** A bare origin gets Fugle's usual path. */
export function fugleBaseOf(
  what: string,
  endpoint: string | undefined,
  schemes: string[],
): string | undefined {
  const url = endpoint && checkUrl(what, endpoint, schemes);
  return url && (isBareOrigin(url) ? `${url}/marketdata` : url);
}

/** Taiwan stocks, futures and options: trades, and five levels of each side. */
export class FugleAdapter extends QueuedAdapter {
  protected readonly proofs = { book: "liveness", trades: "volume" } as const;
  readonly #lag = new LagWatch(this.timeline);
  readonly #pace = new ReplacementPace();
  readonly #silence: SilenceWatch;
  #isRestFailing = false;
  #hasWarnedOfRest = false;
  #stop = new AbortController();
  readonly #market: typeof MARKETS[keyof typeof MARKETS];
  readonly #url: string;
  readonly #session: StreamSession;
  readonly #handlers = new Map<
    string,
    { handler: SymbolHandler; first: Acknowledgement; unconfirmed: Set<string> }
  >();

  constructor(config: AdapterConfig, network: Network) {
    const auth = fugleAuthOf(config.credentials?.keyIdEnv);
    super(config, network, [secretOf(auth)]);
    this.#market = MARKETS[
      oneOf("Fugle's market", config.market ?? "stock", Object.keys(MARKETS) as (keyof typeof MARKETS)[])
    ];
    const rest = fugleBaseOf("The REST endpoint", config.restEndpoint, ["https", "http"]);
    const base = fugleBaseOf("The endpoint", config.endpoint, ["wss", "ws"]) ?? rest?.replace("http", "ws");
    this.#url = base?.endsWith("/streaming") ? base : streamUrl(this.#market.product, base);
    // With only the stream's address given, REST is at the same host: it never falls back to the live service.
    const quotes = restUrl(
      rest ?? base?.replace("ws", "http").replace(/(\/v[\d.]+)?(\/(stock|futopt))?\/streaming$/, ""),
    );
    const { product, query } = this.#market;
    const urlOf = (symbol: string): string =>
      `${quotes}/${product}/intraday/quote/${encodeURIComponent(symbol)}${query}`;
    const lastTrades = new LastTrades(network, urlOf, authHeaders(auth));
    this.#silence = new SilenceWatch(network.clock, {
      concurrency: 1,
      ask: async ({ output: { id: { symbol } } }, onSend) => {
        const { handler } = this.#handlers.get(symbol)!;
        const last = await lastTrades.ask(handler.contract ?? symbol, this.#stop.signal, onSend);
        this.#isRestFailing = false;
        return handler.interpret(last);
      },
      onUnanswered: (check, why) => this.#onUnanswered(check, why),
      lagMs: () => this.#lag.lagMs,
    });
    this.#session = new StreamSession({
      url: this.#url,
      auth,
      reconnection: {
        enabled: true,
        maxAttempts: Infinity,
        initialDelayMs: 500,
        maxDelayMs: DEFAULT_MAX_DELAY_MS,
      },
      reconnectsAfterNormalClose: true,
      heartbeatTimeoutMs: config.silenceTimeoutMs ?? DEFAULT_HEARTBEAT_TIMEOUT_MS,
      onMessage: (message) => this.#onMessage(message),
      onEvent: (event) => this.#onEvent(event),
    }, network);
  }

  override confirmSilence(): Promise<void> {
    return this.#canAsk ? this.#silence.finish() : Promise.resolve();
  }

  /** Whether REST settles the quiet time of the trades. If not, the socket's signs of life must do. */
  get #canAsk(): boolean {
    return !this.#isRestFailing && this.#handlers.size <= ASKABLE_SYMBOLS;
  }

  protected get isConnected(): boolean {
    return this.#session.socket.isUp;
  }

  protected override get sockets(): WatchedSocket[] {
    return this.isConnected ? [{ lag: this.#lag, replace: (why) => this.#reconnect(why) }] : [];
  }

  protected override watch(): void {
    this.#silence.tick();
  }

  protected open(): Promise<void> {
    this.#stop = new AbortController();
    if (this.config.restEndpoint && !this.config.endpoint) {
      this.warn(`No --endpoint was given, so the stream comes from ${safeUrl(this.#url)}.`);
    }
    return this.#session.connect();
  }

  protected async add({ symbol: typed }: SubscribeRequest): Promise<SymbolId> {
    const symbol = typed.trim().toUpperCase();
    const output = this.outputOf({ venue: this.#market.venue, symbol });
    if (!this.#handlers.has(symbol)) {
      const first = new Acknowledgement(this.network.clock, `The subscription to ${symbol}`);
      const handler = new SymbolHandler(output, this.#market.product === "stock", this.#lag, {
        canAsk: () => this.#canAsk,
        onStopped: () => {
          if (this.#pace.allows(this.network.clock.elapsed())) {
            this.#reconnect(`${symbol} is trading, but its stream is silent`);
          }
        },
        onWarning: (message) => this.warn(message),
      });
      handler.resume(this.recall?.(output.id));
      this.#handlers.set(symbol, { handler, first, unconfirmed: new Set(CHANNELS) });
      this.#silence.checks.add(handler.check);
      this.#session.subscribe(this.#subscriptionsOf(symbol));
    }
    await this.#handlers.get(symbol)!.first.done.catch((error) => {
      this.remove(output);
      this.dropOutput(output);
      throw error;
    });
    return output.id;
  }

  protected remove({ id: { symbol } }: SymbolOutput): void {
    const entry = this.#handlers.get(symbol);
    entry?.first.settle();
    if (entry) this.#silence.checks.delete(entry.handler.check);
    this.#handlers.delete(symbol);
    this.#session.unsubscribe(this.#subscriptionsOf(symbol));
  }

  protected shut(): Promise<void> {
    for (const { first } of this.#handlers.values()) {
      first.settle(new OrderflowError("the adapter was closed"));
    }
    this.#handlers.clear();
    this.#silence.checks.clear();
    this.#stop.abort();
    return this.#session.close();
  }

  protected facts(): Record<string, string | number> {
    const { socket } = this.#session;
    return {
      market: this.config.market ?? "stock",
      endpoint: safeUrl(this.#url),
      reconnect_attempt: socket.attempt,
      subscribed: this.#handlers.size,
      last_message_age_ms: socket.ages().frameMs,
      repeated_trades: [...this.#handlers.values()].reduce((sum, { handler }) => sum + handler.repeats, 0),
    };
  }

  #subscriptionsOf(symbol: string): Subscription[] {
    return CHANNELS.map((channel) => ({ channel, symbol, ...this.#market.flags }));
  }

  #onUnanswered(check: SilenceCheck, why: string): void {
    this.#isRestFailing = true;
    if (this.#hasWarnedOfRest || !check.isLongUnproved(this.network.clock.elapsed())) return;
    this.#hasWarnedOfRest = true;
    this.warn(
      `REST does not tell Fugle's last trades (${why}). Only signs of life cover the time since each symbol's last trade.`,
    );
  }

  #reconnect(why: string): void {
    this.#session.socket.fail(new OrderflowError(why));
  }

  #onMessage(message: StreamMessage): void {
    // Only live data has the exchange's present time. A heartbeat's is Fugle's own, and a snapshot's is old.
    const sent = message.event === "heartbeat" || message.event === "pong"
      ? this.#lag.onHeartbeat(venueMsOf({ ...message.data }))
      : this.#lag.onFrame(message.event === "data" ? venueMsOf({ ...message.data }) : undefined);
    if (message.event === "subscribed") {
      for (const { channel, symbol } of message.data) this.#confirm(symbol, channel);
    } else if (message.event === "error") {
      this.#onRefusal(
        `Fugle reports ${message.code ? `error ${message.code}` : "an error"}: ${message.message}`,
      );
    } else if (message.event === "data" || message.event === "snapshot") {
      for (const symbol of message.symbols) {
        const handler = this.#handlers.get(symbol)?.handler;
        const data = { ...message.data };
        this.#confirm(symbol, message.channel);
        try {
          if (message.channel === "books") handler?.onBook(data, sent);
          if (message.channel === "trades") handler?.onTrades(data, message.event === "snapshot", sent);
        } catch (error) {
          if (!(error instanceof OrderflowError)) throw error;
          this.reject(error);
          handler?.onUnusable(message.channel === "books" ? "book" : "trades", error.message);
        }
      }
    }
  }

  #confirm(symbol: string, channel: string): void {
    const entry = this.#handlers.get(symbol);
    if (!entry?.unconfirmed.delete(channel)) return;
    if (channel === "trades") entry.handler.onSubscribed();
    if (entry.unconfirmed.size === 0) entry.first.settle();
  }

  /** An error names no request, so it fails every subscription that is still waiting. */
  #onRefusal(why: string): void {
    const waiting = [...this.#handlers].filter(([, { first }]) => first.isPending);
    const names = waiting.map(([symbol]) => symbol).slice(0, 10).join(", ");
    this.noteError(why);
    for (const [, { first }] of waiting) {
      first.settle(
        new OrderflowError(
          `${why} (while subscribing to ${names}; each symbol takes two of the plan's subscriptions)`,
        ),
      );
    }
    if (waiting.length === 0) this.warn(`${why}.`);
  }

  #onEvent(event: ConnectionEvent): void {
    if (event.type === "error") {
      this.reject(event.error);
      // Nothing shows whose frame it was, so every book may have missed a snapshot.
      for (const { handler } of this.#handlers.values()) handler.onUnusable("book", event.error.message);
    }
    // The answer tells Fugle's time before the first snapshot, whose own time is that of its last change.
    if (event.type === "authenticated") this.#session.send({ event: "ping", data: {} });
    if (event.type === "reconnectFailed") this.giveUp(event.error);
    if (event.type !== "disconnected" || !event.error) return;
    this.noteError(event.error.message);
    this.warn(event.error.message);
    for (const { handler, first, unconfirmed } of this.#handlers.values()) {
      first.settle(event.error);
      for (const channel of CHANNELS) unconfirmed.add(channel);
      handler.check.onUnsubscribed();
      handler.output.disconnect("book", this.lastError);
      handler.output.doubtTrades(this.lastError!);
    }
    this.#lag.onConnect();
  }
}
