import { messageOf, OrderflowError, UsageError } from "../../core/errors.ts";
import { isObject, parseObject } from "../../core/json.ts";
import { acknowledgementsIn, dataMessageOf } from "../../fugle/stream_session.ts";
import type { StreamMessage } from "../../fugle/stream_types.ts";
import { Subscriptions } from "../../fugle/subscriptions.ts";
import type { CaptureContext, CapturedFrame, CaptureRules, FrameReader } from "../shared/frame_reader.ts";
import { LagWatch } from "../shared/lag_watch.ts";
import { marketOf } from "./markets.ts";
import { PROOFS, sendTimeOf, SymbolHandler } from "./symbol_handler.ts";

const STREAM_PATH = /\/(stock|futopt)\/streaming\b/;

/** Each of Fugle's book frames is a snapshot, so a capture may begin anywhere. */
class StreamReader implements FrameReader {
  readonly #context: CaptureContext;
  readonly #lag: LagWatch;
  readonly #subscriptions = new Subscriptions();
  readonly #handlers = new Map<string, SymbolHandler>();

  constructor(context: CaptureContext) {
    this.#context = context;
    this.#lag = new LagWatch(context.timeline);
  }

  read({ kind, url, body }: CapturedFrame): void {
    if (kind === "opened" || kind === "closed") return this.#disconnect();
    if (kind !== "ws") return;
    const message = this.#messageIn(typeof body === "string" ? body : new TextDecoder().decode(body));
    if (!message) return;
    const sent = sendTimeOf(message, this.#lag);
    if (message.event === "subscribed") {
      for (const { channel, symbol } of message.data) {
        if (channel === "trades") this.#handlers.get(symbol)?.onSubscribed();
      }
    }
    if (message.event !== "data" && message.event !== "snapshot") return;
    if (message.channel !== "books" && message.channel !== "trades") {
      return this.#context.skip("frames of other channels than books and trades");
    }
    if (message.symbols.length === 0) throw new OrderflowError("it names no symbol");
    for (const symbol of message.symbols) this.#handlerOf(symbol, url).onData(message, sent);
  }

  #messageIn(text: string): StreamMessage | undefined {
    try {
      const frame = parseObject(text);
      const { event, data } = frame;
      if (event === "data" || event === "snapshot") return dataMessageOf(frame, this.#subscriptions);
      if (event === "heartbeat" || event === "pong") return { event, data: isObject(data) ? data : {} };
      // A login shows a new connection, in a capture that does not say so.
      if (event === "authenticated") this.#disconnect();
      if (event !== "subscribed") return undefined;
      const acknowledgements = acknowledgementsIn(frame);
      this.#subscriptions.add(acknowledgements);
      return { event, data: this.#subscriptions.acknowledge(acknowledgements).named };
    } catch (error) {
      // Nothing shows whose frame it was, so every book may have missed a snapshot.
      for (const handler of this.#handlers.values()) handler.onUnusable("book", messageOf(error));
      throw error;
    }
  }

  #disconnect(): void {
    this.#subscriptions.clear();
    for (const handler of this.#handlers.values()) handler.onDown("the connection ended");
    this.#lag.onConnect();
  }

  #handlerOf(symbol: string, url: string): SymbolHandler {
    let handler = this.#handlers.get(symbol);
    if (handler) return handler;
    const { market } = this.#context;
    const product = market ? marketOf(market).product : STREAM_PATH.exec(url)?.[1];
    if (!product) throw new UsageError("The capture does not name its market at Fugle; add --market.");
    handler = new SymbolHandler(this.#context.outputOf(symbol, PROOFS), product === "stock", this.#lag, {
      canAsk: () => false,
      onStopped: () => {},
      onWarning: () => {},
    });
    this.#handlers.set(symbol, handler);
    return handler;
  }
}

export const captures: CaptureRules = {
  // Odd lots and the night session share the addresses of the other two markets.
  marketAt: (url) => STREAM_PATH.test(url) || /^\w+:\/\/api\.fugle\.tw\//.test(url) ? "" : undefined,
  readerOf: (context) => new StreamReader(context),
};
