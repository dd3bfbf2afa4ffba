import { messageOf, OrderflowError } from "../../core/errors.ts";
import type { SymbolId } from "../../core/events.ts";
import type { JsonObject } from "../../core/json.ts";
import type { Message } from "../../core/message.ts";
import { withCure } from "../../net/faults.ts";
import type { Network } from "../../net/socket.ts";
import { matchName } from "../../core/suggest.ts";
import { safeUrl, withPath } from "../../net/urls.ts";
import type { AdapterConfig, Instrument, SubscribeRequest } from "../contract.ts";
import { QueuedAdapter, type WatchedSocket } from "../shared/queued_adapter.ts";
import type { SilenceCheck } from "../shared/silence_check.ts";
import { SilenceWatch } from "../shared/silence_watch.ts";
import type { SymbolOutput } from "../shared/symbol_output.ts";
import { BeyondHistory, type TradeHistory } from "../shared/trade_history.ts";
import { HeldBudget } from "./book_sync.ts";
import { Catalogue } from "./catalogue.ts";
import { RefusedStreams } from "./connection.ts";
import {
  type Addresses,
  addressesOf,
  type Channel,
  type Market,
  marketOf,
  routesOf,
  streamName,
} from "./markets.ts";
import { readTrades } from "./payloads.ts";
import { BinanceRest, HttpRefusal } from "./rest.ts";
import { RestCalls } from "./rest_calls.ts";
import { Shard } from "./shard.ts";
import { ShardPool } from "./shard_pool.ts";
import { SymbolHandler } from "./symbol_handler.ts";

const DEFAULT_DEPTH = 1000;
const TRADES_IN_PAGE = 1000;
/** Futures refuse an id that is older than a day or two with this code. */
const TOO_OLD = -4166;
const CURE = "Check the network, or the endpoint";
/** A book that has changed this often, and within this time, has surely had a trade. */
const BUSY = { messages: 100, withinMs: 5000 };

interface Subscription {
  readonly handler: SymbolHandler;
  readonly calls: RestCalls;
}

/** Binance spot, US, USD-M and COIN-M: aggregate trades, and depth diffs joined to REST snapshots. */
export class BinanceAdapter extends QueuedAdapter {
  protected readonly proofs = { book: "ids", trades: "ids" } as const;
  override readonly listing = { everyMs: 30_000, isAtHand: true };
  override readonly history: TradeHistory = { page: (...query) => this.#pageOfTrades(...query) };
  readonly #market: Market;
  readonly #addresses: Addresses;
  readonly #heldBudget = new HeldBudget();
  readonly #bySymbol = new Map<string, Subscription>();
  readonly #byStream = new Map<string, { subscription: Subscription; channel: Channel }>();
  readonly #pool: ShardPool;
  readonly #silence: SilenceWatch;
  #rest!: BinanceRest;
  #stop = new AbortController();
  #catalogue!: Catalogue;
  #isOpen = false;
  #hasWarnedOfUnchecked = false;

  constructor(config: AdapterConfig, network: Network) {
    super(config, network);
    this.#market = marketOf(config.market);
    this.#addresses = addressesOf(this.#market, config);
    this.#pool = new ShardPool(routesOf(this.#market, config.endpoint), (path) => this.#createShard(path));
    this.#silence = new SilenceWatch(network.clock, {
      concurrency: 4,
      ask: ({ output, stream }, onSend) =>
        this.#bySymbol.get(output.id.symbol)!.calls.askLast(stream, onSend),
      onUnanswered: (check, why) => this.#onUnanswered(check, why),
      lagMs: ({ output, stream }) => this.#pool.shardOf(streamName(output.id.symbol, stream))?.lag.lagMs ?? 0,
    });
  }

  override confirmSilence(): Promise<void> {
    return this.#silence.finish();
  }

  protected get isConnected(): boolean {
    return this.#isOpen && this.#pool.shards.some((shard) => shard.socket.isUp);
  }

  protected override get isReconnecting(): boolean {
    return this.#pool.shards.some((shard) => !shard.socket.isUp);
  }

  protected override get isImpaired(): boolean {
    return this.isReconnecting || this.#syncing > 0 ||
      [...this.#bySymbol.values()].some(({ handler }) => handler.book.isSlowToJoin);
  }

  override get isConfirming(): boolean {
    return this.#pool.shards.some((shard) => shard.socket.isUp && !shard.isSettled);
  }

  protected override get isWithheld(): boolean {
    return this.#isOpen && this.#syncing > 0 &&
      (this.#rest.isBanned || [...this.#bySymbol.values()].some(({ calls }) => calls.isLockedOut));
  }

  protected override resubscribe({ id: { symbol } }: SymbolOutput): void {
    for (const channel of this.streams) {
      this.#pool.shardOf(streamName(symbol, channel))?.retry(streamName(symbol, channel));
    }
  }

  protected override get sockets(): WatchedSocket[] {
    return this.#pool.shards.filter((shard) => shard.socket.isUp).map((shard) => ({
      lag: shard.lag,
      replace: (why) => void (shard.replace() && this.warn(`Replacing a connection to Binance: ${why}.`)),
    }));
  }

  async listInstruments(names?: readonly string[]): Promise<Instrument[]> {
    if (!this.#isOpen) this.#beginRest();
    return await this.#catalogue.list(names).catch((error) =>
      Promise.reject(this.asError(withCure(error, CURE)))
    );
  }

  protected async open(): Promise<void> {
    this.#beginRest();
    const { signal } = this.#stop = new AbortController();
    try {
      // REST comes first, because a WebSocket hides the status of a refused handshake.
      await this.#catalogue.open(this.recorder, signal);
      if (signal.aborted) throw new OrderflowError("the adapter was closed");
      await this.#pool.open(this.streams);
    } catch (error) {
      throw withCure(error, CURE);
    }
    this.#isOpen = !signal.aborted;
  }

  protected async add({ symbol: typed, depthLevels }: SubscribeRequest): Promise<SymbolId> {
    const { venue, depthWeights } = this.#market;
    if (depthLevels === 0) {
      return this.end({
        venue,
        symbol: matchName(typed, [...this.#bySymbol.keys()]) ?? this.#catalogue.known(typed)?.symbol ?? typed,
      });
    }
    const instrument = this.#catalogue.known(typed) ?? await this.#catalogue.find(typed);
    const { symbol } = instrument;
    const output = this.outputOf({ venue, symbol });
    const [limit] = depthWeights.find(([levels]) => levels >= (depthLevels ?? DEFAULT_DEPTH)) ??
      depthWeights.at(-1)!;
    const running = this.#bySymbol.get(symbol);
    if (running) {
      if (depthLevels !== undefined) running.handler.book.limit = limit;
      running.calls.fetchSnapshots();
      return output.id;
    }
    if (instrument.state !== "trading") {
      this.warn(`${symbol} has the status ${instrument.status}, so it may send nothing.`);
    }
    output.widen(instrument);
    const subscription = this.#subscriptionOf(output, limit);
    const unopenedAtMs = this.#catalogue.takeUnopenedTime(symbol);
    if (unopenedAtMs !== undefined) subscription.handler.beginAsNewListing(this.timeline.at(unopenedAtMs));
    this.#bySymbol.set(symbol, subscription);
    await Promise.all(this.streams.map((channel) => {
      this.#byStream.set(streamName(symbol, channel), { subscription, channel });
      this.#silence.checks.add(subscription.handler.checks[channel]);
      return this.#pool.add(streamName(symbol, channel), channel);
    })).catch((error) => {
      this.end(output.id);
      throw error;
    });
    return output.id;
  }

  protected remove({ id: { symbol } }: SymbolOutput): void {
    const subscription = this.#bySymbol.get(symbol);
    if (!subscription) return;
    subscription.calls.close();
    subscription.handler.book.reset();
    this.#bySymbol.delete(symbol);
    for (const channel of this.streams) {
      this.#byStream.delete(streamName(symbol, channel));
      this.#silence.checks.delete(subscription.handler.checks[channel]);
      this.#pool.remove(streamName(symbol, channel));
    }
  }

  protected async shut(): Promise<void> {
    this.#stop.abort();
    this.#rest?.close();
    this.#isOpen = false;
    const closing = this.#pool.close();
    for (const { handler } of [...this.#bySymbol.values()]) this.remove(handler.output);
    await closing;
  }

  protected override watch(): void {
    this.#silence.tick();
    const nowMs = this.network.clock.elapsed();
    for (const { calls } of this.#bySymbol.values()) calls.auditIfDue(nowMs);
  }

  protected facts(): Record<string, string | number> {
    const sockets = this.#pool.shards.map((shard) => shard.socket);
    const lastDataMs = Math.max(0, ...Array.from(this.outputs.values(), (output) => output.lastMs));
    return {
      venue: this.#market.venue,
      endpoint: safeUrl(this.#addresses.stream),
      sockets: sockets.length,
      reconnect_attempt: Math.max(0, ...sockets.map((socket) => socket.attempt)),
      subscribed: this.#bySymbol.size,
      syncing: this.#syncing,
      last_message_age_ms: Math.max(0, ...sockets.map((socket) => socket.ages().frameMs)),
      last_data_age_ms: lastDataMs && Math.round(this.network.clock.now() - lastDataMs),
    };
  }

  async #pageOfTrades(symbol: string, fromId: bigint, count: number): Promise<Message[]> {
    if (!this.#rest) this.#beginRest();
    const path = `/aggTrades?symbol=${encodeURIComponent(symbol)}&fromId=${fromId}&limit=${
      Math.min(count, TRADES_IN_PAGE)
    }`;
    const body = await this.#rest.get(path, this.#market.tradesWeight, { purpose: "fill" }).catch((error) => {
      throw error instanceof HttpRefusal && error.code === TOO_OLD
        ? new BeyondHistory(error.message)
        : withCure(error, CURE);
    });
    return body === undefined ? [] : readTrades(body);
  }

  #beginRest(): void {
    if (this.#addresses.notice) this.warn(this.#addresses.notice);
    this.#rest = new BinanceRest(this.#addresses.rest, this.#market.weightPerMinute, this.network);
    this.#catalogue = new Catalogue(this.#market, this.#rest, this.timeline, (message) => this.warn(message));
  }

  /** The books that are wanted, and have no snapshot to go on from. */
  get #syncing(): number {
    const books = this.streams.includes("book")
      ? Array.from(this.#bySymbol.values(), ({ handler }) => handler.book)
      : [];
    return books.filter((book) => !book.isLive).length;
  }

  #outputsOf(streams: Iterable<string>): SymbolOutput[] {
    return [
      ...new Set([...streams].flatMap((name) => this.#byStream.get(name)?.subscription.handler.output ?? [])),
    ];
  }

  #subscriptionOf(output: SymbolOutput, depthLimit: number): Subscription {
    const { symbol } = output.id;
    const handler = new SymbolHandler(output, this.#market.isFutures, depthLimit, this.#heldBudget, {
      onStopped: (channel) => this.#onStopped(symbol, channel),
      onBookQuiet: () => void calls.fetchSnapshots(),
      onWarning: (message) => this.warn(message),
    });
    const calls: RestCalls = new RestCalls(handler, this.#market, this.#rest, this.network.clock, {
      onStale: (why, isLasting) => {
        this.lastError = why;
        if (isLasting) this.warn(`${symbol} has no book yet: ${why}. Trying again.`);
      },
      onFailure: (why) => {
        this.noteError(why);
        output.explainMissingBook(this.lastError!);
        this.warn(`Cannot get a snapshot of ${symbol}: ${why.replace(/\.$/, "")}. Trying again.`);
      },
      onRefusedForGood: (error) => this.giveUp(error),
    });
    return { handler, calls };
  }

  #createShard(path: string): Shard {
    const shard: Shard = new Shard(
      withPath(this.#addresses.stream, path),
      {
        onPayload: (payload, stream, nowMs) => this.#onPayload(payload, stream, nowMs),
        onSubscribed: (streams) => streams.forEach((name) => this.#onFlowing(name)),
        onRefused: (streams, why) => this.#onRefused(streams, why),
        onDown: (error) => this.#onDown(shard, error),
        onFailedAttempt: (error) => this.noteFailedReconnect(error, this.#outputsOf(shard.streams)),
        onUnusable: (error) => this.reject(error),
      },
      this.network,
      this.timeline,
      this.config.silenceTimeoutMs,
    );
    return shard;
  }

  #onPayload(payload: JsonObject, stream: string | undefined, nowMs: number): void {
    // Only the stream's name tells a diff from a futures snapshot of the top levels.
    const bare = payload.e === "depthUpdate" ? "book" : payload.e === "aggTrade" ? "trades" : undefined;
    const target = this.#byStream.get(
      stream ?? (bare && typeof payload.s === "string" ? streamName(payload.s, bare) : ""),
    );
    if (!target) return;
    const { subscription: { handler, calls }, channel } = target;
    this.#pool.hasDelivered[channel] = true;
    try {
      if (channel === "trades") return handler.onTrade(payload, nowMs);
      handler.onDepth(payload, nowMs);
      if (handler.book.wantsSnapshot) calls.fetchSnapshots();
    } catch (error) {
      // The next id shows what was lost, and makes the gap.
      if (!(error instanceof OrderflowError)) throw error;
      this.reject(error);
    }
  }

  #onFlowing(name: string): void {
    const target = this.#byStream.get(name);
    if (!target) return;
    const { subscription: { handler, calls }, channel } = target;
    handler.checks[channel].onSubscribed();
    if (this.streams.every((stream) => handler.checks[stream].subscribedAt)) {
      this.refusals.delete(handler.output);
    }
    if (channel === "book") calls.fetchSnapshots();
  }

  #onRefused(streams: readonly string[], why: string): void {
    const outputs = this.#outputsOf(streams);
    if (streams.length === 1) return this.noteRefusal(outputs, `${why} (for ${streams[0]})`);
    this.noteError(why);
    for (const output of outputs) this.refusals.add(output, this.network.clock.elapsed());
  }

  #onDown(shard: Shard, error: Error): void {
    this.noteDisconnect(error, { warning: `Lost a connection to Binance: ${error.message}. Reconnecting.` });
    for (const output of this.#outputsOf(error instanceof RefusedStreams ? error.streams : [])) {
      this.refusals.add(output, this.network.clock.elapsed());
    }
    for (const name of shard.streams) {
      const { subscription: { handler }, channel } = this.#byStream.get(name)!;
      handler.checks[channel].onUnsubscribed();
      if (channel === "trades") handler.output.doubtTrades(error.message);
      else {
        handler.output.disconnect("book", error.message);
        handler.book.reset();
      }
    }
  }

  #onStopped(symbol: string, channel: Channel): void {
    const what = `${symbol} is active, but its ${channel === "book" ? "depth" : "trade"} stream is silent`;
    this.lastError = what;
    const path = this.#pool.otherPathFor(channel, this.network.clock.elapsed());
    if (path !== undefined) {
      this.warn(`${what}. Trying the address ${safeUrl(this.#addresses.stream)}${path}.`);
      this.#pool.reroute(channel).catch((error) =>
        this.#stop.signal.aborted || this.warn(`That address does not work either: ${messageOf(error)}.`)
      );
    } else if (this.#pool.shardOf(streamName(symbol, channel))?.replace()) {
      this.warn(`${what}. Replacing its connection.`);
    }
  }

  #onUnanswered(check: SilenceCheck, why: string): void {
    const { output, stream } = check;
    const nowMs = this.network.clock.elapsed();
    const { book } = output.evidence;
    if (!check.isLongUnproved(nowMs)) return;
    // Without an answer, a busy book beside a channel that has never delivered is the sign of a wrong address.
    const isBookBusy = output.messages >= BUSY.messages &&
      nowMs - (book.last?.elapsedMs ?? 0) < BUSY.withinMs;
    if (stream === "trades" && isBookBusy && this.#pool.canReroute("trades")) {
      return check.stop({ id: Infinity });
    }
    this.lastError = `cannot check the silence of ${output.id.symbol}: ${why}`;
    if (this.#hasWarnedOfUnchecked) return;
    this.#hasWarnedOfUnchecked = true;
    this.warn(
      `The ${
        stream === "book" ? "depth" : "trade"
      } stream is silent for ${output.id.symbol}, and REST does not tell ` +
        `whether that is right (${why}). Such time counts as covered only once the stream's ids continue.`,
    );
  }
}
