import { AdapterError } from "../adapters/contract.ts";
import { type Clock, every, sleep } from "../core/clock.ts";
import { ClockWatch } from "../core/clock_watch.ts";
import { listOf, messageOf, printable, UsageError } from "../core/errors.ts";
import { nameOf, type SymbolId } from "../core/events.ts";
import { formatDuration } from "../core/units.ts";
import type { Disk } from "../host/disk.ts";
import type { Network } from "../net/socket.ts";
import { StoreWriter } from "../persist/internal.ts";
import { DiskWatch } from "./disk_watch.ts";
import { serveMetrics } from "./metrics.ts";
import { type Phase, ProviderRun, type RunContext } from "./provider_run.ts";
import type { LogEntry, RecorderHealth, RecorderOptions } from "./recorder_types.ts";
import { isAnothersSymbol } from "./shared_symbols.ts";
import { StoredSymbols } from "./stored_symbols.ts";

/** Events wait this long at most before they are written, which is far inside the crash promise. */
const TICK_MS = 20;
/** A smaller step of the clock is allowed for like any other, but is not worth a warning. */
const NOTABLE_STEP_MS = 1000;
const DISK_LOOK_MS = 2000;

/** One error for all that went wrong. One alone keeps its class. */
function asOneError(faults: readonly Error[]): Error {
  const messages = new Set(faults.map((fault) => messageOf(fault)));
  return messages.size === 1 ? faults[0] : new AdapterError("Other", [...messages].join(" "));
}

/** One run of the recorder, in surroundings that a simulation can replace. */
export class Recording {
  readonly #options: RecorderOptions;
  readonly #clock: Clock;
  readonly #disk: Disk;
  readonly #tickMs: number;
  readonly #providers: ProviderRun[];
  readonly #stop = new AbortController();
  readonly #upsets = { clockSteps: 0, freezes: 0 };
  readonly #diskWatch = new DiskWatch();
  #store: StoreWriter | undefined;
  #symbols: StoredSymbols | undefined;
  #failure: unknown;
  #freeBytes: number | undefined;
  /** A strict run stores nothing until every provider has started. */
  #isHeld: boolean;
  #onSubscribed = (): void => {};

  constructor(options: RecorderOptions, network: Network, disk: Disk, tickMs = TICK_MS) {
    if (options.sources.length === 0) throw new UsageError("There is nothing to record; name a provider.");
    this.#options = options;
    this.#clock = network.clock;
    this.#disk = disk;
    this.#tickMs = tickMs;
    this.#isHeld = options.strict ?? true;
    const context: RunContext = {
      network,
      disk,
      signal: this.#stop.signal,
      log: (level, message, provider) => this.#log(level, message, provider),
      onConnected: (provider) =>
        provider.items.offerBatches((take) => {
          if (provider.breaker.isOpen || this.#symbols!.isMidBatch || this.#holds(provider)) return;
          this.#guard(() => this.#symbols!.store(take(), provider));
        }),
      onSubscribed: (provider, ids) => {
        if (!this.#isHeld) this.#guard(() => this.#open(provider, ids));
        this.#onSubscribed();
      },
      onClosedPart: () => this.#store!.pruneSoon(),
    };
    this.#providers = options.sources.map((source, i) =>
      new ProviderRun(source, options, context, (symbol) => isAnothersSymbol(options.sources, i, symbol))
    );
  }

  health(): RecorderHealth {
    const symbols = this.#providers.map((provider) => this.#symbols?.statsOf(provider) ?? []);
    const sources = this.#providers.map((provider, i) => provider.health(symbols[i]));
    return {
      healthy: sources.every((source) => source.connected && !source.degraded && !source.circuitOpen),
      sources,
      symbols: symbols.flat(),
      ...this.#upsets,
      ...this.#freeBytes !== undefined && { freeBytes: this.#freeBytes },
    };
  }

  async run(signal?: AbortSignal): Promise<void> {
    if (this.#store) throw new UsageError("A recorder runs once; create another.");
    const [clock, providers] = [this.#clock, this.#providers];
    const { root, metrics } = this.#options;
    const onWarning = (message: string): void => this.#log("warning", message);
    const store = this.#store = new StoreWriter(
      root,
      { ...this.#options, onWarning },
      { disk: this.#disk, clock },
    );
    const wantedCount = (): number =>
      providers.reduce((sum, { subscriber }) => sum + Math.max(1, subscriber.wantedCount), 0);
    const symbols = this.#symbols = new StoredSymbols(store, wantedCount);
    this.#lookAtDisk();
    const server = metrics === undefined ? undefined : await serveMetrics(metrics, () => this.health());
    if (server) {
      this.#log("info", `Metrics are at ${server.url}/metrics, and health at ${server.url}/healthz.`);
    }
    const keepers = providers.flatMap(({ keeper }) => keeper ?? []);
    for (const keeper of keepers) keeper.begin();
    const stop = (): void => this.#stop.abort();
    signal?.addEventListener("abort", stop);
    if (signal?.aborted) stop();
    const watch = new ClockWatch(clock, this.#tickMs);
    const timers = [
      every(clock, this.#tickMs, () => this.#guard(() => this.#tick(watch))),
      every(clock, DISK_LOOK_MS, () => this.#lookAtDisk()),
    ];
    await Promise.race([
      this.#record().catch((error) => this.#fail(error)),
      sleep(Infinity, this.#stop.signal, clock),
    ]);
    stop();
    if (!this.#failure) {
      this.#guard(() => this.#release());
      await Promise.all(providers.map(({ items }) => items.confirmSilence()));
    }
    for (const cancel of timers) cancel();
    signal?.removeEventListener("abort", stop);
    const faults = providers.flatMap((provider) => provider.faults);
    // What arrives while the sockets close is stored too.
    this.#guard(() => this.#pollAll("closing"));
    await Promise.all(providers.map(({ adapter }) => adapter.close().catch((error) => this.#fail(error))));
    for (const { items } of providers) items.offerBatches(undefined);
    this.#guard(() => this.#pollAll("closed"));
    for (const keeper of keepers) keeper.noteEnd();
    for (const recording of symbols.recordings) this.#guard(() => recording.finish(!symbols.isMidBatch));
    if (keepers.length > 0) await Promise.all(keepers.map((keeper) => keeper.close()));
    await store.close().catch((error) => this.#fail(error));
    await server?.close();
    faults.push(...symbols.damaged.values(), ...keepers.flatMap(({ fault }) => fault ?? []));
    if (this.#failure || faults.length > 0) throw this.#failure ?? asOneError(faults);
  }

  /** Starts the providers, and resolves when the duration is over. */
  async #record(): Promise<void> {
    const { signal } = this.#stop;
    const subscribers = this.#providers.map(({ subscriber }) => subscriber);
    const patience = new AbortController();
    signal.addEventListener("abort", () => patience.abort());
    const hasBegun = new Promise<void>((resolve) => this.#onSubscribed = resolve);
    const starts = this.#providers.map(async (provider) => {
      await provider.start(patience.signal);
      // The others finish the attempt that is under way, so that every bad symbol is named at once.
      if (this.#isHeld && provider.startFaults.length > 0) patience.abort();
    });
    await Promise.race([Promise.all(starts), ...this.#isHeld ? [] : [hasBegun]]);
    if (signal.aborted) return;
    const isRecording = subscribers.some(({ subscribed }) => subscribed.length > 0);
    const isWaiting = subscribers.some((each) => each.faults.some((fault) => each.waitsOut(fault)));
    const faults = this.#providers.flatMap(({ startFaults }) => startFaults);
    if (faults.length > 0 && (this.#isHeld || !(isRecording || isWaiting))) throw asOneError(faults);
    for (const [i, provider] of this.#providers.entries()) {
      provider.goOnAfter(starts[i]).catch((error) => this.#fail(error));
    }
    this.#release();
    if (isWaiting && !isRecording) await hasBegun;
    await sleep(this.#options.durationMs ?? Infinity, signal, this.#clock);
  }

  #holds(provider: ProviderRun): boolean {
    return this.#isHeld && provider.items.canWait;
  }

  #release(): void {
    if (!this.#isHeld) return;
    this.#isHeld = false;
    for (const provider of this.#providers) this.#open(provider, provider.subscriber.subscribed);
  }

  #open(provider: ProviderRun, ids: readonly SymbolId[]): void {
    const opened = ids.filter((id) => {
      provider.keeper?.noteStore(id);
      return this.#symbols!.open(id, provider);
    });
    const names = [...new Set(opened.map(nameOf))];
    if (names.length > 0) provider.log("info", `Recording ${listOf(names)} to "${this.#options.root}".`);
  }

  #tick(watch: ClockWatch): void {
    this.#noticeUpsets(watch);
    this.#pollAll("running");
    this.#store!.rotateQuietSymbols();
    this.#store!.tick();
    if (!this.#isHeld && this.#providers.every(({ isOver }) => isOver)) this.#stop.abort();
  }

  #lookAtDisk(): void {
    const freeBytes = this.#freeBytes = this.#disk.freeBytes?.(this.#options.root);
    const warning = freeBytes !== undefined && this.#diskWatch.check(freeBytes, this.#clock.elapsed());
    if (warning) this.#log("warning", warning);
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
    for (const provider of this.#providers) {
      const nowMs = this.#clock.elapsed();
      if (
        !provider.isConnected || this.#holds(provider) ||
        (phase === "running" && !provider.breaker.allows(nowMs))
      ) continue;
      this.#symbols!.store(provider.poll(nowMs, phase), provider);
      this.#symbols!.keepEvidence(provider, provider.clock.elapsed());
    }
    this.#store!.flush();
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
