import { backoffMs, type Cancel, every, sleep } from "../../core/clock.ts";
import { messageOf, OrderflowError, quote } from "../../core/errors.ts";
import type { SymbolId } from "../../core/events.ts";
import type { JsonObject } from "../../core/json.ts";
import { LinkFault, type Network, safeUrl } from "../../core/socket.ts";
import { didYouMean, matchName } from "../../core/suggest.ts";
import type { AdapterConfig, SubscribeRequest } from "../contract.ts";
import { QueuedAdapter } from "../queued_adapter.ts";
import type { Tape } from "../tape.ts";
import { HeldBudget } from "./book_sync.ts";
import {
  type Addresses,
  addressesOf,
  type Channel,
  type Market,
  marketOf,
  type Route,
  streamName,
} from "./markets.ts";
import { type Instrument, readExchangeInfo, timeIn } from "./payloads.ts";
import { BinanceRest, HttpRefusal } from "./rest.ts";
import { Shard } from "./shard.ts";
import { SymbolFeed } from "./symbol_feed.ts";

const STREAMS_PER_SOCKET = 1000;
const DEFAULT_DEPTH = 1000;
const INFO_LIFETIME_MS = 60_000;
/** A book that breaks again within this time after a snapshot waits longer for the next. */
const STABLE_BOOK_MS = 10_000;

interface Subscription {
  readonly feed: SymbolFeed;
  /** Whether its diffs are flowing. A snapshot taken before that could not be joined. */
  isDepthFlowing: boolean;
  isFetching: boolean;
  recentSnapshots: number;
  lastSnapshotAt: number;
}

/** Binance spot, US, USD-M and COIN-M: aggregate trades, and depth diffs joined to REST snapshots. */
export class BinanceAdapter extends QueuedAdapter {
  readonly #market: Market;
  readonly #addresses: Addresses;
  readonly #heldBudget = new HeldBudget();
  readonly #bySymbol = new Map<string, Subscription>();
  readonly #byStream = new Map<string, { subscription: Subscription; channel: Channel }>();
  #shards: { shard: Shard; route: Route; opened: Promise<void> }[] = [];
  #rest!: BinanceRest;
  #stop = new AbortController();
  #instruments = new Map<string, Instrument>();
  #infoAt = 0;
  /** The time in the latest payload. */
  #venueMs: number | undefined;
  #stopWatching: Cancel | undefined;

  constructor(config: AdapterConfig, network: Network) {
    super(config, network);
    this.#market = marketOf(config.market);
    this.#addresses = addressesOf(this.#market, config);
  }

  protected get isConnected(): boolean {
    return this.#stopWatching !== undefined && this.#shards.some(({ shard }) => shard.socket.isUp);
  }

  protected override get isImpaired(): boolean {
    return [...this.#bySymbol.values()].some(({ feed }) => !feed.book.isLive);
  }

  protected async open(): Promise<void> {
    if (this.#addresses.notice) this.warn(this.#addresses.notice);
    const { signal } = this.#stop = new AbortController();
    this.#rest = new BinanceRest(this.#addresses.rest, this.#market.weightPerMinute, this.network);
    try {
      // REST comes first, because a WebSocket hides the status of a refused handshake.
      await this.#loadInstruments();
      await Promise.all(this.#market.routes.map((route) => this.#addShard(route).opened));
    } catch (error) {
      throw error instanceof LinkFault
        ? new OrderflowError(`${error.message}. Check the network, or the endpoint`)
        : error;
    }
    if (!signal.aborted) {
      this.#stopWatching = every(this.network.clock, 5000, () => this.#warnOfSilentChannels());
    }
  }

  protected async add({ symbol: typed, depthLevels = DEFAULT_DEPTH }: SubscribeRequest): Promise<SymbolId> {
    const find = (): string | undefined =>
      this.#instruments.has(typed) ? typed : matchName(typed, [...this.#instruments.keys()]);
    if (!find() && this.network.clock.elapsed() - this.#infoAt > INFO_LIFETIME_MS) {
      await this.#loadInstruments();
    }
    const symbol = find();
    const { venue, depthWeights, isFutures, routes } = this.#market;
    if (!symbol) {
      throw new OrderflowError(
        `${venue} has no symbol ${quote(typed)}.${didYouMean(typed, this.#instruments.keys())}`,
      );
    }
    const tape = this.tapeOf({ venue, symbol });
    if (this.#bySymbol.has(symbol)) return tape.id;
    const instrument = this.#instruments.get(symbol)!;
    if (instrument.status !== "TRADING") {
      this.warn(`${symbol} has the status ${instrument.status}, so it may send nothing.`);
    }
    tape.widen(instrument);
    const [limit] = depthWeights.find(([levels]) => levels >= depthLevels) ?? depthWeights.at(-1)!;
    const feed = new SymbolFeed(tape, isFutures, limit, this.#heldBudget);
    const subscription = {
      feed,
      isDepthFlowing: false,
      isFetching: false,
      recentSnapshots: 0,
      lastSnapshotAt: -Infinity,
    };
    this.#bySymbol.set(symbol, subscription);
    await Promise.all(routes.map((route) => this.#place(subscription, route))).catch((error) => {
      this.remove(tape);
      this.dropTape(tape);
      throw error;
    });
    return tape.id;
  }

  protected remove({ id: { symbol } }: Tape): void {
    this.#bySymbol.get(symbol)?.feed.book.reset();
    this.#bySymbol.delete(symbol);
    for (const channel of ["book", "trades"] as const) {
      const name = streamName(symbol, channel);
      this.#byStream.delete(name);
      for (const { shard } of this.#shards) if (shard.streams.delete(name)) shard.update();
    }
  }

  protected async shut(): Promise<void> {
    this.#stop.abort();
    this.#rest?.close();
    this.#stopWatching?.();
    this.#stopWatching = undefined;
    const shards = this.#shards.splice(0);
    for (const { feed } of [...this.#bySymbol.values()]) this.remove(feed.tape);
    await Promise.all(shards.map(({ shard }) => shard.close()));
  }

  protected facts(): Record<string, string | number> {
    const sockets = this.#shards.map(({ shard }) => shard.socket);
    const lastDataMs = Math.max(0, ...Array.from(this.tapes.values(), (tape) => tape.lastMs));
    return {
      venue: this.#market.venue,
      endpoint: safeUrl(this.#addresses.stream),
      sockets: sockets.length,
      reconnect_attempt: Math.max(0, ...sockets.map((socket) => socket.attempt)),
      subscribed: this.#bySymbol.size,
      syncing: [...this.#bySymbol.values()].filter(({ feed }) => !feed.book.isLive).length,
      last_message_age_ms: Math.max(0, ...sockets.map((socket) => socket.ages().frameMs)),
      last_data_age_ms: lastDataMs && Math.round(this.network.clock.now() - lastDataMs),
    };
  }

  async #loadInstruments(): Promise<void> {
    this.#infoAt = this.network.clock.elapsed();
    for (let attempt = 1;; attempt++) {
      try {
        const body = await this.#rest.get("/exchangeInfo", this.#market.infoWeight);
        if (!body || this.#stop.signal.aborted) throw new OrderflowError("the adapter was closed");
        const { instruments, weightPerMinute } = readExchangeInfo(body);
        this.#instruments = instruments;
        this.#rest.budget.limit = weightPerMinute ?? this.#rest.budget.limit;
        return;
      } catch (error) {
        const isPassing = error instanceof HttpRefusal && (error.status === 429 || error.status >= 500);
        if (!isPassing || attempt === 3) throw error;
        this.warn(`${error.message}.`);
        await sleep(backoffMs(attempt, 250, 1000), this.#stop.signal, this.network.clock);
      }
    }
  }

  #addShard(route: Route): { shard: Shard; opened: Promise<void> } {
    const shard: Shard = new Shard(
      this.#addresses.stream + route.path,
      {
        onPayload: (payload, stream, nowMs) => this.#onPayload(payload, stream, nowMs),
        onSubscribed: (streams) => streams.forEach((name) => this.#onFlowing(name)),
        onDown: (error, sinceMs) => this.#onDown(shard, error, sinceMs),
        onUnusable: (error) => this.reject(error),
      },
      this.network,
      this.config.silenceTimeoutMs,
    );
    const opened = shard.open().catch((error) => {
      this.#shards = this.#shards.filter((entry) => entry.shard !== shard);
      throw error;
    });
    this.#shards.push({ shard, route, opened });
    return { shard, opened };
  }

  #place(subscription: Subscription, route: Route): Promise<void> {
    const hasRoom = (shard: Shard): boolean =>
      shard.streams.size + route.channels.length <= STREAMS_PER_SOCKET;
    const { shard, opened } = this.#shards.find((entry) => entry.route === route && hasRoom(entry.shard)) ??
      this.#addShard(route);
    for (const channel of route.channels) {
      const name = streamName(subscription.feed.tape.id.symbol, channel);
      this.#byStream.set(name, { subscription, channel });
      shard.streams.add(name);
    }
    shard.update();
    return opened;
  }

  #onPayload(payload: JsonObject, stream: string | undefined, nowMs: number): void {
    // Only the stream's name tells a diff from a futures picture of the top levels.
    const bare = payload.e === "depthUpdate" ? "book" : payload.e === "aggTrade" ? "trades" : undefined;
    const target = this.#byStream.get(
      stream ?? (bare && typeof payload.s === "string" ? streamName(payload.s, bare) : ""),
    );
    this.#venueMs = timeIn(payload, "E") ?? this.#venueMs;
    if (!target) return;
    const { subscription } = target;
    try {
      if (target.channel === "trades") return subscription.feed.onTrade(payload, nowMs);
      subscription.feed.onDepth(payload, nowMs);
      if (subscription.feed.book.wantsSnapshot) this.#fetchSnapshots(subscription);
    } catch (error) {
      // The next id shows what was lost, and makes the gap.
      if (!(error instanceof OrderflowError)) throw error;
      this.reject(error);
    }
  }

  #onFlowing(name: string): void {
    const target = this.#byStream.get(name);
    if (target?.channel === "trades") target.subscription.feed.tape.closeGaps("disconnect", "trades");
    if (target?.channel !== "book") return;
    target.subscription.isDepthFlowing = true;
    this.#fetchSnapshots(target.subscription);
  }

  #onDown(shard: Shard, error: Error, sinceMs: number): void {
    this.noteError(error.message);
    this.#venueMs = undefined;
    this.warn(`Lost a connection to Binance: ${error.message}. Reconnecting.`);
    for (const name of shard.streams) {
      const { subscription, channel } = this.#byStream.get(name)!;
      subscription.feed.tape.openGap({
        stream: channel,
        cause: "disconnect",
        sinceMs,
        detail: error.message,
      });
      if (channel !== "book") continue;
      subscription.isDepthFlowing = false;
      subscription.feed.book.reset();
    }
  }

  /** Fetches until the book has what it wants. Each symbol has its own loop, so none waits for another. */
  async #fetchSnapshots(subscription: Subscription): Promise<void> {
    if (subscription.isFetching) return;
    subscription.isFetching = true;
    const { feed } = subscription;
    const { symbol } = feed.tape.id;
    const { clock } = this.network;
    const { signal } = this.#stop;
    const [, weight] = this.#market.depthWeights.find(([limit]) => limit === feed.depthLimit)!;
    const isWanted = (): boolean =>
      !signal.aborted && this.#bySymbol.get(symbol) === subscription && subscription.isDepthFlowing &&
      feed.book.wantsSnapshot;
    while (isWanted()) {
      if (clock.elapsed() - subscription.lastSnapshotAt > STABLE_BOOK_MS + this.#pauseMs(subscription)) {
        subscription.recentSnapshots = 0;
      }
      if (subscription.recentSnapshots > 1) await sleep(this.#pauseMs(subscription), signal, clock);
      subscription.recentSnapshots++;
      try {
        const body = await this.#rest.get(
          `/depth?symbol=${encodeURIComponent(symbol)}&limit=${feed.depthLimit}`,
          weight,
          isWanted,
        );
        const isRefresh = feed.book.isLive;
        if (!body || !isWanted()) continue;
        const isUsed = feed.onSnapshot(body, clock.now(), this.#venueMs);
        if (!isUsed) this.lastError = `the snapshot of ${symbol} is older than its diffs`;
        // A fast market needs one refresh after another, and that is no reason to back off.
        else if (isRefresh) subscription.recentSnapshots = 0;
      } catch (error) {
        if (signal.aborted) break;
        if (error instanceof HttpRefusal && error.status === 451) return this.giveUp(error);
        this.noteError(messageOf(error));
        this.warn(
          `Cannot get a snapshot of ${symbol}: ${messageOf(error).replace(/\.$/, "")}. Trying again.`,
        );
      }
      subscription.lastSnapshotAt = clock.elapsed();
    }
    subscription.isFetching = false;
  }

  #pauseMs({ recentSnapshots }: Subscription): number {
    return backoffMs(recentSnapshots, 100, 30_000);
  }

  #warnOfSilentChannels(): void {
    for (const [symbol, { feed }] of this.#bySymbol) {
      const channel = feed.silentChannel(this.network.clock.now());
      if (channel === "book") {
        this.warn(`${symbol} is trading, but its depth stream is silent, so its book may be stale.`);
      }
      if (channel === "trades") {
        this.warn(
          `${symbol} has a busy book, but its trade stream is silent; check that it really has no trades.`,
        );
      }
    }
  }
}
