import { disconnected, type MarketDataAdapter } from "../../adapters/contract.ts";
import { builtIn } from "../../adapters/factory.ts";
import { QueuedAdapter } from "../../adapters/shared/queued_adapter.ts";
import type { RecorderContext } from "../../adapters/shared/recorder_context.ts";
import type { TradeHistory } from "../../adapters/shared/trade_history.ts";
import { type Clock, sleep } from "../../core/clock.ts";
import { OrderflowError, sentence, UsageError } from "../../core/errors.ts";
import type { SymbolId } from "../../core/events.ts";
import { explain } from "../../host/runtime.ts";
import type { Network } from "../../net/socket.ts";
import { safeUrl } from "../../net/urls.ts";
import { type ItemSource, queuedItemsOf } from "../items.ts";
import type { RecordSource } from "../recorder_types.ts";
import { FrameLog, type LogPlace } from "./frame_log.ts";
import type { Stamp } from "./input_clock.ts";
import { InputQueue } from "./input_queue.ts";
import { KeptNetwork } from "./kept_network.ts";
import type { RecorderInput } from "./lines.ts";
import { Secrets } from "./secrets.ts";

/** A change of the wall clock against the monotonic one that an adapter takes note of. */
const STEP_US = 1000;

export interface KeeperOptions extends Omit<LogPlace, "onFailure"> {
  readonly network: Network;
  readonly context: RecorderContext;
  onWarning(message: string): void;
  onError(message: string): void;
}

const offsetOf = ({ wallUs, elapsedUs }: Stamp): number => wallUs - elapsedUs;

const isInvented = (endpoint = ""): boolean => endpoint.trim().startsWith("mock://");

function ownAdapterRefusal({ provider }: RecordSource): UsageError {
  return new UsageError(
    `Frames cannot be kept of ${provider}, as its adapter does not take them from orderflow's network; ` +
      "record it without --keep-frames.",
  );
}

/** Stands between the recorder and a built-in adapter, and writes down all that either network or recorder gives it. */
export class FrameKeeper {
  readonly adapter: MarketDataAdapter;
  readonly items: ItemSource;
  /** The adapter's clock. What is stored of its symbols must go by it too. */
  readonly clock: Clock;
  /** Why frames are no longer kept. */
  fault: Error | undefined = undefined;
  /** The adapter itself. A call that goes past `adapter` and `items` is not kept. */
  readonly inner: QueuedAdapter;
  readonly #realClock: Clock;
  readonly #queue: InputQueue;
  readonly #log: FrameLog;
  readonly #network: KeptNetwork;
  readonly #onFailure: LogPlace["onFailure"];
  readonly #root: string;
  readonly #isInvented: boolean;
  #hasNews = false;
  #areBatchesTaken = false;
  #fills = 0;
  #hasEnded = false;

  constructor(source: RecordSource, options: KeeperOptions) {
    const { network, context, onWarning, onError } = options;
    const name = source.provider.toLowerCase();
    if (source.adapter || !Object.hasOwn(builtIn, name)) throw ownAdapterRefusal(source);
    const provider = builtIn[name];
    const rules = provider.keeping ?? {};
    const endpoints = [source.endpoint, source.restEndpoint].flatMap((url) => url?.trim() || []);
    const secrets = new Secrets(rules.loginOf?.(source) ?? [], endpoints.filter((url) => !isInvented(url)));
    const shown = (url?: string): string | undefined =>
      !url || isInvented(url) ? url : secrets.fromUrl(safeUrl(url.trim()));
    const market = source.market ?? Object.keys(provider.markets ?? {})[0];
    const seed = Math.floor(Math.random() * 2 ** 31);
    const settings = ["streams", "silenceTimeoutMs", "queueLimit", ...Object.keys(provider.settings ?? {})];
    const header = {
      provider: name,
      market,
      endpoint: shown(source.endpoint),
      restEndpoint: shown(source.restEndpoint),
      // JSON has no Infinity.
      ...Object.fromEntries(settings.map((key) => {
        const value = source[key as keyof RecordSource];
        return [key, value === Infinity ? Number.MAX_VALUE : value];
      })),
      names: context.names,
      seed,
    };
    this.#root = options.root;
    this.#isInvented = isInvented(source.endpoint);
    this.#realClock = network.clock;
    this.#onFailure = (path, error) => {
      const why = sentence(`Cannot keep frames in "${path}": ${explain(error)}`);
      this.fault = new OrderflowError(`${why} The later frames of ${name} were not kept.`);
      onError(`${why} The recording goes on without them.`);
    };
    this.#queue = new InputQueue(network.clock, () => this.#noteInput(), () => {
      this.#log.input({ kind: "tick" });
      this.#queue.clock.tick();
    });
    const clock = this.clock = this.#queue.clock;
    const folder = [name, market?.toLowerCase().replace(/\W/g, "")].filter(Boolean).join("-");
    const place = { ...options, onFailure: this.#onFailure };
    const log = this.#log = new FrameLog(place, network.clock, clock, folder, header);
    this.#network = new KeptNetwork(network, { clock, log, secrets, rules, seed, queue: this.#queue });
    const inner = provider.create({ ...source, provider: name, onWarning }, this.#network);
    if (!(inner instanceof QueuedAdapter)) throw ownAdapterRefusal(source);
    this.inner = inner;
    inner.recorder = this.#keptContext(context);
    this.adapter = this.#keptAdapter(inner);
    this.items = this.#keptItems(inner);
  }

  /** Opens the first part. */
  begin(): void {
    try {
      this.#log.begin();
    } catch (error) {
      this.#onFailure(this.#root, error);
    }
  }

  /** The recorder is about to open a symbol in the store. */
  noteStore({ venue, symbol }: SymbolId): void {
    this.#now({ kind: "store", id: { venue, symbol } });
  }

  /** The recorder is about to end its symbols. Without that, the run reads as one that was killed. */
  noteEnd(): void {
    this.#now({ kind: "end" });
  }

  /** Resolves when all is on the device. A failure is in `fault`. */
  async close(): Promise<void> {
    this.#hasEnded = true;
    this.#queue.close();
    await Promise.all([this.#log.close(), this.#network.close()]);
  }

  #noteInput(): void {
    this.#hasNews = true;
    this.inner.lookAtClock();
  }

  #enqueue(deliver: () => void): void {
    this.#queue.push(deliver, undefined);
  }

  #now(line: RecorderInput, stamp = this.#queue.presentStamp()): void {
    this.#queue.clock.stamp = stamp;
    this.#noteInput();
    this.#log.input(line);
  }

  #call<T>(line: RecorderInput, action: () => Promise<T>): Promise<T> {
    if (this.#hasEnded) return Promise.reject(disconnected());
    return new Promise<T>((resolve) => this.#enqueue(() => (this.#log.input(line), resolve(action()))))
      // The recorder goes on only when the adapter's promise jobs have all run, as they have in a replay.
      .finally(() => sleep(0, undefined, this.#realClock));
  }

  #keptContext({ names, notes, recall }: RecorderContext): RecorderContext {
    return {
      names,
      notes: {
        write: notes.write,
        read: (key) => {
          const text = notes.read(key);
          if (text !== undefined) this.#log.memo({ kind: "note", text });
          return text;
        },
      },
      recall: (id) => {
        const text = recall(id);
        if (text !== undefined) this.#log.memo({ kind: "recall", id, text });
        return text;
      },
    };
  }

  #keptAdapter(inner: QueuedAdapter & MarketDataAdapter): MarketDataAdapter {
    return {
      connect: () => this.#call({ kind: "connect" }, () => inner.connect()),
      subscribe: ({ venue, symbol, depthLevels }) => {
        const to = { venue, symbol, depthLevels };
        return this.#call({ kind: "subscribe", to }, () => inner.subscribe(to));
      },
      unsubscribe: (id) => this.#call({ kind: "unsubscribe", id }, () => inner.unsubscribe(id)),
      listInstruments: inner.listInstruments &&
        ((names) => this.#call({ kind: "list", names }, () => inner.listInstruments!(names))),
      close: () => this.#call({ kind: "close" }, () => inner.close()),
      poll: () => inner.poll(),
      health: () => inner.health(),
    };
  }

  #keptItems(inner: QueuedAdapter): ItemSource {
    return {
      ...queuedItemsOf(inner),
      history: inner.history && this.#keptHistory(inner.history),
      confirmSilence: () => this.#call({ kind: "confirm" }, () => inner.confirmSilence()),
      take: () => {
        const stamp = this.#queue.presentStamp();
        const hasStepped = Math.abs(offsetOf(stamp) - offsetOf(this.#queue.clock.stamp)) >= STEP_US;
        // Any other poll finds what the last one left, and so needs no line.
        if (this.#hasNews || hasStepped || this.#isInvented) this.#now({ kind: "poll" }, stamp);
        this.#hasNews = false;
        return inner.drain();
      },
      offerBatches: (onBatch) =>
        inner.offerBatches(
          onBatch && ((take) => {
            let areTaken = false;
            onBatch(() => (areTaken = true, take()));
            if (areTaken !== this.#areBatchesTaken) this.#log.memo({ kind: "batches", areTaken });
            this.#areBatchesTaken = areTaken;
          }),
        ),
    };
  }

  /** A page's request and its return are both inputs, so the adapter replays alike whatever the store lacks. */
  #keptHistory(history: TradeHistory): TradeHistory {
    return {
      page: (symbol, fromId, count) =>
        new Promise((resolve, reject) =>
          this.#enqueue(() => {
            const call = ++this.#fills;
            const handOver = (settle: () => void): void =>
              this.#enqueue(() => (this.#log.input({ kind: "filled", call }), settle()));
            this.#log.input({ kind: "fill", call, symbol, fromId: String(fromId), count });
            history.page(symbol, fromId, count).then(
              (trades) => handOver(() => resolve(trades)),
              (error) => handOver(() => reject(error)),
            );
          })
        ),
    };
  }
}
