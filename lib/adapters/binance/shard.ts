import type { Cancel } from "../../core/clock.ts";
import type { JsonObject } from "../../core/json.ts";
import type { Network } from "../../net/socket.ts";
import type { LagWatch } from "../shared/lag_watch.ts";
import { ReplacementPace } from "../shared/silence_watch.ts";
import type { Timeline } from "../shared/timeline.ts";
import { Connection, type ConnectionListener } from "./connection.ts";
import { timeIn } from "./payloads.ts";

/** Binance cuts every socket at 24 hours. */
const LIFETIME_MS = 23.5 * 3_600_000;
/** Time for the old socket to deliver all that the new one began too late for. */
const OVERLAP_MS = 2000;
const RETRY_MS = 5000;
const HELD_PAYLOADS = 50_000;

export type ShardListener = Omit<ConnectionListener, "onShutdownNotice">;

interface Successor {
  readonly connection: Connection;
  readonly held: [JsonObject, string | undefined][];
  /** For each stream, the venue's time of the last payload that the old socket has delivered meanwhile. */
  readonly deliveredMs: Map<string | undefined, number | undefined>;
}

/**
 * A set of streams that always has a socket. Before the daily cut, on notice of a shutdown, and when
 * the socket lags or a stream stops on it, a second socket takes over.
 * Its payloads wait during the overlap, as they may be ahead of the old
 * one's; those that both delivered are then dropped by their times and ids.
 */
export class Shard {
  readonly streams = new Set<string>();
  readonly #listener: ShardListener;
  readonly #network: Network;
  readonly #connect: (listener: ConnectionListener) => Connection;
  readonly #pace = new ReplacementPace();
  #current: Connection;
  #successor: Successor | undefined;
  #cancelTimer: Cancel = () => {};
  #isClosed = false;

  constructor(
    url: string,
    listener: ShardListener,
    network: Network,
    timeline: Timeline,
    silenceMs?: number,
  ) {
    this.#listener = listener;
    this.#network = network;
    this.#connect = (own) => new Connection(url, this.streams, own, network, timeline, silenceMs);
    this.#current = this.#connect(this.#liveListener());
  }

  get socket(): Connection["socket"] {
    return this.#current.socket;
  }

  get lag(): LagWatch {
    return this.#current.lag;
  }

  get isSettled(): boolean {
    return this.#current.isSettled;
  }

  retry(stream: string): void {
    this.#current.retry(stream);
  }

  /** Lets a new socket take over, unless one did so only just now. Returns whether that has begun. */
  replace(): boolean {
    if (this.#successor || !this.socket.isUp || !this.#pace.allows(this.#network.clock.elapsed())) {
      return false;
    }
    this.#beginReplacement();
    return true;
  }

  async open(): Promise<void> {
    await this.#current.socket.connect();
    if (!this.#isClosed) this.#replaceAfter(LIFETIME_MS);
  }

  update(): void {
    this.#current.update();
    this.#successor?.connection.update();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#cancelTimer();
    const successor = this.#successor;
    this.#successor = undefined;
    await Promise.all([this.#current.close(), successor?.connection.close()]);
  }

  #liveListener(): ConnectionListener {
    return {
      ...this.#listener,
      onPayload: (payload, stream, nowMs) => {
        if (stream !== undefined) this.#successor?.deliveredMs.set(stream, timeIn(payload, "E"));
        this.#listener.onPayload(payload, stream, nowMs);
      },
      onShutdownNotice: () => this.#successor || this.#beginReplacement(),
      onDown: (error) => {
        if (this.#successor?.connection.isSettled) return this.#takeOver();
        this.#abandonSuccessor(LIFETIME_MS);
        this.#listener.onDown(error);
      },
    };
  }

  #after(delayMs: number, action: () => void): void {
    this.#cancelTimer();
    this.#cancelTimer = this.#network.clock.after(delayMs, action);
  }

  #replaceAfter(delayMs: number): void {
    this.#after(
      delayMs,
      () => this.#current.socket.isUp ? this.#beginReplacement() : this.#replaceAfter(LIFETIME_MS),
    );
  }

  #beginReplacement(): void {
    this.#cancelTimer();
    const held: Successor["held"] = [];
    const settle = (): void => void (connection.isSettled && this.#after(OVERLAP_MS, () => this.#takeOver()));
    const retry = (): void =>
      void (this.#successor?.connection === connection && this.#abandonSuccessor(RETRY_MS));
    const connection = this.#connect({
      onPayload: (payload, stream) => {
        if (held.push([payload, stream]) >= HELD_PAYLOADS) {
          connection.isSettled ? this.#takeOver() : held.splice(0, HELD_PAYLOADS / 2);
        }
      },
      onSubscribed: settle,
      onRefused: (streams) => streams.length > 1 || this.#current.hasRefused(streams[0]) ? settle() : retry(),
      onDown: retry,
      onFailedAttempt: retry,
      onShutdownNotice: retry,
      onUnusable: this.#listener.onUnusable,
    });
    this.#successor = { connection, held, deliveredMs: new Map() };
    connection.socket.connect().then(settle, retry);
  }

  #abandonSuccessor(retryMs: number): void {
    this.#successor?.connection.close();
    this.#successor = undefined;
    this.#replaceAfter(retryMs);
  }

  #takeOver(): void {
    const { connection, held, deliveredMs } = this.#successor!;
    this.#successor = undefined;
    this.#current.close();
    this.#current = connection;
    connection.listener = this.#liveListener();
    this.#replaceAfter(LIFETIME_MS);
    // Streams that were added during the overlap may have been confirmed on the new socket only.
    if (connection.isSettled) {
      this.#listener.onSubscribed([...this.streams].filter((name) => !connection.hasRefused(name)));
    }
    for (const [payload, stream] of held) {
      // Ids alone would not show a repeat, if they have begun again since.
      if ((timeIn(payload, "E") ?? Infinity) < (deliveredMs.get(stream) ?? 0)) continue;
      this.#listener.onPayload(payload, stream, this.#network.clock.now());
    }
  }
}
