import { backoffMs } from "../../core/clock.ts";
import { OrderflowError } from "../../core/errors.ts";
import { keyOf, nameOf, type SymbolId } from "../../core/events.ts";
import { isBareOrigin } from "../../net/http_get.ts";
import type { JsonObject } from "../../core/json.ts";
import { type Frame, LinkFault, type Network, safeUrl, SupervisedSocket } from "../../net/socket.ts";
import { oneOf } from "../../core/suggest.ts";
import { msOf, subOf } from "../../core/time.ts";
import type { AdapterConfig, SubscribeRequest } from "../contract.ts";
import { LagWatch } from "../shared/lag_watch.ts";
import { QueuedAdapter, type WatchedSocket } from "../shared/queued_adapter.ts";
import type { Tape } from "../shared/tape.ts";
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
  readonly #levelBooks = new Map<Tape, LevelBook>();
  /** The symbols that were subscribed since the bridge last showed a sign of life. */
  readonly #unanswered = new Set<Tape>();
  readonly #warnedOfCrossing = new WeakSet<Tape>();
  /** The books that were crossed at the last look. */
  #crossed = new Set<Tape>();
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
        for (const tape of this.tapes.values()) this.#disconnect(tape);
      },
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
  protected override isLosingData(tape: Tape): boolean {
    return (["book", "trades"] as const).some((stream) => tape.hasGap("bad-message", stream)) ||
      tape.hasGap("overload", "both");
  }

  protected override get sockets(): WatchedSocket[] {
    return this.isConnected
      ? [{ lag: this.#lag, replace: (why) => this.#socket.fail(new OrderflowError(why)) }]
      : [];
  }

  /** A bridge sends one level at a time, so only a book that stays crossed is worth a warning. */
  protected override watch(): void {
    const crossed = [...this.tapes.values()].filter((tape) => tape.book.isCrossed);
    for (const tape of crossed) if (this.#crossed.has(tape)) this.#warnOfCrossing(tape);
    this.#crossed = new Set(crossed);
  }

  protected open(): Promise<void> {
    return this.#socket.connect().catch((error) => {
      throw new OrderflowError(`${error.message}. Check that the bridge is running there`);
    });
  }

  protected add({ venue = DEFAULT_VENUE, symbol, depthLevels = 10 }: SubscribeRequest): Promise<SymbolId> {
    const id = { venue, symbol };
    const frame = { type: "subscribe", venue, symbol, depth_levels: depthLevels };
    if (depthLevels === 0) this.#subscriptions.delete(keyOf(id));
    else {
      this.#unanswered.add(this.tapeOf(id));
      this.#subscriptions.set(keyOf(id), frame);
      this.#unsubscribed.delete(keyOf(id));
      this.#send(frame);
    }
    return Promise.resolve(id);
  }

  protected remove(tape: Tape): void {
    const { id } = tape;
    this.#levelBooks.delete(tape);
    this.#unanswered.delete(tape);
    this.#subscriptions.delete(keyOf(id));
    this.#unsubscribed.add(keyOf(id));
    this.#send({ type: "unsubscribe", venue: id.venue, symbol: id.symbol });
  }

  protected shut(): Promise<void> {
    for (const tape of this.tapes.values()) if (tape.book.isCrossed) this.#warnOfCrossing(tape);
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

  #warnOfCrossing(tape: Tape): void {
    if (this.#warnedOfCrossing.has(tape)) return;
    this.#warnedOfCrossing.add(tape);
    const other = this.#isByLevel ? "price" : "level";
    this.warn(
      `The book of ${
        nameOf(tape.id)
      } is crossed. If the bridge keys its book by ${other}, record with --book-by ${other}.`,
    );
  }

  /** The trades are whole again once the bridge answers. A book is only when its levels come again. */
  #disconnect(tape: Tape): void {
    const hasBook = tape.evidence.book.last !== undefined;
    for (const stream of hasBook ? ["book", "trades"] as const : ["both"] as const) {
      tape.disconnect(stream, this.lastError, true);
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
    for (const tape of this.tapes.values()) {
      this.#unanswered.add(tape);
      if (tape.book.count > 0) {
        tape.publish(
          tape.message("snapshot", this.#counter, [], this.network.clock.now(), this.#lag.lastSent.venueMs),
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
        const tape = frame.lost && this.tapes.get(keyOf(frame.lost.id));
        // Open until the stream's next sound message, so that a run of bad ones is one gap.
        tape?.openGap({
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
    for (const tape of this.#unanswered) {
      for (const stream of ["trades", "both"] as const) tape.closeGaps("disconnect", stream);
      tape.prove("trades", this.timeline.at(), this.#lag);
    }
    this.#unanswered.clear();
    return sent;
  }

  #onEvent({ type, id, entry, level, sequence, exchangeNs, recvNs }: BridgeEvent): boolean {
    const sent = this.#onSignOfLife(exchangeNs ? Number(exchangeNs / 1000n) / 1000 : undefined);
    if (this.#unsubscribed.has(keyOf(id))) return true;
    if (!this.tapes.has(keyOf(id)) && this.tapes.size >= this.#subscriptions.size + UNASKED_SYMBOLS) {
      this.reject(`the bridge sends more than ${UNASKED_SYMBOLS} symbols that were not asked for`);
      return false;
    }
    const tape = this.tapeOf(id);
    const message = tape.compose(
      type === "book" ? "diff" : "trade",
      sequence ?? ++this.#counter,
      type === "book" && this.#isByLevel ? this.#levelBookOf(tape).apply(level, entry) : [entry],
      exchangeNs,
    );
    if (recvNs !== undefined) [message.recvMs, message.recvSub] = [msOf(recvNs), subOf(recvNs)];
    const stream = type === "book" ? "book" : "trades";
    if (tape.hasOpenGap) {
      const venueMs = message.exchangeMs + message.exchangeSub / 1e6;
      for (const cause of ["bad-message", "disconnect"]) tape.closeGaps(cause, stream, venueMs);
    }
    tape.publish(message);
    tape.prove("trades", sent, this.#lag);
    if (type === "book" || tape.evidence.book.witness) tape.prove("book", sent, this.#lag);
    return true;
  }

  #levelBookOf(tape: Tape): LevelBook {
    if (!this.#levelBooks.has(tape)) this.#levelBooks.set(tape, new LevelBook());
    return this.#levelBooks.get(tape)!;
  }
}
