import { AdapterError, type MarketDataAdapter } from "../../adapters/contract.ts";
import type { ProviderConfig } from "../../adapters/descriptor.ts";
import { builtIn } from "../../adapters/factory.ts";
import type { Item } from "../../adapters/shared/outbox.ts";
import { QueuedAdapter } from "../../adapters/shared/queued_adapter.ts";
import { streamsOf } from "../../adapters/shared/settings.ts";
import { OrderflowError, plural, quote } from "../../core/errors.ts";
import { keyOf, type SymbolId } from "../../core/events.ts";
import type { JsonObject } from "../../core/json.ts";
import type { StoreWriter } from "../../persist/internal.ts";
import { queuedItemsOf } from "../items.ts";
import { StoredSymbols, type SymbolSource } from "../stored_symbols.ts";
import { InputClock, type Stamp } from "./input_clock.ts";
import { FORMAT_VERSION, type Input, type Memo, stampOf } from "./lines.ts";
import { ReplayHistory } from "./replay_history.ts";
import { ReplayNetwork } from "./replay_network.ts";

/** Stands for a user, a password or a key. A replay sends nothing. */
const STAND_IN_LOGIN = "no-login-is-needed";

/** What became of a call was the live recorder's concern, and its next lines show what it did about it. */
const leave = (call: Promise<unknown> | undefined): void => void call?.catch(() => {});

/** One provider's run played again: the real adapter and the recorder's own storing, driven by lines. */
export class ReplayedRun {
  hasEnded = false;
  readonly #clock: InputClock;
  readonly #network: ReplayNetwork;
  readonly #adapter: QueuedAdapter & MarketDataAdapter;
  readonly #history: ReplayHistory | undefined;
  readonly #store: StoreWriter;
  readonly #symbols: StoredSymbols;
  readonly #source: SymbolSource;
  readonly #recalled = new Map<string, string>();
  #note: string | undefined;
  #areBatchesTaken = false;
  /** A strict run that never got going has stored nothing. */
  #hasStored = false;

  constructor(header: JsonObject, store: StoreWriter) {
    const { version, provider: name, names, seed } = header;
    if (version !== FORMAT_VERSION) {
      throw new OrderflowError(`it has the version ${version} of kept frames; update orderflow`);
    }
    if (typeof name !== "string" || !Object.hasOwn(builtIn, name)) {
      throw new OrderflowError(`its provider ${quote(String(name))} is not known; update orderflow`);
    }
    const clock = this.#clock = new InputClock(stampOf(header));
    this.#network = new ReplayNetwork(clock, Number(seed));
    const config = { ...header, provider: name, onWarning: undefined } as ProviderConfig;
    const adapter = builtIn[name].create(config, this.#network, STAND_IN_LOGIN);
    if (!(adapter instanceof QueuedAdapter)) throw new OrderflowError('it has no "endpoint"');
    this.#adapter = adapter;
    this.#history = adapter.history && new ReplayHistory(adapter.history, clock);
    this.#store = store;
    this.#symbols = new StoredSymbols(store, () => 1);
    this.#source = {
      items: { ...queuedItemsOf(adapter), history: this.#history },
      streams: streamsOf(config.streams),
      clock,
      log: () => {},
    };
    adapter.recorder = {
      names: Array.isArray(names) ? names.map(String) : undefined,
      notes: { read: () => this.#note, write: (_, text) => void (this.#note = text) },
      recall: (id) => this.#recalled.get(keyOf(id)),
    };
    adapter.offerBatches((take) => {
      if (this.#areBatchesTaken && !this.#symbols.isMidBatch) this.#symbols.store(take(), this.#source);
    });
  }

  /** What the frames hold, and the replay has not stored. */
  get warnings(): string[] {
    const [frames, trades] = [this.#network.unused, this.#history?.unused ?? 0];
    return [
      ...frames > 0
        ? [`${plural(frames, "frame")} came on sockets that the adapter's rules had closed.`]
        : [],
      ...trades > 0
        ? [
          `${
            plural(trades, "trade")
          } that the run fetched again filled a gap which these frames do not show; ` +
          "import the frames of the run before it too.",
        ]
        : [],
    ];
  }

  /** Takes what the coming turn is going to ask for. */
  prepare(memos: readonly Memo[]): void {
    this.#recalled.clear();
    for (const memo of memos) {
      if (memo.kind === "asked") this.#network.noteAsked(memo.request, memo.url);
      else if (memo.kind === "recall") this.#recalled.set(keyOf(memo.id), memo.text);
      else if (memo.kind === "note") this.#note = memo.text;
      else this.#areBatchesTaken = memo.areTaken;
    }
  }

  apply(input: Input, stamp: Stamp): void {
    const adapter = this.#adapter;
    this.#clock.stamp = stamp;
    adapter.lookAtClock();
    switch (input.kind) {
      case "tick":
        return this.#clock.tick();
      case "poll":
        return this.#poll();
      case "connect":
        return leave(adapter.connect());
      case "subscribe":
        return leave(adapter.subscribe(input.to));
      case "unsubscribe":
        return leave(adapter.unsubscribe(input.id));
      case "list":
        return leave(adapter.listInstruments?.(input.names));
      case "confirm":
        return leave(adapter.confirmSilence());
      case "close":
        return leave(adapter.close());
      case "fill":
        return this.#history?.ask(input.call, { ...input, fromId: BigInt(input.fromId) });
      case "filled":
        return this.#history?.handOver(input.call);
      case "store":
        this.#hasStored = true;
        return void this.#symbols.open(input.id, this.#source);
      case "end":
        this.hasEnded = true;
        return this.#symbols.recordings.forEach((recording) => recording.finish(true));
      default:
        return this.#network.deliver(input);
    }
  }

  /** The symbols that the run has stored. */
  get ids(): SymbolId[] {
    return this.#symbols.statsOf(this.#source).map(({ venue, symbol }) => ({ venue, symbol }));
  }

  /** The lines are over. Without an end, the symbols are left as a killed recorder leaves them. */
  finish(): void {
    if (this.hasEnded) return;
    if (this.#hasStored) this.#poll();
    for (const { stats } of this.#symbols.recordings) {
      const writer = this.#store.writerOf(stats);
      writer.flush();
      // A writer that has failed does not state that it ended in good order.
      writer.failure = new OrderflowError("The run was killed.");
      this.#store.release(stats);
    }
  }

  #poll(): void {
    let items: Item[] = [];
    try {
      items = this.#adapter.drain();
    } catch (error) {
      if (!(error instanceof AdapterError)) throw error;
    }
    this.#symbols.store(items, this.#source);
    this.#symbols.keepEvidence(this.#source, this.#clock.elapsed());
  }
}
