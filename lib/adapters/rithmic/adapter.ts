import { backoffMs } from "../../core/clock.ts";
import { OrderflowError } from "../../core/errors.ts";
import { keyOf, nameOf, STREAMS, type SymbolId } from "../../core/events.ts";
import type { JsonObject } from "../../core/json.ts";
import { LinkFault, withCure } from "../../net/faults.ts";
import { type Frame, type Network, SupervisedSocket } from "../../net/socket.ts";
import { isBareOrigin, safeUrl } from "../../net/urls.ts";
import type { AdapterConfig, SubscribeRequest } from "../contract.ts";
import { QueuedAdapter, type WatchedSocket } from "../shared/queued_adapter.ts";
import type { SymbolOutput } from "../shared/symbol_output.ts";
import { BridgeRules, PROOFS } from "./bridge_rules.ts";
import { type BridgeEvent, DEFAULT_VENUE } from "./frames.ts";

const SILENCE_MS = 15_000;
/** A bridge may send symbols that nobody asked for, and each one takes files and memory. */
const UNASKED_SYMBOLS = 200;

/** Rithmic through a JSON bridge that the user runs; docs/rithmic-bridge.md has the protocol. */
export class RithmicAdapter extends QueuedAdapter {
  protected readonly proofs = PROOFS;
  readonly #rules: BridgeRules;
  readonly #warnedOfCrossing = new WeakSet<SymbolOutput>();
  /** The books that were crossed at the last look. */
  #crossed = new Set<SymbolOutput>();
  readonly #url: string;
  readonly #socket: SupervisedSocket;
  readonly #subscriptions = new Map<string, JsonObject>();
  readonly #unsubscribed = new Set<string>();
  #ignored = 0;
  #connectedAt = 0;

  constructor(
    config: AdapterConfig,
    network: Network,
    endpoint: string,
    login: { user: string; password: string },
  ) {
    super(config, network, [login.password]);
    this.#rules = new BridgeRules(this.timeline, config.bookBy ?? "price");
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
        this.#rules.onDown(this.outputs.values(), this.lastError);
      },
      onFailedAttempt: (error) => this.noteFailedReconnect(error),
      retryDelayMs: (attempt) => backoffMs(attempt, 500, 5000),
      probe: () => {
        this.#rules.lag.onProbe();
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
      ? [{ lag: this.#rules.lag, replace: (why) => this.#socket.fail(new OrderflowError(why)) }]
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
      this.#rules.onSubscribed(this.outputOf(id));
      this.#subscriptions.set(keyOf(id), frame);
      this.#unsubscribed.delete(keyOf(id));
      this.#send(frame);
    }
    return Promise.resolve(id);
  }

  protected remove(output: SymbolOutput): void {
    const { id } = output;
    this.#rules.forget(output);
    this.#subscriptions.delete(keyOf(id));
    this.#unsubscribed.add(keyOf(id));
    this.#send({ type: "unsubscribe", venue: id.venue, symbol: id.symbol });
  }

  protected shut(): Promise<void> {
    for (const output of this.outputs.values()) if (output.book.isCrossed) this.#warnOfCrossing(output);
    for (const output of this.outputs.values()) this.#rules.forget(output);
    this.#subscriptions.clear();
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
    const other = this.#rules.isByLevel ? "price" : "level";
    this.warn(
      `The book of ${
        nameOf(output.id)
      } is crossed. If the bridge keys its book by ${other}, record with --book-by ${other}.`,
    );
  }

  #onUp(isReconnect: boolean): void {
    this.#rules.lag.onConnect();
    this.#connectedAt = this.network.clock.elapsed();
    if (!isReconnect) return;
    this.noteError("rithmic reconnect warming");
    for (const frame of this.#subscriptions.values()) this.#send(frame);
    this.#rules.onReconnected(this.outputs.values());
  }

  protected override beforePoll(): void {
    if (this.lastError === "rithmic reconnect warming" && !this.health().degraded) this.lastError = undefined;
  }

  #onFrame(data: Frame): boolean {
    const frame = this.#rules.read(data);
    switch (frame.type) {
      case "alive":
        this.#rules.onSignOfLife(undefined, frame.isAnswer);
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
        if (output) this.#rules.onUnusable(output, frame.lost!.stream, frame.why);
        return false;
      }
    }
  }

  #onEvent(event: BridgeEvent): boolean {
    const { id } = event;
    const sent = this.#rules.onSignOfLife(event.exchangeNs);
    if (this.#unsubscribed.has(keyOf(id))) return true;
    if (!this.outputs.has(keyOf(id)) && this.outputs.size >= this.#subscriptions.size + UNASKED_SYMBOLS) {
      this.reject(`the bridge sends more than ${UNASKED_SYMBOLS} symbols that were not asked for`);
      return false;
    }
    this.#rules.onEvent(this.outputOf(id), event, sent);
    return true;
  }
}
