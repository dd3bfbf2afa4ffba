import type { Cancel } from "../../core/clock.ts";
import { listOf, OrderflowError, quote } from "../../core/errors.ts";
import { didYouMean } from "../../core/suggest.ts";
import type { SymbolId } from "../../core/events.ts";
import type { Network } from "../../net/socket.ts";
import { authHeaders, type FugleAuth, secretOf } from "../../fugle/auth.ts";
import { StreamSession } from "../../fugle/stream_session.ts";
import { DEFAULT_HEARTBEAT_TIMEOUT_MS, DEFAULT_MAX_DELAY_MS } from "../../fugle/stream_config.ts";
import type { ConnectionEvent, StreamMessage, Subscription } from "../../fugle/stream_types.ts";
import { safeUrl, withPath } from "../../net/urls.ts";
import { ACK_TIMEOUT_MS, Acknowledgement } from "../shared/acknowledgement.ts";
import type { AdapterConfig, Instrument, SubscribeRequest } from "../contract.ts";
import { LagWatch } from "../shared/lag_watch.ts";
import { QueuedAdapter, type WatchedSocket } from "../shared/queued_adapter.ts";
import type { SilenceCheck } from "../shared/silence_check.ts";
import { ReplacementPace, SilenceWatch } from "../shared/silence_watch.ts";
import type { SymbolOutput } from "../shared/symbol_output.ts";
import { ASKABLE_SYMBOLS, LastTrades, NoQuote } from "./last_trade.ts";
import { addressesOf, fugleAuthOf, type FugleMarket, marketOf } from "./markets.ts";
import { PROOFS, sendTimeOf, SymbolHandler } from "./symbol_handler.ts";
import { listTickers } from "./tickers.ts";

/** An error names no request. The requests that still have no answer after this long are those that it meant. */
const BLAME_AFTER_MS = 250;
/** The cause of the gap of a name that Fugle acknowledges and does not have. */
const UNLISTED = "refused";

interface Entry {
  readonly handler: SymbolHandler;
  /** The answer that `subscribe` waits for. */
  answer: Acknowledgement;
  /** How many of its channels Fugle has ever acknowledged at one time. */
  granted: "none" | "some" | "all";
  readonly unconfirmed: Set<string>;
  /** When this connection was first asked for it. */
  askedAtMs: number;
}

/** Taiwan stocks, futures and options: trades, and five levels of each side. */
export class FugleAdapter extends QueuedAdapter {
  protected readonly proofs = PROOFS;
  /** Each look takes one or two of the 60 calls a minute that the smallest plan has. */
  override readonly listing = { everyMs: 300_000, isAtHand: false };
  readonly #lag = new LagWatch(this.timeline);
  readonly #pace = new ReplacementPace();
  readonly #silence: SilenceWatch;
  #isRestFailing = false;
  #hasWarnedOfRest = false;
  #listedNames: Promise<string[]> | undefined;
  #stop = new AbortController();
  readonly #market: FugleMarket;
  readonly #url: string;
  readonly #session: StreamSession;
  readonly #handlers = new Map<string, Entry>();
  readonly #channels = (["trades", "books"] as const).filter((channel) =>
    this.streams.includes(channel === "books" ? "book" : channel)
  );
  readonly #listTickers: () => Promise<Instrument[]>;
  readonly #blameTimers = new Set<Cancel>();

  constructor(
    config: AdapterConfig,
    network: Network,
    auth: FugleAuth = fugleAuthOf(config.credentials?.keyIdEnv),
  ) {
    super(config, network, [secretOf(auth)]);
    this.#market = marketOf(config.market);
    const { stream, rest } = addressesOf(this.#market, config);
    this.#url = stream;
    this.#listTickers = () => listTickers(network, rest, this.#market, auth, this.#stop.signal);
    const { product, query } = this.#market;
    const urlOf = (symbol: string): string =>
      withPath(rest, `/${product}/intraday/quote/${encodeURIComponent(symbol)}${query}`);
    const lastTrades = new LastTrades(network, urlOf, authHeaders(auth));
    this.#silence = new SilenceWatch(network.clock, {
      concurrency: 1,
      ask: async ({ output: { id: { symbol } } }, onSend) => {
        const { handler } = this.#handlers.get(symbol)!;
        const last = await lastTrades.ask(handler.contract ?? symbol, this.#stop.signal, onSend)
          .catch(async (error) => {
            if (!(error instanceof NoQuote && await this.#refuseIfUnlisted(handler.output))) throw error;
          });
        if (!last) return undefined;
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
      onFailedAttempt: (error) => this.noteFailedReconnect(error),
    }, network);
  }

  listInstruments(): Promise<Instrument[]> {
    if (this.#stop.signal.aborted) this.#stop = new AbortController();
    return this.#listTickers().catch((error) => Promise.reject(this.asError(error)));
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
    const nowMs = this.network.clock.elapsed();
    const unanswered = [...this.#handlers.values()].filter(({ granted, handler, askedAtMs }) =>
      granted === "all" && nowMs - askedAtMs > ACK_TIMEOUT_MS && !this.refusals.has(handler.output)
    );
    if (this.isConnected) this.#refuse(unanswered, "Fugle does not answer");
  }

  protected override resubscribe({ id: { symbol } }: SymbolOutput): void {
    this.#session.subscriptions.doubtUnanswered();
    this.#session.subscribe(this.#subscriptionsOf(symbol));
  }

  protected open(): Promise<void> {
    this.#stop = new AbortController();
    if (this.config.restEndpoint && !this.config.endpoint) {
      this.warn(`No --endpoint was given, so the stream comes from ${safeUrl(this.#url)}.`);
    }
    return this.#session.connect();
  }

  protected async add({ symbol: typed, depthLevels }: SubscribeRequest): Promise<SymbolId> {
    const symbol = typed.trim().toUpperCase();
    if (depthLevels === 0) return this.end({ venue: this.#market.venue, symbol });
    const output = this.outputOf({ venue: this.#market.venue, symbol });
    const expectAnswer = (): Acknowledgement =>
      new Acknowledgement(this.network.clock, `The subscription to ${symbol}`);
    let entry = this.#handlers.get(symbol);
    if (!entry) {
      const handler = new SymbolHandler(output, this.#market.product === "stock", this.#lag, {
        canAsk: () => this.#canAsk,
        onStopped: () => {
          if (this.#pace.allows(this.network.clock.elapsed())) {
            this.#reconnect(`${symbol} is trading, but its stream is silent`);
          }
        },
        onWarning: (message) => this.warn(message),
      });
      handler.resume(this.recorder?.recall(output.id));
      entry = {
        handler,
        answer: expectAnswer(),
        granted: "none",
        unconfirmed: new Set(this.#channels),
        askedAtMs: this.network.clock.elapsed(),
      };
      this.#handlers.set(symbol, entry);
      if (this.streams.includes("trades")) this.#silence.checks.add(handler.check);
      this.resubscribe(output);
    } else if (entry.granted !== "all" && !entry.answer.isPending) {
      entry.answer = expectAnswer();
      this.resubscribe(output);
    } else if (this.refusals.has(output)) this.resubscribe(output);
    if (entry.granted === "all") return output.id;
    await entry.answer.done.catch((error) => {
      // A plan's last subscription serves one channel. A recorder keeps that one while it asks again for the
      // other, because each new beginning would cost it trades.
      if (this.recorder && entry.granted !== "none") output.explainMissingBook(this.asError(error).message);
      else if (!output.hasEnded) this.end(output.id);
      throw error;
    });
    return output.id;
  }

  protected remove({ id: { symbol } }: SymbolOutput): void {
    const entry = this.#handlers.get(symbol);
    entry?.answer.settle();
    if (entry) this.#silence.checks.delete(entry.handler.check);
    this.#handlers.delete(symbol);
    this.#session.unsubscribe(this.#subscriptionsOf(symbol));
  }

  protected shut(): Promise<void> {
    for (const { answer } of this.#handlers.values()) {
      answer.settle(new OrderflowError("the adapter was closed"));
    }
    this.#handlers.clear();
    this.#cancelBlame();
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
    return this.#channels.map((channel) => ({ channel, symbol, ...this.#market.flags }));
  }

  #onUnanswered(check: SilenceCheck, why: string): void {
    this.#isRestFailing = true;
    if (this.#hasWarnedOfRest || !check.isLongUnproved(this.network.clock.elapsed())) return;
    this.#hasWarnedOfRest = true;
    this.warn(
      `REST does not tell Fugle's last trades (${why}). Only signs of life cover the time since each symbol's last trade.`,
    );
  }

  /** Fugle may acknowledge a mistyped name. One without a quote, data or a place in the list is such a name. */
  async #refuseIfUnlisted(output: SymbolOutput): Promise<boolean> {
    const { symbol } = output.id;
    if (output.hasGap(UNLISTED, "both")) return true;
    if (output.messages > 0 || symbol.endsWith("!")) return false;
    const names = await (this.#listedNames ??= this.#listTickers().then(
      (list) => list.map((each) => each.symbol),
      () => [],
    ));
    if (names.length === 0 || names.includes(symbol) || output.messages > 0 || output.hasEnded) return false;
    const why = `Fugle has no symbol ${quote(symbol)}, and sends nothing for it.${didYouMean(symbol, names)}`;
    this.noteRefusal([output], why);
    output.openGap({ stream: "both", cause: UNLISTED, detail: why, since: output.subscribedAt });
    return true;
  }

  #reconnect(why: string): void {
    this.#session.socket.fail(new OrderflowError(why));
  }

  #onMessage(message: StreamMessage): void {
    const sent = sendTimeOf(message, this.#lag);
    if (message.event === "subscribed") {
      for (const { channel, symbol } of message.data) this.#confirm(symbol, channel);
    } else if (message.event === "error") {
      this.#onError(
        `Fugle reports ${message.code ? `error ${message.code}` : "an error"}: ${message.message}`,
      );
    } else if (message.event === "data" || message.event === "snapshot") {
      for (const symbol of message.symbols) {
        const handler = this.#handlers.get(symbol)?.handler;
        if (handler?.output.hasGap(UNLISTED, "both")) {
          handler.output.closeGaps(UNLISTED);
          this.refusals.delete(handler.output);
        }
        this.#confirm(symbol, message.channel);
        try {
          handler?.onData(message, sent);
        } catch (error) {
          if (!(error instanceof OrderflowError)) throw error;
          this.reject(error);
        }
      }
    }
  }

  #confirm(symbol: string, channel: string): void {
    const entry = this.#handlers.get(symbol);
    if (!entry?.unconfirmed.delete(channel)) return;
    if (channel === "trades") entry.handler.onSubscribed();
    if (entry.granted === "none") entry.granted = "some";
    if (entry.unconfirmed.size > 0) return;
    entry.granted = "all";
    entry.answer.settle();
    if (!entry.handler.output.hasGap(UNLISTED, "both")) this.refusals.delete(entry.handler.output);
  }

  #cancelBlame(): void {
    for (const cancel of this.#blameTimers) cancel();
    this.#blameTimers.clear();
  }

  #onError(why: string): void {
    const waiting = [...this.#handlers.values()].filter(({ unconfirmed }) => unconfirmed.size > 0);
    this.noteError(why);
    if (waiting.length === 0) return this.warn(`${why}.`);
    const cancel = this.network.clock.after(BLAME_AFTER_MS, () => {
      this.#blameTimers.delete(cancel);
      this.#refuse(waiting, why);
    });
    this.#blameTimers.add(cancel);
  }

  #refuse(entries: readonly Entry[], why: string): void {
    const refused = entries.filter((entry) =>
      entry.unconfirmed.size > 0 && this.#handlers.get(entry.handler.output.id.symbol) === entry
    );
    const worded = (some: readonly Entry[]): string =>
      `${why} (while subscribing to ${
        listOf(some.map(({ handler }) => handler.output.id.symbol))
      }; each symbol takes ${this.#channels.length > 1 ? "two" : "one"} of the plan's subscriptions)`;
    const granted = refused.filter((entry) => entry.granted === "all");
    const error = new OrderflowError(worded(refused.filter(({ answer }) => answer.isPending)));
    for (const { answer } of refused) answer.settle(error);
    if (granted.length > 0) this.noteRefusal(granted.map(({ handler }) => handler.output), worded(granted));
  }

  #onEvent(event: ConnectionEvent): void {
    if (event.type === "error") {
      this.reject(event.error);
      // Nothing shows whose frame it was, so every book may have missed a snapshot.
      for (const { handler } of this.#handlers.values()) handler.onUnusable("book", event.error.message);
    }
    // The answer tells Fugle's time before the first snapshot, whose own time is that of its last change.
    if (event.type === "authenticated") {
      this.#session.send({ event: "ping", data: {} });
      for (const entry of this.#handlers.values()) entry.askedAtMs = this.network.clock.elapsed();
    }
    if (event.type === "reconnectFailed") this.giveUp(event.error);
    if (event.type !== "disconnected" || !event.error) return;
    this.noteDisconnect(event.error, {
      warning: event.error.message,
      isRefusal: event.error.kind === "ConnectionLimit",
    });
    this.#cancelBlame();
    for (const { handler, answer, unconfirmed } of this.#handlers.values()) {
      answer.settle(event.error);
      for (const channel of this.#channels) unconfirmed.add(channel);
      handler.onDown(this.lastError!);
    }
    this.#lag.onConnect();
  }
}
