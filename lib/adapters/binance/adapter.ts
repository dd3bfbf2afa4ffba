import { backoffMs, sleep } from "../../core/clock.ts";
import { messageOf, OrderflowError, quote } from "../../core/errors.ts";
import type { SymbolId } from "../../core/events.ts";
import type { JsonObject } from "../../core/json.ts";
import { LinkFault, type Network, safeUrl } from "../../net/socket.ts";
import { didYouMean, matchName } from "../../core/suggest.ts";
import type { AdapterConfig, SubscribeRequest } from "../contract.ts";
import { QueuedAdapter, type WatchedSocket } from "../shared/queued_adapter.ts";
import type { SilenceCheck } from "../shared/silence_check.ts";
import { SilenceWatch } from "../shared/silence_watch.ts";
import type { SymbolOutput } from "../shared/symbol_output.ts";
import { HeldBudget } from "./book_sync.ts";
import {
  type Addresses,
  addressesOf,
  type Channel,
  type Market,
  marketOf,
  routesOf,
  streamName,
} from "./markets.ts";
import { type Instrument, readExchangeInfo, timeIn } from "./payloads.ts";
import { BinanceRest, HttpRefusal } from "./rest.ts";
import { RestCalls } from "./rest_calls.ts";
import { Shard } from "./shard.ts";
import { ShardPool } from "./shard_pool.ts";
import { SymbolHandler } from "./symbol_handler.ts";

const DEFAULT_DEPTH = 1000;
const INFO_LIFETIME_MS = 60_000;
const CHANNELS = ["book", "trades"] as const;
/** A book that has changed this often, and within this time, has surely had a trade. */
const BUSY = { messages: 100, withinMs: 5000 };

interface Subscription {
  readonly handler: SymbolHandler;
  readonly calls: RestCalls;
}

/** Binance spot, US, USD-M and COIN-M: aggregate trades, and depth diffs joined to REST snapshots. */
export class BinanceAdapter extends QueuedAdapter {
  protected readonly proofs = { book: "ids", trades: "ids" } as const;
  readonly #market: Market;
  readonly #addresses: Addresses;
  readonly #heldBudget = new HeldBudget();
  readonly #bySymbol = new Map<string, Subscription>();
  readonly #byStream = new Map<string, { subscription: Subscription; channel: Channel }>();
  readonly #pool: ShardPool;
  readonly #silence: SilenceWatch;
  #rest!: BinanceRest;
  #stop = new AbortController();
  #instruments = new Map<string, Instrument>();
  #infoAt = 0;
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

  protected override get isImpaired(): boolean {
    return this.#pool.shards.some((shard) => !shard.socket.isUp) ||
      [...this.#bySymbol.values()].some(({ handler }) => !handler.book.isLive || handler.book.isSlowToJoin);
  }

  protected override get sockets(): WatchedSocket[] {
    return this.#pool.shards.filter((shard) => shard.socket.isUp).map((shard) => ({
      lag: shard.lag,
      replace: (why) => void (shard.replace() && this.warn(`Replacing a connection to Binance: ${why}.`)),
    }));
  }

  protected async open(): Promise<void> {
    if (this.#addresses.notice) this.warn(this.#addresses.notice);
    const { signal } = this.#stop = new AbortController();
    this.#rest = new BinanceRest(this.#addresses.rest, this.#market.weightPerMinute, this.network);
    try {
      // REST comes first, because a WebSocket hides the status of a refused handshake.
      await this.#loadInstruments();
      await this.#pool.open();
    } catch (error) {
      throw error instanceof LinkFault
        ? new OrderflowError(`${error.message}. Check the network, or the endpoint`)
        : error;
    }
    this.#isOpen = !signal.aborted;
  }

  protected async add({ symbol: typed, depthLevels = DEFAULT_DEPTH }: SubscribeRequest): Promise<SymbolId> {
    const find = (): string | undefined =>
      this.#instruments.has(typed) ? typed : matchName(typed, [...this.#instruments.keys()]);
    if (!find() && this.network.clock.elapsed() - this.#infoAt > INFO_LIFETIME_MS) {
      await this.#loadInstruments();
    }
    const symbol = find();
    const { venue, depthWeights } = this.#market;
    if (!symbol) {
      throw new OrderflowError(
        `${venue} has no symbol ${quote(typed)}.${didYouMean(typed, this.#instruments.keys())}`,
      );
    }
    const output = this.outputOf({ venue, symbol });
    if (this.#bySymbol.has(symbol)) return output.id;
    const instrument = this.#instruments.get(symbol)!;
    if (instrument.status !== "TRADING") {
      this.warn(`${symbol} has the status ${instrument.status}, so it may send nothing.`);
    }
    output.widen(instrument);
    const [limit] = depthWeights.find(([levels]) => levels >= depthLevels) ?? depthWeights.at(-1)!;
    const subscription = this.#subscriptionOf(output, limit);
    this.#bySymbol.set(symbol, subscription);
    await Promise.all(CHANNELS.map((channel) => {
      this.#byStream.set(streamName(symbol, channel), { subscription, channel });
      this.#silence.checks.add(subscription.handler.checks[channel]);
      return this.#pool.add(streamName(symbol, channel), channel);
    })).catch((error) => {
      this.remove(output);
      this.dropOutput(output);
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
    for (const channel of CHANNELS) {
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
      syncing: [...this.#bySymbol.values()].filter(({ handler }) => !handler.book.isLive).length,
      last_message_age_ms: Math.max(0, ...sockets.map((socket) => socket.ages().frameMs)),
      last_data_age_ms: lastDataMs && Math.round(this.network.clock.now() - lastDataMs),
    };
  }

  async #loadInstruments(): Promise<void> {
    this.#infoAt = this.network.clock.elapsed();
    for (let attempt = 1;; attempt++) {
      try {
        // The answer takes long to arrive, so its time is closer to when the request left.
        let askedAtMs = 0;
        const onSend = (): void => void (askedAtMs = this.network.clock.elapsed());
        const body = await this.#rest.getObject("/exchangeInfo", this.#market.infoWeight, { onSend });
        if (!body || this.#stop.signal.aborted) throw new OrderflowError("the adapter was closed");
        const { instruments, weightPerMinute } = readExchangeInfo(body);
        this.#instruments = instruments;
        // Only spot tells the present here, and only its snapshots have no time of their own.
        const serverMs = this.#market.isFutures
          ? undefined
          : timeIn(body, "serverTime") ?? this.#rest.differentTimeMs;
        if (serverMs !== undefined) this.timeline.noteServerTime(serverMs, askedAtMs);
        this.#rest.weightPerMinute = weightPerMinute ?? this.#rest.weightPerMinute;
        return;
      } catch (error) {
        const isPassing = error instanceof HttpRefusal && (error.status === 429 || error.status >= 500);
        if (!isPassing || attempt === 3) throw error;
        this.warn(`${error.message}.`);
        await sleep(backoffMs(attempt, 250, 1000), this.#stop.signal, this.network.clock);
      }
    }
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
        this.warn(`Cannot get a snapshot of ${symbol}: ${why.replace(/\.$/, "")}. Trying again.`);
      },
      onRefusedForGood: (error) => this.giveUp(error),
    });
    return { handler, calls };
  }

  #createShard(path: string): Shard {
    const shard: Shard = new Shard(
      this.#addresses.stream + path,
      {
        onPayload: (payload, stream, nowMs) => this.#onPayload(payload, stream, nowMs),
        onSubscribed: (streams) => streams.forEach((name) => this.#onFlowing(name)),
        onDown: (error) => this.#onDown(shard, error),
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
    target?.subscription.handler.checks[target.channel].onSubscribed();
    if (target?.channel === "book") target.subscription.calls.fetchSnapshots();
  }

  #onDown(shard: Shard, error: Error): void {
    this.noteError(error.message);
    this.warn(`Lost a connection to Binance: ${error.message}. Reconnecting.`);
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
