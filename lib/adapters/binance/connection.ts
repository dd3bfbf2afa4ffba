import { backoffMs, type Cancel } from "../../core/clock.ts";
import { OrderflowError } from "../../core/errors.ts";
import { isObject, type JsonObject, parseObject } from "../../core/json.ts";
import { type Frame, type Network, SupervisedSocket } from "../../net/socket.ts";
import { ACK_TIMEOUT_MS } from "../shared/acknowledgement.ts";
import { LagWatch } from "../shared/lag_watch.ts";
import type { Timeline } from "../shared/timeline.ts";
import { peekDepthFrame } from "./depth_frame.ts";
import { timeIn } from "./payloads.ts";

export interface ConnectionListener {
  /** A market-data payload. `stream` is its name, unless it came without the wrapper. */
  onPayload(payload: JsonObject, stream: string | undefined, nowMs: number): void;
  /** These streams are flowing, as Binance acknowledged them or sent their data. */
  onSubscribed(streams: readonly string[]): void;
  /** Binance has turned a request down. It does not say for which stream, unless the request had only one. */
  onRefused(streams: readonly string[], why: string): void;
  onDown(error: Error): void;
  onFailedAttempt(error: Error): void;
  onUnusable(error: unknown): void;
  onShutdownNotice(): void;
}

/** One frame with 437 names is known to have failed without a word. */
const NAMES_PER_FRAME = 100;
/** Spot allows five messages a second, and the pongs that the runtime sends count too. */
const SEND_SPACING_MS = 340;
const SILENCE_MS = 25_000;

/** Binance has turned all of a socket's streams down, or not answered a subscription. The next connection asks again. */
export class RefusedStreams extends OrderflowError {
  readonly streams: readonly string[];

  constructor(message: string, streams: readonly string[]) {
    super(message);
    this.streams = streams;
  }
}

/** One socket and the streams that it should carry. It keeps Binance in step with that set, at a lawful pace. */
export class Connection {
  readonly socket: SupervisedSocket;
  readonly lag: LagWatch;
  listener: ConnectionListener;
  readonly #wanted: ReadonlySet<string>;
  readonly #network: Network;
  /** What Binance was asked for on this connection. */
  readonly #asked = new Set<string>();
  readonly #unconfirmed = new Set<string>();
  /** The parts of refused requests. Each is asked for by itself, until the refused streams stand alone. */
  #suspects: string[][] = [];
  readonly #refused = new Set<string>();
  readonly #requests = new Map<number, { streams: string[]; cancel: Cancel }>();
  #nextId = 1;
  #isProbeDue = false;
  #cancelPacing: Cancel | undefined;

  constructor(
    url: string,
    wanted: ReadonlySet<string>,
    listener: ConnectionListener,
    network: Network,
    timeline: Timeline,
    silenceMs = SILENCE_MS,
  ) {
    this.lag = new LagWatch(timeline);
    this.#wanted = wanted;
    this.listener = listener;
    this.#network = network;
    this.socket = new SupervisedSocket({
      url: () => url,
      onOpen: () => this.socket.ready(),
      onUp: () => {
        this.lag.onConnect();
        this.update();
      },
      onFrame: (frame) => this.#onFrame(frame),
      onDown: (error) => {
        this.#forget();
        this.listener.onDown(error);
      },
      onFailedAttempt: (error) => this.listener.onFailedAttempt(error),
      retryDelayMs: (attempt) => backoffMs(attempt, 250, 30_000),
      // An unchanged book sends nothing, so silence alone proves nothing.
      probe: () => {
        this.#isProbeDue = true;
        this.update();
      },
      probeAfterMs: silenceMs * 0.4,
      deadAfterMs: silenceMs,
      stableAfterMs: 30_000,
    }, network);
  }

  /** Whether every wanted stream is flowing, or was refused. */
  get isSettled(): boolean {
    return this.socket.isUp && [...this.#unconfirmed].every((name) => this.#refused.has(name)) &&
      [...this.#wanted].every((name) => this.#asked.has(name));
  }

  hasRefused(stream: string): boolean {
    return this.#refused.has(stream);
  }

  /** Asks once more for a stream, if it was refused. */
  retry(stream: string): void {
    if (!this.hasRefused(stream) || this.#suspects.some((names) => names.includes(stream))) return;
    this.#suspects.push([stream]);
    this.update();
  }

  /** Call after the wanted set has changed. Changes made in one turn go out together. */
  update(): void {
    if (this.socket.isUp) this.#cancelPacing ??= this.#network.clock.after(0, () => this.#sendNext());
  }

  close(): Promise<void> {
    this.#forget();
    return this.socket.close();
  }

  #sendNext(): void {
    this.#cancelPacing = undefined;
    const unwanted = [...this.#asked].filter((name) => !this.#wanted.has(name)).slice(0, NAMES_PER_FRAME);
    const missing = unwanted.length > 0 ? [] : this.#takeMissing();
    const id = this.#nextId;
    if (unwanted.length > 0) {
      for (const name of unwanted) {
        for (const set of [this.#asked, this.#unconfirmed, this.#refused]) set.delete(name);
      }
      this.#send({ method: "UNSUBSCRIBE", params: unwanted, id });
    } else if (missing.length > 0) {
      for (const name of missing) for (const set of [this.#asked, this.#unconfirmed]) set.add(name);
      const cancel = this.#network.clock.after(ACK_TIMEOUT_MS, () => {
        if (!missing.every((name) => this.#unconfirmed.has(name))) this.#settle(id);
        else this.socket.fail(new RefusedStreams("Binance did not acknowledge a subscription", missing));
      });
      this.#requests.set(id, { streams: missing, cancel });
      this.#send({ method: "SUBSCRIBE", params: missing, id });
    } else if (this.#isProbeDue) this.#send({ method: "LIST_SUBSCRIPTIONS", id });
  }

  #takeMissing(): string[] {
    let names = [...this.#wanted].filter((name) => !this.#asked.has(name)).slice(0, NAMES_PER_FRAME);
    while (names.length === 0 && this.#suspects.length > 0) {
      names = this.#suspects.shift()!.filter((name) => this.#unconfirmed.has(name));
    }
    return names;
  }

  #send(request: JsonObject): void {
    this.#nextId++;
    this.#isProbeDue = false;
    this.#cancelPacing = this.#network.clock.after(SEND_SPACING_MS, () => this.#sendNext());
    this.socket.send(JSON.stringify(request));
  }

  #forget(): void {
    this.#cancelPacing?.();
    this.#cancelPacing = undefined;
    for (const { cancel } of this.#requests.values()) cancel();
    this.#requests.clear();
    this.#asked.clear();
    this.#unconfirmed.clear();
    this.#refused.clear();
    this.#suspects = [];
  }

  #onFrame(frame: Frame): void {
    try {
      if (typeof frame !== "string") throw new OrderflowError("it is binary");
      const message: JsonObject = peekDepthFrame(frame) ?? parseObject(frame);
      const payload = isObject(message.data) ? message.data : message;
      const stream = typeof message.stream === "string" ? message.stream : undefined;
      if (payload.e === "serverShutdown") return this.listener.onShutdownNotice();
      if (stream === undefined && payload.e === undefined) return this.#onAnswer(message);
      if (this.#unconfirmed.size > 0 && stream !== undefined) this.#confirm([stream]);
      this.lag.onFrame(timeIn(payload, "E"), false, this.socket.heardAtElapsedMs);
      this.listener.onPayload(payload, stream, this.socket.heardAtMs);
    } catch (error) {
      if (!(error instanceof OrderflowError)) throw error;
      this.listener.onUnusable(error);
    }
  }

  #onAnswer(answer: JsonObject): void {
    const failure = isObject(answer.error) ? answer.error : answer;
    if ("result" in answer) return this.#settle(answer.id);
    if (typeof failure.code !== "number") throw new OrderflowError("it is neither data nor an answer");
    const why = `Binance refused a request with code ${failure.code}: ${
      typeof failure.msg === "string" ? failure.msg : ""
    }`;
    const request = this.#requests.get(answer.id as number);
    if (!request) throw new OrderflowError(why);
    this.#requests.delete(answer.id as number);
    request.cancel();
    this.#onRefusal(request.streams.filter((name) => this.#unconfirmed.has(name)), why);
  }

  #onRefusal(streams: string[], why: string): void {
    const half = streams.length >> 1;
    if (half > 0) this.#suspects.unshift(streams.slice(0, half), streams.slice(half));
    else for (const name of streams) this.#refused.add(name);
    if (streams.length === 0) return;
    // With nothing to lose, a new socket is the better try.
    if ([...this.#wanted].every((name) => this.#refused.has(name))) {
      return this.socket.fail(new RefusedStreams(why, [...this.#wanted]));
    }
    this.update();
    this.listener.onRefused(streams, why);
  }

  #settle(id: unknown): void {
    const request = this.#requests.get(id as number);
    this.#requests.delete(id as number);
    request?.cancel();
    if (request) this.#confirm(request.streams);
  }

  #confirm(streams: readonly string[]): void {
    const fresh = streams.filter((name) => this.#unconfirmed.delete(name));
    for (const name of fresh) this.#refused.delete(name);
    if (fresh.length > 0) this.listener.onSubscribed(fresh);
  }
}
