import { type Cancel, type Clock, every, systemClock } from "../core/clock.ts";
import { messageOf } from "../core/errors.ts";
import { LIMITS } from "../core/limits.ts";
import { formatDuration } from "../core/units.ts";
import { LinkFault } from "./faults.ts";
import type { GetOptions, HttpAnswer } from "./http_get.ts";
import { proxyNote, routeTo } from "./proxy.ts";
import { safeUrl } from "./urls.ts";

export type Frame = string | Uint8Array;

export interface WireListener {
  onOpen(): void;
  onFrame(frame: Frame): void;
  /** Called once, unless the wire was closed from this end. */
  onClose(code: number, reason: string): void;
}

/** One open or opening connection. */
export interface Wire {
  send(frame: Frame): void;
  /** Resolves when the other end has answered, or is known to be gone. */
  close(): Promise<void>;
}

export type Dial = (url: string, listener: WireListener) => Wire;

/** The network and the clock, which a simulation replaces. */
export interface Network {
  readonly clock: Clock;
  readonly dial: Dial;
  readonly fetch: typeof fetch;
  /** Takes the place of all that `httpGet` does, on a network that keeps or replays whole answers. */
  get?(url: string, options: GetOptions): Promise<HttpAnswer>;
  /** Takes the place of `Math.random`, so that a replay waits as long as the live run did. */
  random?(): number;
}

function troubleOf({ message = "" }: ErrorEvent): string {
  // After a failed handshake Deno tries HTTP/2, and reports only why that failed.
  if (message.includes("NoApplicationProtocol")) {
    return "the TLS handshake failed, perhaps on a bad certificate";
  }
  return message.replace(/\bwss?:\/\/[^\s'"]+/g, safeUrl).replace(
    /^NetworkError: failed to connect to WebSocket: /,
    "",
  );
}

const dialWebSocket: Dial = (url, listener) => {
  // Deno and Bun take options where the standard has subprotocols.
  const socket = new WebSocket(url, routeTo(url) as never);
  let trouble = "";
  let route = proxyNote(url);
  let onClosed = ({ code, reason }: CloseEvent): void =>
    listener.onClose(code, `${reason || trouble}${route}`.trimStart());
  socket.binaryType = "arraybuffer";
  socket.onopen = () => {
    // The reason of a later close is the venue's own, and some adapters go by its words.
    route = "";
    listener.onOpen();
  };
  socket.onmessage = ({ data }) => listener.onFrame(typeof data === "string" ? data : new Uint8Array(data));
  socket.onerror = (event) => trouble = troubleOf(event as ErrorEvent);
  socket.onclose = (event) => onClosed(event);
  return {
    send: (frame) =>
      void (socket.readyState === WebSocket.OPEN && socket.send(frame as string | Uint8Array<ArrayBuffer>)),
    close: () =>
      new Promise((resolve) => {
        socket.onopen = socket.onmessage = null;
        onClosed = () => resolve();
        if (socket.readyState !== WebSocket.OPEN) resolve();
        socket.close(1000);
      }),
  };
};

export const systemNetwork: Network = {
  clock: systemClock,
  dial: dialWebSocket,
  fetch: (url, init) => fetch(url, { ...init, ...routeTo(String(url)) }),
};

/** What a venue adds to the supervised socket. */
export interface SocketProtocol {
  url(): string;
  /** The wire is open. Begin the handshake, and call `ready` when it is done. */
  onOpen(): void;
  /** Returns false for a frame that does not prove that the venue is alive. */
  onFrame(frame: Frame): boolean | void;
  /** The handshake is done, for the first time or after a loss. */
  onUp?(isReconnect: boolean): void;
  /** A connection that was up is lost. */
  onDown?(error: Error): void;
  /** An attempt to reconnect has failed. */
  onFailedAttempt?(error: Error): void;
  /** The wait before reconnection attempt n = 1, 2, ...; undefined gives up. */
  retryDelayMs(attempt: number, error: Error): number | undefined;
  onGiveUp?(error: Error): void;
  /** Asks a quiet venue for a sign of life, each `probeAfterMs` of silence. */
  probe?(): void;
  readonly probeAfterMs?: number;
  /** How long without a sign of life means that the connection is dead; Infinity for never. */
  readonly deadAfterMs: number;
  readonly connectTimeoutMs?: number;
  readonly handshakeTimeoutMs?: number;
  /** How long a connection must last for the attempts to count from 1 again. */
  readonly stableAfterMs: number;
  readonly closeTimeoutMs?: number;
}

/** The one WebSocket of all venues: timeouts, liveness, a frame limit, and reconnection with backoff. */
export class SupervisedSocket {
  /** Reconnection attempts since the connection was last stable. */
  attempt = 0;
  /** The wall-clock time of the last frame. */
  heardAtMs = 0;
  /** The same moment by the monotonic clock. */
  heardAtElapsedMs = 0;
  readonly #protocol: SocketProtocol;
  readonly #network: Network;
  #state: "closed" | "dialing" | "handshake" | "up" | "waiting" = "closed";
  #wire: Wire | undefined;
  /** The one timer of the current state. */
  #cancelTimer: Cancel = () => {};
  #first: { resolve(): void; reject(error: Error): void } | undefined;
  #connecting: Promise<void> | undefined;
  #upSince = 0;
  #aliveAt = 0;
  #probedAt = 0;
  #checkedAt = 0;

  constructor(protocol: SocketProtocol, network: Network = systemNetwork) {
    this.#protocol = protocol;
    this.#network = network;
  }

  get isUp(): boolean {
    return this.#state === "up";
  }

  /** Whether it is up, or still trying to be. */
  get isActive(): boolean {
    return this.#state !== "closed";
  }

  /** The time since the last frame, and since the last sign of life. */
  ages(): { frameMs: number; lifeMs: number } {
    const now = this.#network.clock.elapsed();
    return { frameMs: Math.round(now - this.heardAtElapsedMs), lifeMs: Math.round(now - this.#aliveAt) };
  }

  /** Resolves when the handshake is done. A first attempt that fails is not repeated. */
  connect(): Promise<void> {
    if (this.#state !== "closed") return this.#connecting!;
    this.attempt = 0;
    this.#connecting = new Promise((resolve, reject) => this.#first = { resolve, reject });
    this.#dial();
    return this.#connecting;
  }

  send(frame: Frame): void {
    if (this.#state === "up" || this.#state === "handshake") this.#wire!.send(frame);
  }

  ready(): void {
    if (this.#state !== "handshake") return;
    const { clock } = this.#network;
    const { probeAfterMs = Infinity, deadAfterMs } = this.#protocol;
    this.#enter(
      "up",
      every(clock, Math.min(1000, probeAfterMs / 4, deadAfterMs / 4), () => this.#checkLiveness()),
    );
    this.#upSince = this.heardAtElapsedMs = this.#aliveAt = clock.elapsed();
    this.heardAtMs = clock.now();
    const first = this.#first;
    this.#first = undefined;
    this.#protocol.onUp?.(first === undefined);
    first?.resolve();
  }

  /** Dials `url()` again during a handshake, as after a redirect. It does not count as a failure. */
  redial(): void {
    this.#hangUp();
    this.#dial();
  }

  /** Ends this connection, and lets the protocol say whether another follows. */
  fail(error: Error): void {
    if (this.#state === "closed" || this.#state === "waiting") return;
    const { clock } = this.#network;
    const wasUp = this.#state === "up";
    this.#hangUp();
    this.#enter("closed");
    if (this.#first) return this.#rejectFirst(error);
    if (wasUp && clock.elapsed() - this.#upSince >= this.#protocol.stableAfterMs) this.attempt = 0;
    this.#enter("waiting");
    if (wasUp) this.#protocol.onDown?.(error);
    else this.#protocol.onFailedAttempt?.(error);
    if (!this.isActive) return;
    const delayMs = this.#protocol.retryDelayMs(++this.attempt, error);
    if (!this.isActive) return;
    if (delayMs !== undefined) return this.#enter("waiting", clock.after(delayMs, () => this.#dial()));
    this.#enter("closed");
    this.#protocol.onGiveUp?.(error);
  }

  async close(): Promise<void> {
    this.#enter("closed");
    this.#rejectFirst(new LinkFault("closed", "the connection was closed before it was ready"));
    const closing = this.#hangUp();
    if (!closing) return;
    let cancel: Cancel = () => {};
    const timeoutMs = this.#protocol.closeTimeoutMs ?? 1000;
    await Promise.race([
      closing,
      new Promise<void>((resolve) => cancel = this.#network.clock.after(timeoutMs, resolve)),
    ]);
    cancel();
  }

  #enter(state: "closed" | "dialing" | "handshake" | "up" | "waiting", cancelTimer: Cancel = () => {}): void {
    this.#cancelTimer();
    this.#cancelTimer = cancelTimer;
    this.#state = state;
  }

  #deadline(ms: number, what: string): Cancel {
    return this.#network.clock.after(
      ms,
      () => this.fail(new LinkFault("timeout", `${what} within ${formatDuration(ms)}`)),
    );
  }

  #rejectFirst(error: Error): void {
    this.#first?.reject(error);
    this.#first = undefined;
  }

  #hangUp(): Promise<void> | undefined {
    const wire = this.#wire;
    this.#wire = undefined;
    return wire?.close();
  }

  #dial(): void {
    const { connectTimeoutMs = 10_000, handshakeTimeoutMs = 10_000 } = this.#protocol;
    const url = this.#protocol.url();
    this.#enter("dialing", this.#deadline(connectTimeoutMs, `${safeUrl(url)} did not answer`));
    try {
      const wire: Wire = this.#wire = this.#network.dial(url, {
        onOpen: () => {
          if (wire !== this.#wire) return;
          this.#enter(
            "handshake",
            this.#deadline(handshakeTimeoutMs, `${safeUrl(url)} did not finish the login`),
          );
          this.#protocol.onOpen();
        },
        onFrame: (frame) => void (wire === this.#wire && this.#receive(frame)),
        onClose: (code, reason) => {
          if (wire !== this.#wire) return;
          const why = reason ? `: ${reason.slice(0, 200)}` : "";
          this.fail(
            this.#state === "dialing"
              ? new LinkFault("refused", `cannot connect to ${safeUrl(url)}${why}`, code, reason)
              : new LinkFault("closed", `the connection was closed with code ${code}${why}`, code, reason),
          );
        },
      });
    } catch (error) {
      this.fail(
        error instanceof LinkFault ? error : new LinkFault(
          "refused",
          `cannot connect to ${safeUrl(url)}: ${messageOf(error).replaceAll(url, safeUrl(url))}`,
        ),
      );
    }
  }

  #receive(frame: Frame): void {
    if (frame.length > LIMITS.frameBytes) {
      return this.fail(
        new LinkFault("oversized", `a frame is larger than the limit of ${LIMITS.frameBytes >> 20} MiB`),
      );
    }
    const { clock } = this.#network;
    const now = this.heardAtElapsedMs = clock.elapsed();
    this.heardAtMs = clock.now();
    if (this.#protocol.onFrame(frame) !== false) this.#aliveAt = now;
  }

  #checkLiveness(): void {
    const { probeAfterMs = Infinity, deadAfterMs } = this.#protocol;
    const now = this.#network.clock.elapsed();
    // After a stall of our own, frames may be waiting unread, so they get one more turn.
    const wasStalled = now - this.#checkedAt > 2000 + Math.min(1000, deadAfterMs / 4);
    this.#checkedAt = now;
    if (now - this.#aliveAt > deadAfterMs && !wasStalled) {
      this.fail(new LinkFault("silence", `nothing was heard for ${formatDuration(deadAfterMs)}`));
    } else if (now - Math.max(this.heardAtElapsedMs, this.#probedAt) >= probeAfterMs) {
      this.#probedAt = now;
      this.#protocol.probe?.();
    }
  }
}
