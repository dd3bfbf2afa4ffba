import { AdapterError, type MarketDataAdapter } from "../adapters/contract.ts";
import { createAdapterOn } from "../adapters/factory.ts";
import type { Item } from "../adapters/shared/outbox.ts";
import { every, sleep } from "../core/clock.ts";
import { ClockWatch } from "../core/clock_watch.ts";
import { grouped, OrderflowError, printable, UsageError } from "../core/errors.ts";
import { keyOf, nameOf, type SymbolId } from "../core/events.ts";
import type { Network } from "../net/socket.ts";
import { formatDuration } from "../core/units.ts";
import type { Disk } from "../host/disk.ts";
import { isLocalDamage, StoreWriter, SymbolFolder } from "../persist/internal.ts";
import { CircuitBreaker } from "./circuit_breaker.ts";
import { type ItemSource, itemSourceOf } from "./items.ts";
import { serveMetrics } from "./metrics.ts";
import type { LogEntry, RecorderHealth, RecorderOptions, RecordSource } from "./recorder_types.ts";
import { recallTrades } from "./restart.ts";
import { SymbolRecording } from "./symbol_recording.ts";

/** Events wait this long at most before they are written, which is far inside the crash promise. */
const TICK_MS = 20;
/** A smaller step of the clock is allowed for like any other, but is not worth a warning. */
const NOTABLE_STEP_MS = 1000;

type Phase = "running" | "closing" | "closed";

interface RunningProvider {
  readonly config: RecordSource;
  readonly adapter: MarketDataAdapter;
  readonly items: ItemSource;
  readonly recordings: SymbolRecording[];
  readonly breaker: CircuitBreaker;
  isConnected: boolean;
  hasFailed: boolean;
  /** When to ask for its health again, which is too costly for every tick. */
  checkAtMs: number;
}

/** One run of the recorder, in surroundings that a simulation can replace. */
export class Recording {
  readonly #options: RecorderOptions;
  readonly #network: Network;
  readonly #disk: Disk;
  readonly #sources: RunningProvider[];
  readonly #symbols = new Map<string, SymbolRecording>();
  /** An adapter names a symbol by one object, which is quicker to look up than its text. */
  readonly #byIdObject = new WeakMap<SymbolId, SymbolRecording>();
  readonly #owners = new Map<string, RunningProvider>();
  /** The symbols whose stored files cannot be used. The others are recorded all the same. */
  readonly #damaged = new Map<string, Error>();
  readonly #stop = new AbortController();
  readonly #upsets = { clockSteps: 0, freezes: 0 };
  #store: StoreWriter | undefined;
  #failure: unknown;
  /** True while a batch is being stored, and for good once one has failed midway. */
  #isMidBatch = false;

  constructor(options: RecorderOptions, network: Network, disk: Disk) {
    if (options.sources.length === 0) throw new UsageError("There is nothing to record; name a provider.");
    this.#options = options;
    this.#network = network;
    this.#disk = disk;
    this.#sources = options.sources.map((config) => {
      const onWarning = (message: string): void => this.#log("warning", message, config.provider);
      const adapter = config.adapter ?? createAdapterOn(network, { ...config, onWarning });
      return {
        config,
        adapter,
        items: itemSourceOf(
          adapter,
          network.clock,
          (id) => recallTrades(new SymbolFolder(disk, options.root, id)),
        ),
        recordings: [],
        breaker: new CircuitBreaker(options.circuitBreaker),
        isConnected: false,
        hasFailed: false,
        checkAtMs: 0,
      };
    });
  }

  health(): RecorderHealth {
    const symbols = this.#sources.map(({ recordings }) => recordings.map(({ stats }) => stats));
    const sources = this.#sources.map(({ config, adapter, breaker }, i) => {
      const own = adapter.health();
      const isCovered = symbols[i].every(({ streams }) => streams.book.covered && streams.trades.covered);
      return {
        provider: config.provider,
        ...own,
        degraded: own.degraded || !isCovered,
        pollFailures: breaker.failures,
        circuitOpen: breaker.isOpen,
      };
    });
    return {
      healthy: sources.every((source) => source.connected && !source.degraded && !source.circuitOpen),
      sources,
      symbols: symbols.flat(),
      ...this.#upsets,
    };
  }

  async run(signal?: AbortSignal): Promise<void> {
    if (this.#store) throw new UsageError("A recorder runs once; create another.");
    const { clock } = this.#network;
    const { root, metrics, durationMs = Infinity } = this.#options;
    const onWarning = (message: string): void => this.#log("warning", message);
    const store = this.#store = new StoreWriter(root, { ...this.#options, onWarning }, {
      disk: this.#disk,
      clock,
    });
    const server = metrics === undefined ? undefined : await serveMetrics(metrics, () => this.health());
    if (server) {
      this.#log("info", `Metrics are at ${server.url}/metrics, and health at ${server.url}/healthz.`);
    }
    const stop = (): void => this.#stop.abort();
    signal?.addEventListener("abort", stop);
    if (signal?.aborted) stop();
    const watch = new ClockWatch(clock, TICK_MS);
    const stopTicking = every(clock, TICK_MS, () => this.#guard(() => this.#tick(watch)));
    const starting = Promise.all(this.#sources.map((source) => this.#start(source))).then(
      () => sleep(durationMs, this.#stop.signal, clock),
      (error) => this.#stop.signal.aborted || this.#fail(error),
    );
    await Promise.race([starting, sleep(Infinity, this.#stop.signal, clock)]);
    stop();
    if (!this.#failure) await Promise.all(this.#sources.map(({ items }) => items.confirmSilence()));
    stopTicking();
    signal?.removeEventListener("abort", stop);

    // What arrives while the sockets close is stored too.
    this.#guard(() => this.#pollAll("closing"));
    await Promise.all(
      this.#sources.map(({ adapter }) => adapter.close().catch((error) => this.#fail(error))),
    );
    for (const { items } of this.#sources) items.offerBatches(undefined);
    this.#guard(() => this.#pollAll("closed"));
    for (const recording of this.#symbols.values()) this.#guard(() => recording.finish(!this.#isMidBatch));
    await store.close().catch((error) => this.#fail(error));
    await server?.close();
    const failed = this.#sources.find((source) => source.hasFailed);
    if (failed) {
      this.#fail(
        new AdapterError(
          "Other",
          `${failed.config.provider} has stopped: ${failed.adapter.health().lastError}`,
        ),
      );
    }
    for (const error of this.#damaged.values()) this.#fail(error);
    if (this.#failure) throw this.#failure;
  }

  async #start(source: RunningProvider): Promise<void> {
    const { adapter, config } = source;
    if (this.#stop.signal.aborted) return;
    await adapter.connect();
    if (this.#stop.signal.aborted) return;
    source.isConnected = true;
    source.items.offerBatches((take) => {
      if (source.breaker.isOpen || this.#isMidBatch) return;
      this.#guard(() => this.#storeItems(take(), source));
    });
    const ids = await Promise.all(
      config.symbols.map((symbol) => adapter.subscribe(typeof symbol === "string" ? { symbol } : symbol)),
    );
    if (this.#stop.signal.aborted) return;
    const names = [...new Set(ids.filter((id) => this.#recordingOf(id, source)).map(nameOf))];
    if (names.length === 0) return;
    const shown = names.length > 6
      ? `${names.slice(0, 5).join(", ")} and ${grouped(names.length - 5)} more`
      : names.join(", ");
    this.#log("info", `Recording ${shown} to "${this.#options.root}".`, config.provider);
  }

  #tick(watch: ClockWatch): void {
    this.#noticeUpsets(watch);
    this.#pollAll("running");
    this.#store!.rotateQuietSymbols();
    this.#store!.tick();
    if (this.#sources.every((source) => source.hasFailed)) this.#stop.abort();
  }

  #noticeUpsets(watch: ClockWatch): void {
    const { stepMs, frozenMs } = watch.tick();
    if (frozenMs > 0) {
      this.#upsets.freezes++;
      this.#log(
        "warning",
        `The recorder was frozen for ${
          formatDuration(frozenMs)
        }, so data has arrived late or is missing. Check this machine's load.`,
      );
    }
    if (Math.abs(stepMs) >= NOTABLE_STEP_MS) {
      this.#upsets.clockSteps++;
      const effect = stepMs < 0 ? "back" : "forward, or the machine slept,";
      this.#log(
        "warning",
        `The clock stepped ${effect} by ${
          formatDuration(Math.abs(stepMs))
        }. Receive times jump here; exchange times do not.`,
      );
    }
  }

  #pollAll(phase: Phase): void {
    for (const source of this.#sources) {
      const nowMs = this.#network.clock.elapsed();
      if (!source.isConnected || !(phase !== "running" || source.breaker.allows(nowMs))) continue;
      this.#storeItems(this.#poll(source, nowMs, phase), source);
      // Evidence speaks of all that the adapter has queued, so it waits until that is stored.
      if (!this.#isMidBatch) { for (const recording of source.recordings) recording.keepEvidence(nowMs); }
    }
    this.#store!.flush();
  }

  #storeItems(items: readonly Item[], source: RunningProvider): void {
    // After a batch that failed midway, later items would stand behind a hole that no gap states.
    if (this.#isMidBatch) return;
    this.#isMidBatch = true;
    for (const item of items) {
      let recording = this.#byIdObject.get(item.id);
      if (!recording) {
        if (!(recording = this.#recordingOf(item.id, source))) continue;
        this.#byIdObject.set(item.id, recording);
      }
      if ("message" in item) recording.store(item.message);
      else if ("gap" in item) recording.noteGap(item.gap);
      else recording.noteAudit(item.audit === "passed");
    }
    this.#isMidBatch = false;
  }

  #poll(source: RunningProvider, nowMs: number, phase: Phase): Item[] {
    const { breaker, config: { provider } } = source;
    const wasOpen = breaker.isOpen;
    try {
      const items = source.items.take(phase === "closed");
      breaker.succeeded();
      if (wasOpen) this.#log("info", "The circuit breaker has closed.", provider);
      if (items.length === 0) this.#noticeFailure(source);
      return items;
    } catch (error) {
      // Anything else may have lost events that were already taken.
      if (!(error instanceof AdapterError)) throw error;
      if (phase !== "running") return [];
      breaker.failed(nowMs);
      if (breaker.failures === 1 && error.kind !== "Disconnected") {
        this.#log("warning", error.message, provider);
      }
      if (breaker.isOpen && !wasOpen) {
        this.#log(
          "warning",
          `The circuit breaker has opened after ${breaker.failures} failed polls.`,
          provider,
        );
      }
      this.#noticeFailure(source);
      return [];
    }
  }

  #noticeFailure(source: RunningProvider): void {
    const { adapter, config: { provider } } = source;
    const nowMs = this.#network.clock.elapsed();
    if (source.hasFailed || nowMs < source.checkAtMs) return;
    source.checkAtMs = nowMs + 200;
    const { failed, lastError } = adapter.health();
    source.hasFailed = failed === true;
    if (failed && this.#sources.length > 1) {
      this.#log("error", `${provider} has stopped: ${lastError}`, provider);
    }
  }

  #recordingOf(id: SymbolId, source: RunningProvider): SymbolRecording | undefined {
    const key = keyOf(id);
    if ((this.#owners.get(key) ?? source) !== source) {
      throw new OrderflowError(
        `Two providers deliver ${nameOf(id)}, and their events must not mix; keep it in one of them.`,
      );
    }
    let recording = this.#symbols.get(key);
    if (recording || this.#damaged.has(key)) return recording;
    const { provider } = source.config;
    try {
      recording = new SymbolRecording(
        this.#store!.writerOf(id),
        this.#network.clock,
        source.items.findOutput(id),
        (message) => this.#log("warning", message, provider),
      );
    } catch (error) {
      if (!isLocalDamage(error)) throw error;
      this.#damaged.set(key, error);
      this.#store!.release(id);
      if (this.#damaged.size >= this.#sources.flatMap(({ config }) => config.symbols).length) throw error;
      return void this.#log("error", `${nameOf(id)} is not recorded. ${error.message}`, provider);
    }
    source.recordings.push(recording);
    this.#symbols.set(key, recording);
    this.#owners.set(key, source);
    return recording;
  }

  #guard(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.#fail(error);
    }
  }

  #fail(error: unknown): void {
    this.#failure ??= error;
    this.#stop.abort();
  }

  #log(level: LogEntry["level"], text: string, provider?: string): void {
    const message = printable(text);
    if (this.#options.onLog) this.#options.onLog({ level, message, provider });
    else if (level !== "info") console.warn(message);
  }
}
