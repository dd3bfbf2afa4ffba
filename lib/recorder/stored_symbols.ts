import type { Item } from "../adapters/shared/outbox.ts";
import type { Clock } from "../core/clock.ts";
import { OrderflowError } from "../core/errors.ts";
import { keyOf, nameOf, type StreamName, type SymbolId } from "../core/events.ts";
import { isLocalDamage, type StoreWriter } from "../persist/internal.ts";
import type { ItemSource } from "./items.ts";
import type { LogEntry } from "./recorder_types.ts";
import { LEFT_OUT, SymbolRecording, type SymbolStats } from "./symbol_recording.ts";

/** A provider's run, live or replayed, as far as storing its symbols goes. */
export interface SymbolSource {
  readonly items: ItemSource;
  readonly streams: readonly StreamName[];
  readonly clock: Clock;
  log(level: LogEntry["level"], message: string): void;
}

interface Entry {
  readonly provider: SymbolSource;
  /** Undefined once the symbol has ended. */
  recording: SymbolRecording | undefined;
  /** What it had stored by then. */
  final?: SymbolStats;
}

/** The symbols of one run, from each one's first item to its end. */
export class StoredSymbols {
  /** The symbols whose stored files cannot be used. The others are recorded all the same. */
  readonly damaged = new Map<string, Error>();
  /** True while a batch is being stored, and for good once one has failed midway. */
  isMidBatch = false;
  readonly #store: StoreWriter;
  readonly #wantedCount: () => number;
  readonly #entries = new Map<string, Entry>();
  /** An adapter names a symbol by one object, which is quicker to look up than its text. */
  #byIdObject = new WeakMap<SymbolId, SymbolRecording>();

  constructor(store: StoreWriter, wantedCount: () => number) {
    this.#store = store;
    this.#wantedCount = wantedCount;
  }

  get recordings(): SymbolRecording[] {
    return [...this.#entries.values()].flatMap(({ recording }) => recording ?? []);
  }

  statsOf(provider: SymbolSource): SymbolStats[] {
    return [...this.#entries.values()].filter((entry) => entry.provider === provider)
      .map(({ recording, final }) => recording?.stats ?? final!);
  }

  store(items: readonly Item[], provider: SymbolSource): void {
    // After a batch that failed midway, later items would stand behind a hole that no gap states.
    if (this.isMidBatch) return;
    this.isMidBatch = true;
    for (const item of items) {
      if ("isEnd" in item) {
        this.#end(item.id, provider);
        continue;
      }
      let recording = this.#byIdObject.get(item.id);
      if (!recording) {
        if (!(recording = this.open(item.id, provider))) continue;
        this.#byIdObject.set(item.id, recording);
      }
      if ("message" in item) recording.store(item.message);
      else if ("gap" in item) recording.noteGap(item.gap);
      else recording.noteAudit(item.audit === "passed");
    }
    this.isMidBatch = false;
  }

  /** Evidence speaks of all that the adapter has queued, so call this only when that is stored. */
  keepEvidence(provider: SymbolSource, nowMs: number): void {
    if (this.isMidBatch) return;
    for (const entry of this.#entries.values()) {
      if (entry.provider === provider) entry.recording?.keepEvidence(nowMs);
    }
  }

  /** The symbol's recording; undefined if it is damaged, or if its subscription came to nothing. */
  open(id: SymbolId, provider: SymbolSource): SymbolRecording | undefined {
    const key = keyOf(id);
    const entry = this.#entries.get(key);
    if (entry && entry.provider !== provider) {
      throw new OrderflowError(
        `Two providers deliver ${nameOf(id)}, and their events must not mix; keep it in one of them.`,
      );
    }
    if (entry?.recording || this.damaged.has(key)) return entry?.recording;
    const output = provider.items.findOutput(id);
    if (provider.items.canWait && (!output || (output.hasEnded && output.messages === 0))) return undefined;
    try {
      const { items: { history }, streams, clock, log } = provider;
      const recording = new SymbolRecording(this.#store.writerOf(id), clock, {
        output,
        history,
        streams,
        log,
      });
      if (entry) recording.countOn(entry.final!);
      this.#entries.set(key, { provider, recording });
      return recording;
    } catch (error) {
      if (!isLocalDamage(error)) throw error;
      this.damaged.set(key, error);
      this.#store.release(id);
      if (this.damaged.size >= this.#wantedCount()) throw error;
      return void provider.log("error", `${nameOf(id)} is not recorded. ${error.message}`);
    }
  }

  #end(id: SymbolId, provider: SymbolSource): void {
    const entry = this.#entries.get(keyOf(id));
    if (!entry?.recording || entry.provider !== provider) return;
    entry.recording.finish(true);
    entry.final = { ...entry.recording.stats, streams: { book: LEFT_OUT, trades: LEFT_OUT } };
    entry.recording = undefined;
    this.#byIdObject = new WeakMap();
    this.#store.release(id);
  }
}
