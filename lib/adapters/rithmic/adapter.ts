import { backoffMs } from "../../core/clock.ts";
import { OrderflowError } from "../../core/errors.ts";
import { keyOf, nameOf, STREAMS, type SymbolId } from "../../core/events.ts";
import type { JsonObject } from "../../core/json.ts";
import { LinkFault, withCure } from "../../net/faults.ts";
import { type Frame, type Network, SupervisedSocket } from "../../net/socket.ts";
import { oneOf } from "../../core/suggest.ts";
import { msOf, nanosInMsOf } from "../../core/time.ts";
import { isBareOrigin, safeUrl } from "../../net/urls.ts";
import type { AdapterConfig, SubscribeRequest } from "../contract.ts";
import { LagWatch } from "../shared/lag_watch.ts";
import { QueuedAdapter, type WatchedSocket } from "../shared/queued_adapter.ts";
import type { SymbolOutput } from "../shared/symbol_output.ts";
import type { SendTime } from "../shared/timeline.ts";
import { type BridgeEvent, DEFAULT_VENUE, readBridgeFrame } from "./frames.ts";
import { LevelBook } from "./level_book.ts";

const SILENCE_MS = 15_000;
/** A bridge may send symbols that nobody asked for, and each one takes files and memory. */
const UNASKED_SYMBOLS = 200;

/** Rithmic through a JSON bridge that the user runs; docs/rithmic-bridge.md has the protocol. */
export class RithmicAdapter extends QueuedAdapter {
  protected readonly proofs = { book: "liveness", trades: "liveness" } as const;
  readonly #lag = new LagWatch(this.timeline);
  readonly #isByLevel: boolean;
  readonly #levelBooks = new Map<SymbolOutput, LevelBook>();
  /** The symbols that were subscribed since the bridge last showed a sign of life. */
  readonly #unanswered = new Set<SymbolOutput>();
  readonly #warnedOfCrossing = new WeakSet<SymbolOutput>();
  /** The books that were crossed at the last look. */
  #crossed = new Set<SymbolOutput>();
  readonly #url: string;
  readonly #socket: SupervisedSocket;
  readonly #subscriptions = new Map<string, JsonObject>();
  readonly #unsubscribed = new Set<string>();
  #counter = 0;
  #ignored = 0;
  #connectedAt = 0;

  constructor(
    config: AdapterConfig,
    network: Network,
    endpoint: string,
    login: { user: string; password: string },
  ) {
    super(config, network, [login.password]);
    this.#isByLevel = oneOf("bookBy", config.bookBy ?? "price", ["price", "level"]) === "level";
    const url = new URL(endpoint);
    if (isBareOrigin(endpoint) && !/\/(\?|$)/.test(config.endpoint!.trim().slice(6))) url.pathname = "/ws";
    this.#url = url.href;
    const deadAfterMs = config.silenceTimeoutMs ?? SILENCE_MS;
    this.#socket = new SupervisedSocket({
      url: () => this.#url,
      onOpen: () => {
        this.#send({ type: "login_probe", user: login.user, app_name: this.#appName });
        this.#socket.ready();
      },
      onUp: (isReconnect) => this.#onUp(isReconnect),
      onFrame: (frame) => this.#onFrame(frame),
      onDown: (error) => {
        const isSilence = error instanceof LinkFault && error.kind === "silence";
        this.noteDisconnect(isSilence ? new OrderflowError("rithmic heartbeat timeout") : error);
        for (const output of this.outputs.values()) this.#disconnect(output);
      },
      onFailedAttempt: (error) => this.noteFailedReconnect(error),
      retryDelayMs: (attempt) => backoffMs(attempt, 500, 5000),
      probe: () => {
        this.#lag.onProbe();
        this.#send({ type: "heartbeat_probe" });
      },
      probeAfterMs: deadAfterMs / 3,
      deadAfterMs,
      stableAfterMs: Infinity,
    }, network);
  }

  get #appName(): string {
    return this.config.appName ?? "orderflow";
  }

  protected get isConnected(): boolean {
    return this.#socket.isUp;
  }

  /** Bridges rely on health clearing 2 s after a reconnect, data or not. The gap, and so a recorder's health, waits for data. */
  protected override isLosingData(output: SymbolOutput): boolean {
    return STREAMS.some((stream) => output.hasGap("bad-message", stream)) ||
      output.hasGap("overload", "both");
  }

  protected override get sockets(): WatchedSocket[] {
    return this.isConnected
      ? [{ lag: this.#lag, replace: (why) => this.#socket.fail(new OrderflowError(why)) }]
      : [];
  }

  /** A bridge sends one level at a time, so only a book that stays crossed is worth a warning. */
  protected override watch(): void {
    const crossed = [...this.outputs.values()].filter((output) => output.book.isCrossed);
    for (const output of crossed) if (this.#crossed.has(output)) this.#warnOfCrossing(output);
    this.#crossed = new Set(crossed);
  }

  protected open(): Promise<void> {
    return this.#socket.connect().catch((error) => {
      throw withCure(error, "Check that the bridge is running there");
    });
  }

  protected add({ venue = DEFAULT_VENUE, symbol, depthLevels = 10 }: SubscribeRequest): Promise<SymbolId> {
    const id = { venue, symbol };
    const frame = { type: "subscribe", venue, symbol, depth_levels: depthLevels };
    if (depthLevels === 0) this.#subscriptions.delete(keyOf(id));
    else {
      this.#unanswered.add(this.outputOf(id));
      this.#subscriptions.set(keyOf(id), frame);
      this.#unsubscribed.delete(keyOf(id));
      this.#send(frame);
    }
    return Promise.resolve(id);
  }

  protected remove(output: SymbolOutput): void {
    const { id } = output;
    this.#levelBooks.delete(output);
    this.#unanswered.delete(output);
    this.#subscriptions.delete(keyOf(id));
    this.#unsubscribed.add(keyOf(id));
    this.#send({ type: "unsubscribe", venue: id.venue, symbol: id.symbol });
  }

  protected shut(): Promise<void> {
    for (const output of this.outputs.values()) if (output.book.isCrossed) this.#warnOfCrossing(output);
    for (const state of [this.#subscriptions, this.#levelBooks, this.#unanswered]) state.clear();
    return this.#socket.close();
  }

  protected facts(): Record<string, string | number> {
    const { frameMs, lifeMs } = this.#socket.ages();
    return {
      wire: "ws_probe_v1",
      mode: "live_ws",
      endpoint: safeUrl(this.#url),
      app_name: this.#appName,
      uptime_ms: this.isConnected ? Math.round(this.network.clock.elapsed() - this.#connectedAt) : 0,
      reconnect_attempt: this.#socket.attempt,
      subscribed: this.#subscriptions.size,
      last_message_age_ms: frameMs,
      last_heartbeat_age_ms: lifeMs,
      ignored: this.#ignored,
    };
  }

  #send(frame: JsonObject): void {
    this.#socket.send(JSON.stringify(frame));
  }

  #warnOfCrossing(output: SymbolOutput): void {
    if (this.#warnedOfCrossing.has(output)) return;
    this.#warnedOfCrossing.add(output);
    const other = this.#isByLevel ? "price" : "level";
    this.warn(
      `The book of ${
        nameOf(output.id)
      } is crossed. If the bridge keys its book by ${other}, record with --book-by ${other}.`,
    );
  }

  /** The trades are whole again once the bridge answers. A book is only when its levels come again. */
  #disconnect(output: SymbolOutput): void {
    const hasBook = output.evidence.book.last !== undefined;
    for (const stream of hasBook ? STREAMS : ["both"] as const) {
      output.disconnect(stream, this.lastError, true);
    }
  }

  #onUp(isReconnect: boolean): void {
    this.#lag.onConnect();
    this.#connectedAt = this.network.clock.elapsed();
    if (!isReconnect) return;
    this.noteError("rithmic reconnect warming");
    for (const frame of this.#subscriptions.values()) this.#send(frame);
    // The protocol has no snapshots, and levels from before the break may be gone, so each book starts empty.
    this.#levelBooks.clear();
    for (const output of this.outputs.values()) {
      this.#unanswered.add(output);
      if (output.book.count > 0) {
        output.publish(
          output.message("snapshot", this.#counter, [], this.network.clock.now(), this.#lag.lastSent.venueMs),
        );
      }
    }
  }

  protected override beforePoll(): void {
    if (this.lastError === "rithmic reconnect warming" && !this.health().degraded) this.lastError = undefined;
  }

  #onFrame(data: Frame): boolean {
    const frame = typeof data === "string"
      ? readBridgeFrame(data, this.#isByLevel)
      : { type: "unusable", why: "it is binary", lost: undefined } as const;
    switch (frame.type) {
      case "alive":
        this.#onSignOfLife(undefined, frame.isAnswer);
        return true;
      case "book":
      case "trade":
        return this.#onEvent(frame);
      case "ignored":
        this.#ignored++;
        return false;
      case "error":
        if (frame.reconnect) this.#socket.fail(new OrderflowError(frame.message));
        else {
          this.noteError(frame.message);
          this.warn(`The bridge reports: ${frame.message}`);
        }
        return false;
      case "unusable": {
        this.reject(frame.why);
        const output = frame.lost && this.outputs.get(keyOf(frame.lost.id));
        // Open until the stream's next sound message, so that a run of bad ones is one gap.
        output?.openGap({
          stream: frame.lost!.stream,
          cause: "bad-message",
          detail: frame.why,
        });
        return false;
      }
    }
  }

  /** The bridge is there, so the trades of each symbol that it was asked for flow from here on. */
  #onSignOfLife(venueMs: number | undefined, isAnswer = false): SendTime {
    const sent = this.#lag.onFrame(venueMs, isAnswer);
    for (const output of this.#unanswered) {
      for (const stream of ["trades", "both"] as const) output.closeGaps("disconnect", stream);
      output.prove("trades", this.timeline.at(), this.#lag);
    }
    this.#unanswered.clear();
    return sent;
  }

  #onEvent({ type, id, entry, level, sequence, exchangeNs, recvNs }: BridgeEvent): boolean {
    const sent = this.#onSignOfLife(exchangeNs ? Number(exchangeNs / 1000n) / 1000 : undefined);
    if (this.#unsubscribed.has(keyOf(id))) return true;
    if (!this.outputs.has(keyOf(id)) && this.outputs.size >= this.#subscriptions.size + UNASKED_SYMBOLS) {
      this.reject(`the bridge sends more than ${UNASKED_SYMBOLS} symbols that were not asked for`);
      return false;
    }
    const output = this.outputOf(id);
    const message = output.compose(
      type === "book" ? "diff" : "trade",
      sequence ?? ++this.#counter,
      type === "book" && this.#isByLevel ? this.#levelBookOf(output).apply(level, entry) : [entry],
      exchangeNs,
    );
    if (recvNs !== undefined) [message.recvMs, message.recvNanosInMs] = [msOf(recvNs), nanosInMsOf(recvNs)];
    const stream = type === "book" ? "book" : "trades";
    if (output.hasOpenGap) {
      const venueMs = message.exchangeMs + message.exchangeNanosInMs / 1e6;
      for (const cause of ["bad-message", "disconnect"]) output.closeGaps(cause, stream, venueMs);
    }
    output.publish(message);
    output.prove("trades", sent, this.#lag);
    if (type === "book" || output.evidence.book.witness) output.prove("book", sent, this.#lag);
    return true;
  }

  #levelBookOf(output: SymbolOutput): LevelBook {
    if (!this.#levelBooks.has(output)) this.#levelBooks.set(output, new LevelBook());
    return this.#levelBooks.get(output)!;
  }
}
