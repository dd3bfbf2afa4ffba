import { AdapterError, type MarketDataAdapter, UnlistedSymbol } from "../adapters/contract.ts";
import { createAdapterOn } from "../adapters/factory.ts";
import { cannotList } from "../adapters/list_instruments.ts";
import { MockAdapter } from "../adapters/mock/mock_adapter.ts";
import { SimulatedAdapter } from "../adapters/mock/simulated_adapter.ts";
import type { Item } from "../adapters/shared/outbox.ts";
import type { RecorderContext } from "../adapters/shared/recorder_context.ts";
import { streamsOf } from "../adapters/shared/settings.ts";
import { type Clock, sleep } from "../core/clock.ts";
import { listOf, messageOf, sentence } from "../core/errors.ts";
import type { StreamName, SymbolId } from "../core/events.ts";
import { isPattern } from "../core/pattern.ts";
import type { Disk } from "../host/disk.ts";
import { retryAfterOf } from "../net/faults.ts";
import type { Network } from "../net/socket.ts";
import { rotationOf, SymbolFolder } from "../persist/internal.ts";
import { CircuitBreaker } from "./circuit_breaker.ts";
import { FrameKeeper } from "./frames/keeper.ts";
import { type ItemSource, itemSourceOf } from "./items.ts";
import { notesIn } from "./notes.ts";
import type { LogEntry, RecorderOptions, RecordSource, SourceHealth } from "./recorder_types.ts";
import { recallTrades } from "./restart.ts";
import { requestsOf, Subscriber } from "./subscriber.ts";
import { isUncovered, type SymbolStats } from "./symbol_recording.ts";

export type Phase = "running" | "closing" | "closed";

const SLOW_START_MS = 20_000;
const CONFIRMATION_LOOK_MS = 20;

/** What a provider's run needs of the whole recording. */
export interface RunContext {
  readonly network: Network;
  readonly disk: Disk;
  readonly signal: AbortSignal;
  log(level: LogEntry["level"], message: string, provider: string): void;
  onConnected(provider: ProviderRun): void;
  onSubscribed(provider: ProviderRun, ids: readonly SymbolId[]): void;
  /** A file of kept frames is complete. */
  onClosedPart(): void;
}

/** One provider in one run: its adapter, its subscriptions, and its polls. */
export class ProviderRun {
  readonly name: string;
  readonly adapter: MarketDataAdapter;
  readonly items: ItemSource;
  readonly streams: readonly StreamName[];
  readonly subscriber: Subscriber;
  /** Undefined unless frames are kept. */
  readonly keeper: FrameKeeper | undefined;
  /** The clock of its adapter. */
  readonly clock: Clock;
  readonly breaker: CircuitBreaker;
  readonly log: (level: LogEntry["level"], message: string) => void;
  isConnected = false;
  /** Whether the adapter has given up. */
  hasFailed = false;
  readonly #clock: Clock;
  readonly #signal: AbortSignal;
  readonly #strict: boolean | undefined;
  readonly #refusalIsFatal: boolean;
  readonly #isAlone: boolean;
  /** `overdue` is a start that has taken long, or that the other providers are done with. */
  #start: "running" | "overdue" | "ended" = "running";
  /** When to ask for its health again, which is too costly for every tick. */
  #checkAtMs = 0;

  constructor(
    source: RecordSource,
    options: RecorderOptions,
    { network, disk, signal, log, onConnected, onSubscribed, onClosedPart }: RunContext,
    isTaken: (symbol: string) => boolean,
  ) {
    const { root, strict, wait = false } = options;
    this.name = source.provider;
    this.#clock = network.clock;
    this.#signal = signal;
    this.#strict = strict;
    this.#refusalIsFatal = strict === true && !wait;
    this.#isAlone = options.sources.length === 1;
    this.log = (level, message) => log(level, message, this.name);
    const onWarning = (message: string): void => this.log("warning", message);
    this.streams = streamsOf(source.streams);
    this.breaker = new CircuitBreaker(options.circuitBreaker);
    const names = requestsOf(source).map(({ symbol }) => symbol);
    const context: RecorderContext = {
      names: names.some(isPattern) ? undefined : names,
      notes: notesIn(disk, root, onWarning),
      recall: (id) => recallTrades(new SymbolFolder(disk, root, id)),
    };
    try {
      this.keeper = options.keepFrames
        ? new FrameKeeper(source, {
          network,
          disk,
          root,
          context,
          rotation: rotationOf(options),
          onWarning,
          onError: (message) => this.log("error", message),
          onClosedPart,
        })
        : undefined;
      this.adapter = this.keeper?.adapter ?? source.adapter ??
        createAdapterOn(network, { ...source, onWarning });
    } catch (error) {
      if (
        !(error instanceof AdapterError && error.kind === "NotConfigured") || strict !== false ||
        this.#isAlone
      ) throw error;
      this.adapter = Object.assign(new MockAdapter(), { connect: () => Promise.reject(error) });
    }
    this.items = this.keeper?.items ?? itemSourceOf(this.adapter, network.clock, this.streams, context);
    this.clock = this.keeper?.clock ?? network.clock;
    // A user's own adapter may have a meaning of its own for a star, and an invented market has every name.
    const takesAnyName = !this.items.canWait ||
      (this.keeper?.inner ?? this.adapter) instanceof SimulatedAdapter;
    if (!takesAnyName && !this.items.listing && names.some(isPattern)) throw cannotList(this.name);
    this.subscriber = new Subscriber(source, this.adapter, this.items, network.clock, {
      wait,
      refusesExpired: strict !== undefined,
      signal,
      isTaken,
      log: this.log,
      onConnected: () => (this.isConnected = true, onConnected(this)),
      onSubscribed: (ids) => onSubscribed(this, ids),
    });
  }

  /** Whether it can never deliver again. */
  get isOver(): boolean {
    const { startFault } = this.subscriber;
    return this.hasFailed || (startFault !== undefined && retryAfterOf(startFault) === undefined);
  }

  /** What has gone wrong at the start, and is not waited out. */
  get startFaults(): Error[] {
    const { subscriber } = this;
    const { refused = [], lastError } = this.#refusalIsFatal ? this.adapter.health() : {};
    const refusal = sentence(`${this.name} refuses ${listOf(refused)}: ${lastError}`);
    return [
      ...subscriber.faults.filter((fault) => !subscriber.waitsOut(fault)),
      ...refused.length > 0 ? [new AdapterError("Other", refusal)] : [],
    ];
  }

  /** The first round of connecting and subscribing. `patience` cuts its retries short. It never rejects. */
  async start(patience: AbortSignal): Promise<void> {
    const cancel = this.#clock.after(SLOW_START_MS, () => {
      this.#start = "overdue";
      this.log("warning", `${this.name} is slow to start. Waiting for its answer.`);
    });
    this.#signal.addEventListener("abort", cancel);
    await this.subscriber.start(patience);
    while (this.#refusalIsFatal && this.items.isConfirming?.() && !this.#signal.aborted) {
      await sleep(CONFIRMATION_LOOK_MS, this.#signal, this.#clock);
    }
    cancel();
    if (!this.#signal.aborted) this.#start = "ended";
  }

  /** Keeps the subscriptions up, now that the run goes on whatever comes of this provider's start. */
  async goOnAfter(start: Promise<void>): Promise<void> {
    if (this.#start === "running") this.#start = "overdue";
    await start;
    if (this.#signal.aborted) return;
    this.#reportFaults();
    await this.subscriber.keep();
  }

  /** What makes the run a failure if it ends now. */
  get faults(): Error[] {
    const { connected, failed, lockedOut, refused = [], lastError } = this.adapter.health();
    const { faults, subscribed } = this.subscriber;
    const hasNotStarted = this.#strict !== undefined && this.#start === "overdue" &&
      faults.length + subscribed.length === 0;
    const why = failed || this.hasFailed
      ? `${this.name} has stopped: ${lastError}`
      : hasNotStarted
      ? `The run ended before ${this.name} had started`
      : lockedOut
      ? `The run ended while ${this.name} ${
        connected ? "was locked out" : "could not reconnect"
      }: ${lastError}`
      : refused.length > 0 && `The run ended while ${this.name} refused ${listOf(refused)}`;
    return [
      ...why ? [new AdapterError("Other", why.replace(/(?<![.?])$/, "."))] : [],
      ...faults,
    ];
  }

  /** Tells of what the start has left out, as the run goes on without it. */
  #reportFaults(): void {
    const { subscriber } = this;
    for (const fault of new Map(subscriber.faults.map((each) => [messageOf(each), each])).values()) {
      const isStart = fault === subscriber.startFault;
      const text = isStart ? `${this.name} cannot start. ${messageOf(fault)}` : messageOf(fault);
      const isRetried = isStart ? !this.isOver : !(fault instanceof UnlistedSymbol);
      if (subscriber.waitsOut(fault)) this.log("warning", `${text} Waiting for it.`);
      else this.log("error", `${text} The rest is recorded${isRetried ? ", and this is tried again" : ""}.`);
    }
  }

  health(symbols: readonly SymbolStats[]): SourceHealth {
    const own = this.adapter.health();
    const { startFault, isRefused, missing } = this.subscriber;
    const isCovered = !symbols.some(({ streams }) =>
      isUncovered(streams.book) || isUncovered(streams.trades)
    );
    return {
      provider: this.name,
      ...own,
      ...startFault && { lastError: messageOf(startFault), failed: this.isOver },
      ...missing.length > 0 && { missing },
      degraded: own.degraded || !isCovered || isRefused || startFault !== undefined,
      pollFailures: this.breaker.failures,
      circuitOpen: this.breaker.isOpen,
    };
  }

  poll(nowMs: number, phase: Phase): Item[] {
    const { breaker } = this;
    const wasOpen = breaker.isOpen;
    try {
      const items = this.items.take(phase === "closed");
      breaker.succeeded();
      if (wasOpen) this.log("info", "The circuit breaker has closed.");
      if (items.length === 0) this.#noticeFailure();
      return items;
    } catch (error) {
      // Anything else may have lost events that were already taken.
      if (!(error instanceof AdapterError)) throw error;
      if (phase !== "running") return [];
      breaker.failed(nowMs);
      if (breaker.failures === 1 && error.kind !== "Disconnected") this.log("warning", error.message);
      if (breaker.isOpen && !wasOpen) {
        this.log("warning", `The circuit breaker has opened after ${breaker.failures} failed polls.`);
      }
      this.#noticeFailure();
      return [];
    }
  }

  #noticeFailure(): void {
    const nowMs = this.#clock.elapsed();
    if (this.hasFailed || nowMs < this.#checkAtMs) return;
    this.#checkAtMs = nowMs + 200;
    const { failed, lastError } = this.adapter.health();
    this.hasFailed = failed === true;
    if (failed && !this.#isAlone) this.log("error", `${this.name} has stopped: ${lastError}`);
  }
}
