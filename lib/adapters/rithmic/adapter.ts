import { backoffMs } from "../../core/clock.ts";
import { OrderflowError } from "../../core/errors.ts";
import { keyOf, type SymbolId } from "../../core/events.ts";
import { isBareOrigin } from "../../core/http_get.ts";
import type { JsonObject } from "../../core/json.ts";
import { type Frame, LinkFault, type Network, safeUrl, SupervisedSocket } from "../../core/socket.ts";
import { msOf, subOf } from "../../core/time.ts";
import type { AdapterConfig, SubscribeRequest } from "../contract.ts";
import { QueuedAdapter } from "../queued_adapter.ts";
import type { Tape } from "../tape.ts";
import { type BridgeEvent, DEFAULT_VENUE, readBridgeFrame } from "./frames.ts";

const SILENCE_MS = 15_000;
/** A bridge may send symbols that nobody asked for, and each one takes files and memory. */
const UNASKED_SYMBOLS = 200;

/** Rithmic through a JSON bridge that the user runs; docs/rithmic-bridge.md has the protocol. */
export class RithmicAdapter extends QueuedAdapter {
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
        const sinceMs = this.network.clock.now() - this.#socket.ages().lifeMs;
        this.noteDisconnect(isSilence ? new OrderflowError("rithmic heartbeat timeout") : error, sinceMs);
      },
      retryDelayMs: (attempt) => backoffMs(attempt, 500, 5000),
      probe: () => this.#send({ type: "heartbeat_probe" }),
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
      this.tapeOf(id);
      this.#subscriptions.set(keyOf(id), frame);
      this.#unsubscribed.delete(keyOf(id));
      this.#send(frame);
    }
    return Promise.resolve(id);
  }

  protected remove({ id }: Tape): void {
    this.#subscriptions.delete(keyOf(id));
    this.#unsubscribed.add(keyOf(id));
    this.#send({ type: "unsubscribe", venue: id.venue, symbol: id.symbol });
  }

  protected shut(): Promise<void> {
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

  #onUp(isReconnect: boolean): void {
    this.#connectedAt = this.network.clock.elapsed();
    if (!isReconnect) return;
    this.noteError("rithmic reconnect warming");
    for (const frame of this.#subscriptions.values()) this.#send(frame);
    // The protocol has no snapshots, and levels from before the break may be gone, so each book starts empty.
    for (const tape of this.tapes.values()) tape.publish(tape.compose("snapshot", this.#counter, []));
  }

  protected override beforePoll(): void {
    if (this.lastError === "rithmic reconnect warming" && !this.health().degraded) this.lastError = undefined;
  }

  #onFrame(data: Frame): boolean {
    const frame = typeof data === "string"
      ? readBridgeFrame(data)
      : { type: "unusable", why: "it is binary", lost: undefined } as const;
    switch (frame.type) {
      case "alive":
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
        // Open until the symbol's next sound message, so that a run of bad ones is one gap.
        tape?.openGap({
          stream: frame.lost!.stream,
          cause: "bad-message",
          sinceMs: tape.lastMs,
          detail: frame.why,
        });
        return false;
      }
    }
  }

  #onEvent({ type, id, entry, sequence, exchangeNs, recvNs }: BridgeEvent): boolean {
    if (this.#unsubscribed.has(keyOf(id))) return true;
    if (!this.tapes.has(keyOf(id)) && this.tapes.size >= this.#subscriptions.size + UNASKED_SYMBOLS) {
      this.reject(`the bridge sends more than ${UNASKED_SYMBOLS} symbols that were not asked for`);
      return false;
    }
    const tape = this.tapeOf(id);
    const message = tape.compose(
      type === "book" ? "diff" : "trade",
      sequence ?? ++this.#counter,
      [entry],
      exchangeNs,
    );
    if (recvNs !== undefined) [message.recvMs, message.recvSub] = [msOf(recvNs), subOf(recvNs)];
    tape.closeGaps("bad-message");
    tape.publish(message);
    // Gaps are timed by our own clock, not by the bridge's.
    tape.lastMs = this.#socket.heardAtMs;
    return true;
  }
}
