import type { KeepingRules } from "../../adapters/shared/keeping_rules.ts";
import { type Clock, sleep } from "../../core/clock.ts";
import { messageOf } from "../../core/errors.ts";
import { LIMITS } from "../../core/limits.ts";
import { seededRandom } from "../../core/random.ts";
import { LinkFault } from "../../net/faults.ts";
import { type GetOptions, type HttpAnswer, httpGet } from "../../net/http_get.ts";
import type { Frame, Network, Wire, WireListener } from "../../net/socket.ts";
import { safeUrl } from "../../net/urls.ts";
import { AwaitedAnswer } from "./awaited_answer.ts";
import type { FrameLog } from "./frame_log.ts";
import { type Input, toBase64 } from "./lines.ts";
import type { Secrets } from "./secrets.ts";
import type { InputQueue } from "./input_queue.ts";

/** Any other header may hold a cookie, and no rule reads one. */
const KEPT_HEADER = /^(date|retry-after)$|used-weight|rate-?limit/;
/** A list of instruments tells a reader of a single part their scales. */
const INSTRUMENT_LIST = /\/exchangeInfo(\?|$)/;
const CLOSE_WAIT_MS = 1000;
const ABNORMAL_CLOSE = 1006;

/** What the network needs of its keeper. */
export interface NetworkHost {
  readonly clock: Clock;
  readonly log: FrameLog;
  readonly secrets: Secrets;
  readonly rules: KeepingRules;
  readonly seed: number;
  /** Hands each input over in the adapter's next turn, with the clock at the moment when it came. */
  readonly queue: InputQueue;
}

interface Socket {
  readonly socket: number;
  readonly url: string;
}

/** A live network whose every input is written down before the adapter gets it. */
export class KeptNetwork implements Network {
  readonly clock: Clock;
  readonly fetch: typeof fetch;
  readonly random: () => number;
  readonly #real: Network;
  readonly #host: NetworkHost;
  readonly #closings = new Set<Promise<void>>();
  #sockets = 0;
  #requests = 0;

  constructor(real: Network, host: NetworkHost) {
    this.clock = host.clock;
    this.fetch = real.fetch;
    this.random = seededRandom(host.seed);
    this.#real = real;
    this.#host = host;
  }

  dial(address: string, listener: WireListener): Wire {
    const { log, secrets, queue } = this.#host;
    const names = { socket: ++this.#sockets, url: secrets.fromUrl(safeUrl(address)) };
    const textFields = JSON.stringify({ kind: "ws", ...names }).slice(1, -1);
    let isOver = false;
    const later = (deliver: () => void): void => queue.push(() => isOver || deliver(), undefined);
    const deliverFrame = (frame: Frame): void => {
      if (!isOver) this.#keepFrame(names, textFields, frame), listener.onFrame(frame);
    };
    const end = (): void => (isOver = true, log.forgetSocket(names.socket));
    const wire = this.#dialReal(address, {
      onOpen: () => later(() => (log.input({ kind: "opened", ...names }), listener.onOpen())),
      onFrame: (frame) => queue.push(deliverFrame, frame),
      onClose: (code, reason) =>
        later(() => {
          log.input({ kind: "closed", ...names, code, reason: secrets.fromProse(reason) });
          end();
          listener.onClose(code, reason);
        }),
    });
    return {
      send: (frame) => (isOver || this.#keepSent(names, frame), wire?.send(frame)),
      close: () => {
        if (!isOver) log.memo({ kind: "closed", ...names, code: 1000, reason: "", ours: true });
        end();
        // The adapter does not wait for the venue's answer, which would be one more input. `close` does.
        const closing = wire?.close().finally(() => this.#closings.delete(closing!));
        if (closing) this.#closings.add(closing);
        return Promise.resolve();
      },
    };
  }

  get(address: string, options: GetOptions): Promise<HttpAnswer> {
    const { log, secrets, queue } = this.#host;
    const names = { request: ++this.#requests, url: secrets.fromUrl(address) };
    const awaited = new AwaitedAnswer(options.signal);
    const enqueue = (deliver: () => void): void => queue.push(deliver, undefined);
    log.memo({ kind: "asked", ...names });
    httpGet(this.#real, address, options).then(
      (answer) => enqueue(() => (this.#keepAnswer(names, answer), awaited.settle(answer))),
      (error) =>
        enqueue(() => {
          const fault = error instanceof LinkFault ? error.kind : "closed";
          log.input({ kind: "failed", ...names, fault, message: secrets.fromProse(messageOf(error)) });
          awaited.settle(error);
        }),
    );
    return awaited.promise;
  }

  /** Gives the sockets a moment to close in good order. */
  async close(): Promise<void> {
    const done = new AbortController();
    await Promise.race([Promise.all(this.#closings), sleep(CLOSE_WAIT_MS, done.signal, this.#real.clock)]);
    done.abort();
  }

  #dialReal(address: string, listener: WireListener): Wire | undefined {
    try {
      return this.#real.dial(address, listener);
    } catch (error) {
      // A runtime that cannot dial at all has no frames to keep.
      if (error instanceof LinkFault) throw error;
      listener.onClose(ABNORMAL_CLOSE, messageOf(error).replaceAll(address, safeUrl(address)));
    }
  }

  #keepFrame(names: Socket, textFields: string, frame: Frame): void {
    const { log, secrets, rules } = this.#host;
    if (frame.length > LIMITS.frameBytes) return log.input({ kind: "oversized", ...names });
    const kept = typeof frame === "string"
      ? secrets.fromBody(frame)
      : rules.redact?.(frame, secrets.areIn(frame), (text) => secrets.fromProse(text)) ??
        secrets.fromBytes(frame);
    if (typeof kept === "string") log.frame(textFields, kept);
    else log.input({ kind: "binary", ...names, body: toBase64(kept) });
    for (const [key, context] of rules.contextIn?.(kept) ?? []) {
      const [kind, body] = typeof context === "string" ? ["ws", context] : ["binary", toBase64(context)];
      log.remember(`${names.socket} ${key}`, { kind, ...names, body });
    }
  }

  #keepSent(names: Socket, frame: Frame): void {
    const { log, rules } = this.#host;
    for (const [key, request] of rules.requestsIn?.(frame) ?? []) {
      const line = { kind: "sent", ...names, body: request };
      log.memo(line);
      log.remember(`${names.socket} sent ${key}`, line);
    }
  }

  #keepAnswer(names: { request: number; url: string }, { status, headers, text }: HttpAnswer): void {
    const { log, secrets } = this.#host;
    const keptHeaders = [...headers].filter(([name]) => KEPT_HEADER.test(name));
    const line = {
      kind: "http",
      ...names,
      ...status !== 200 && { status },
      headers: Object.fromEntries(keptHeaders),
      body: secrets.fromBody(text),
    } satisfies Input;
    const { body, ...fields } = line;
    log.frame(JSON.stringify(fields).slice(1, -1), body);
    if (status === 200 && INSTRUMENT_LIST.test(names.url)) log.remember(names.url, line);
  }
}
