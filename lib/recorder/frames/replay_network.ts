import type { Clock } from "../../core/clock.ts";
import { LIMITS } from "../../core/limits.ts";
import { seededRandom } from "../../core/random.ts";
import { LinkFault } from "../../net/faults.ts";
import type { GetOptions, HttpAnswer } from "../../net/http_get.ts";
import type { Network, Wire, WireListener } from "../../net/socket.ts";
import { safeUrl } from "../../net/urls.ts";
import { AwaitedAnswer } from "./awaited_answer.ts";
import { fromBase64, type NetworkInput } from "./lines.ts";

/**
 * The waiting entry that a line belongs to. Its number tells two with one address apart, but an adapter
 * that has changed since the recording may count differently.
 */
function keyIn(waiting: Map<number, { url: string }>, number: number, url: string): number | undefined {
  if (waiting.get(number)?.url === url) return number;
  for (const [key, entry] of waiting) if (entry.url === url) return key;
}

/** A network that dials nothing. Its sockets and answers are the lines that it is given. */
export class ReplayNetwork implements Network {
  readonly clock: Clock;
  readonly random: () => number;
  readonly fetch = (): never => {
    throw new LinkFault("unsupported", "a replay asks no server");
  };
  /** The lines of sockets that the adapter did not have. */
  unused = 0;
  /** By the replay's own count. */
  readonly #dialing = new Map<number, { url: string; listener: WireListener }>();
  readonly #requests = new Map<number, { url: string; awaited: AwaitedAnswer }>();
  /** By the count of the live run. */
  readonly #open = new Map<number, WireListener>();
  readonly #askedLive = new Map<number, string>();
  #socketCount = 0;
  #requestCount = 0;

  constructor(clock: Clock, seed: number) {
    this.clock = clock;
    this.random = seededRandom(seed);
  }

  dial(address: string, listener: WireListener): Wire {
    const number = ++this.#socketCount;
    this.#dialing.set(number, { url: safeUrl(address), listener });
    return {
      send: () => {},
      close: () => {
        this.#dialing.delete(number);
        for (const [key, each] of this.#open) if (each === listener) this.#open.delete(key);
        return Promise.resolve();
      },
    };
  }

  get(url: string, { signal, timeoutMs }: GetOptions): Promise<HttpAnswer> {
    const number = ++this.#requestCount;
    // A request that the live run did not make has no answer to wait for.
    const giveUp = (): void => {
      if ([...this.#askedLive.values()].includes(url)) cancel = this.clock.after(timeoutMs, giveUp);
      else awaited.settle(new LinkFault("timeout", `the kept frames have no answer from ${safeUrl(url)}`));
    };
    let cancel = this.clock.after(timeoutMs, giveUp);
    const awaited = new AwaitedAnswer(signal, () => (cancel(), this.#requests.delete(number)));
    this.#requests.set(number, { url, awaited });
    return awaited.promise;
  }

  noteAsked(request: number, url: string): void {
    this.#askedLive.set(request, url);
  }

  deliver(line: NetworkInput): void {
    if (line.kind === "http" || line.kind === "failed") return this.#answer(line);
    const listener = this.#open.get(line.socket) ??
      (line.kind === "opened" || line.kind === "closed" ? this.#bind(line.socket, line.url) : undefined);
    if (!listener) this.unused++;
    else if (line.kind === "ws") listener.onFrame(line.body);
    else if (line.kind === "binary") listener.onFrame(fromBase64(line.body));
    else if (line.kind === "oversized") listener.onFrame(new Uint8Array(LIMITS.frameBytes + 1));
    else if (line.kind === "opened") listener.onOpen();
    else listener.onClose(line.code, line.reason);
  }

  #bind(socket: number, url: string): WireListener | undefined {
    const key = keyIn(this.#dialing, socket, url);
    if (key === undefined) return undefined;
    const { listener } = this.#dialing.get(key)!;
    this.#dialing.delete(key);
    this.#open.set(socket, listener);
    return listener;
  }

  #answer(line: Extract<NetworkInput, { request: number }>): void {
    this.#askedLive.delete(line.request);
    const key = keyIn(this.#requests, line.request, line.url);
    if (key === undefined) return;
    this.#requests.get(key)!.awaited.settle(
      line.kind === "failed"
        ? new LinkFault(line.fault, line.message)
        : { status: line.status ?? 200, headers: new Headers(line.headers), text: line.body },
    );
  }
}
