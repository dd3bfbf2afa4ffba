import { type Cancel, every } from "../../core/clock.ts";
import { eventOf, loadChange, loadMessage } from "../../core/convert.ts";
import { messageOf, printable, sentence } from "../../core/errors.ts";
import { type Gap, keyOf, type MarketEvent, type StreamName, type SymbolId } from "../../core/events.ts";
import { Row } from "../../core/row.ts";
import type { Message } from "../../core/message.ts";
import { Throttle } from "../../core/throttle.ts";
import { retryAfterOf } from "../../net/faults.ts";
import type { Network } from "../../net/socket.ts";
import { formatDuration } from "../../core/units.ts";
import {
  type Adapter,
  type AdapterConfig,
  AdapterError,
  type AdapterHealth,
  disconnected,
  type SubscribeRequest,
  UnlistedSymbol,
} from "../contract.ts";
import { iterate } from "./iterate.ts";
import type { LagWatch } from "./lag_watch.ts";
import { Outage } from "./outage.ts";
import { type Item, Outbox } from "./outbox.ts";
import type { Listing, RecorderContext } from "./recorder_context.ts";
import { Refusals } from "./refusals.ts";
import { streamsOf } from "./settings.ts";
import { type Proofs, SymbolOutput } from "./symbol_output.ts";
import { Timeline, WATCH_MS } from "./timeline.ts";
import type { TradeHistory } from "./trade_history.ts";
import { keepGap } from "./unread_gaps.ts";

/** How long an unusable message keeps an adapter degraded. */
const DEGRADED_MS = 2000;

/** A socket whose lag is measured. */
export interface WatchedSocket {
  readonly lag: LagWatch;
  /** Gives up what it has yet to deliver, and connects anew. */
  replace(why: string): void;
}

function expand(id: SymbolId, message: Message, events: MarketEvent[]): void {
  const row = loadMessage(new Row(id), message);
  row.seq = message.venueSeq ?? 0;
  for (let i = 0; i < message.changes.length; i++) events.push(eventOf(loadChange(row, message.changes, i)));
}

/** What the built-in providers share: the queue, an output for each symbol, health, and the contract's rules. */
export abstract class QueuedAdapter implements Adapter {
  protected readonly config: AdapterConfig;
  protected readonly network: Network;
  protected readonly outputs = new Map<string, SymbolOutput>();
  protected readonly timeline: Timeline;
  protected readonly streams: readonly StreamName[];
  protected readonly refusals = new Refusals();
  /** Set by the recorder. */
  recorder: RecorderContext | undefined = undefined;
  /** Undefined for a provider without a whole list. */
  readonly listing: Listing | undefined = undefined;
  /** Undefined for a venue whose lost trades cannot be fetched again. It needs no connection. */
  readonly history: TradeHistory | undefined = undefined;
  protected lastError: string | undefined;
  readonly #outbox: Outbox;
  readonly #secrets: readonly string[];
  /** The outputs by their own id objects, which a recorder may still hold after the subscription has ended. */
  readonly #outputsById = new WeakMap<SymbolId, SymbolOutput>();
  readonly #outage = new Outage();
  readonly #warnings = new Throttle();
  #stopWatching: Cancel | undefined;
  readonly #gaps: Gap[] = [];
  #opening: Promise<void> | undefined;
  #hasFailed = false;
  #couldNotConnect = false;
  #rejected = 0;
  #degradedUntil = -Infinity;

  constructor(config: AdapterConfig, network: Network, secrets: readonly string[] = []) {
    this.config = config;
    this.network = network;
    this.streams = streamsOf(config.streams);
    this.timeline = new Timeline(network.clock);
    this.#secrets = secrets;
    this.#outbox = new Outbox(config.queueLimit);
  }

  protected abstract readonly proofs: Proofs;
  protected abstract get isConnected(): boolean;
  protected abstract open(): Promise<void>;
  protected abstract add(request: SubscribeRequest): Promise<SymbolId>;
  protected abstract remove(output: SymbolOutput): void;
  protected abstract shut(): Promise<void>;
  /** The provider's part of `protocolInfo`. */
  protected abstract facts(): Record<string, string | number>;

  /** A reason of the provider's own to count as degraded. */
  protected get isImpaired(): boolean {
    return false;
  }

  /** Whether a socket is down. */
  protected get isReconnecting(): boolean {
    return !this.isConnected;
  }

  /** Whether the venue withholds something that the streams need, though the sockets are up. */
  protected get isWithheld(): boolean {
    return false;
  }

  /** Whether a subscription has yet to be answered, where `subscribe` does not wait for that. */
  get isConfirming(): boolean {
    return false;
  }

  /** Asks again for a symbol that was refused. */
  protected resubscribe(_output: SymbolOutput): void {}

  protected isLosingData(output: SymbolOutput): boolean {
    return output.hasOpenGap;
  }

  /** The sockets that are up. */
  protected get sockets(): readonly WatchedSocket[] {
    return [];
  }

  /** Runs once a second while the adapter is open. */
  protected watch(): void {}

  /** Asks the venue once more about silent streams. The recorder calls it before it stops. */
  confirmSilence(): Promise<void> {
    return Promise.resolve();
  }

  /** Lets a source of invented data catch up before each poll. */
  protected beforePoll(): void {}

  async connect(): Promise<void> {
    if (this.#hasFailed) await this.close();
    this.#hasFailed = this.#couldNotConnect = false;
    this.#stopWatching ??= every(this.network.clock, WATCH_MS, () => this.#tick());
    const opening = this.#opening ??= this.open().catch(async (error) => {
      const failure = this.asError(error);
      this.lastError = failure.message;
      if (this.#opening !== opening) throw failure;
      await this.close();
      this.#couldNotConnect = true;
      throw failure;
    });
    await opening;
  }

  async subscribe(request: SubscribeRequest): Promise<SymbolId> {
    if (!this.isConnected) throw disconnected(this.lastError);
    return await this.add(request).catch((error) => Promise.reject(this.asError(error)));
  }

  unsubscribe(id: SymbolId): Promise<void> {
    if (!this.isConnected) return Promise.reject(disconnected(this.lastError));
    this.end(id);
    return Promise.resolve();
  }

  /** `poll` without an object for each event, for the recorder. */
  drain(): Item[] {
    // Two steps between two looks would be seen as one.
    this.timeline.watch.look();
    if (this.isConnected) this.beforePoll();
    const items = this.#outbox.take();
    if (items.length === 0 && !this.isConnected) throw disconnected(this.lastError);
    return items;
  }

  /** Notices a step of the wall clock now, so that it does not matter who reads the clock next. */
  lookAtClock(): void {
    this.timeline.watch.look();
  }

  /** Lets the recorder take a burst as it comes, ahead of its next `drain`. */
  offerBatches(onBatch: Outbox["onBatch"]): void {
    this.#outbox.onBatch = onBatch;
  }

  /** Where the recorder reads a symbol's evidence. It speaks of every item that was queued, so ask only after a `drain`. */
  findOutput(id: SymbolId): SymbolOutput | undefined {
    return this.#outputsById.get(id) ?? this.outputs.get(keyOf(id));
  }

  poll(): MarketEvent[] {
    const events: MarketEvent[] = [];
    for (const item of this.drain()) {
      if ("message" in item) expand(item.id, item.message, events);
      else if ("gap" in item && item.gap.toNs !== undefined) keepGap(this.#gaps, item.gap);
    }
    return events;
  }

  pollGaps(): Gap[] {
    return this.#gaps.splice(0);
  }

  health(): AdapterHealth {
    const connected = this.isConnected;
    const nowMs = this.network.clock.elapsed();
    const refused = this.refusals.symbols;
    const isLockedOut = this.#opening !== undefined &&
      (this.isWithheld || (this.isReconnecting && this.#outage.isLockedOut(nowMs)));
    const isTroubled = !connected || this.isImpaired || nowMs < this.#degradedUntil || refused.length > 0 ||
      this.sockets.some(({ lag }) => lag.isLate) ||
      [...this.outputs.values()].some((output) => this.isLosingData(output));
    const facts = { provider: this.config.provider, ...this.facts(), rejected: this.#rejected };
    return {
      connected,
      degraded: this.#couldNotConnect || (this.#opening !== undefined && isTroubled),
      failed: this.#hasFailed,
      ...isLockedOut && { lockedOut: true },
      ...refused.length > 0 && { refused },
      lastError: this.lastError,
      protocolInfo: Object.entries(facts).map(([key, value]) => `${key}=${value}`).join(";"),
      rejectedMessages: this.#rejected,
      lagsMs: this.sockets.map(({ lag }) => Math.round(lag.lagMs)),
    };
  }

  async close(): Promise<void> {
    this.#opening = undefined;
    this.#couldNotConnect = false;
    this.#outage.begin(Infinity);
    this.#stopWatching?.();
    this.#stopWatching = undefined;
    this.timeline.watch.rest();
    await this.shut();
    for (const output of [...this.outputs.values()]) this.dropOutput(output);
  }

  [Symbol.asyncIterator](): AsyncIterator<MarketEvent> {
    return iterate(this, () => this.#opening !== undefined);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  protected outputOf(id: SymbolId): SymbolOutput {
    let output = this.outputs.get(keyOf(id));
    if (output) return output;
    this.outputs.set(
      keyOf(id),
      output = new SymbolOutput(id, this.#outbox, this.timeline, this.proofs, this.streams),
    );
    this.#outputsById.set(id, output);
    return output;
  }

  protected dropOutput(output: SymbolOutput): void {
    // A subscription that fails is dropped by its own call, which may come after another has taken its place.
    if (this.outputs.get(keyOf(output.id)) !== output) return;
    output.end();
    this.outputs.delete(keyOf(output.id));
    this.refusals.delete(output);
    if (this.#opening) this.#outbox.push({ id: output.id, isEnd: true });
  }

  /** Ends a symbol's subscription, if it has one. */
  protected end(id: SymbolId): SymbolId {
    const output = this.outputs.get(keyOf(id));
    if (!output) return id;
    this.remove(output);
    this.dropOutput(output);
    return id;
  }

  /** The same words pass once a minute. */
  protected warn(message: string): void {
    if (!this.#warnings.allows(message, this.network.clock.elapsed())) return;
    this.config.onWarning?.(this.#withoutSecrets(message));
  }

  /** Keeps a failure for `health`, and counts as degraded for a moment. */
  protected noteError(message: string): void {
    this.lastError = this.#withoutSecrets(message);
    this.#degradedUntil = this.network.clock.elapsed() + DEGRADED_MS;
  }

  /** Counts a message that cannot be used. The log hears of the 1st, 10th, 100th and so on. */
  protected reject(why: unknown): void {
    this.noteError(`a message could not be used: ${messageOf(why).replace(/\.$/, "")}`);
    if (/^10*$/.test(String(++this.#rejected))) this.warn(`${this.lastError} (${this.#rejected} so far).`);
  }

  /** Counts such a message where the log has heard of its kind already. */
  protected countRejected(): void {
    this.#rejected++;
  }

  protected noteDisconnect(
    error: Error,
    { warning = sentence(`Lost the connection: ${error.message}`), isRefusal = false } = {},
  ): void {
    this.noteError(error.message);
    this.#outage.begin(this.network.clock.elapsed(), isRefusal);
    this.warn(warning);
  }

  /** Gives the cause to the log, to `health`, and to the gaps of the symbols that wait for this socket. */
  protected noteFailedReconnect(error: Error, outputs: Iterable<SymbolOutput> = this.outputs.values()): void {
    this.noteError(error.message);
    this.#outage.noteFailedAttempt(error);
    this.warn(sentence(`Cannot reconnect: ${error.message}`));
    for (const output of outputs) output.explainOutage(this.lastError!);
  }

  /** The venue refuses a symbol that it had granted. `resubscribe` follows, with backoff. */
  protected noteRefusal(outputs: readonly SymbolOutput[], why: string): void {
    this.noteError(why);
    this.warn(`${sentence(why)} Trying again.`);
    for (const output of outputs) {
      this.refusals.add(output, this.network.clock.elapsed());
      output.explainOutage(this.lastError!);
      if (!output.evidence.book.last) output.whyNoBook = this.lastError;
    }
  }

  protected giveUp(error: Error): void {
    this.noteError(error.message);
    this.#hasFailed = true;
  }

  protected asError(error: unknown): AdapterError {
    const text = sentence(this.#withoutSecrets(messageOf(error)));
    if (error instanceof UnlistedSymbol) return new UnlistedSymbol(text);
    return new AdapterError(error instanceof AdapterError ? error.kind : "Other", text, {
      retryAfterMs: retryAfterOf(error),
    });
  }

  #tick(): void {
    this.timeline.watch.tick();
    for (const socket of this.sockets) {
      const finding = socket.lag.check();
      if (finding === undefined) continue;
      const lag = `a socket lags by ${formatDuration(socket.lag.lagMs)}`;
      this.lastError = lag;
      if (finding === "late") {
        this.warn(`Data is arriving late: ${lag}. Check the network, and this machine's load.`);
      } else socket.replace(`${lag} and does not catch up`);
    }
    if (this.isConnected) {
      for (const output of this.refusals.takeDue(this.network.clock.elapsed())) this.resubscribe(output);
    }
    this.watch();
  }

  /** A venue may echo a login in its error text. Very short secrets would match ordinary words. */
  #withoutSecrets(text: string): string {
    return printable(
      this.#secrets.reduce((rest, secret) => secret.length < 4 ? rest : rest.replaceAll(secret, "***"), text),
    );
  }
}
