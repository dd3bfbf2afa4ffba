import { OrderflowError } from "../../core/errors.ts";
import { keyOf } from "../../core/events.ts";
import type { CaptureContext, CapturedFrame, CaptureRules, FrameReader } from "../shared/frame_reader.ts";
import type { SymbolOutput } from "../shared/symbol_output.ts";
import { BridgeRules, PROOFS } from "./bridge_rules.ts";

/** A bridge sends a whole book only as a connection begins, so a capture has books only from an `opened` line on. */
class BridgeReader implements FrameReader {
  readonly #context: CaptureContext;
  readonly #rules: BridgeRules;
  readonly #outputs = new Map<string, SymbolOutput>();
  #hasSeenOpening = false;

  constructor(context: CaptureContext) {
    this.#context = context;
    this.#rules = new BridgeRules(context.timeline, String(context.settings?.bookBy ?? "price"));
  }

  read({ kind, body }: CapturedFrame): void {
    const rules = this.#rules;
    if (kind === "opened" || kind === "closed") {
      rules.onDown(this.#outputs.values(), "the connection ended");
      if (kind === "closed") return;
      this.#hasSeenOpening = true;
      rules.lag.onConnect();
      return rules.onReconnected(this.#outputs.values());
    }
    if (kind !== "ws") return;
    const frame = rules.read(body);
    if (frame.type === "alive") return void rules.onSignOfLife(undefined, frame.isAnswer);
    if (frame.type === "ignored" || frame.type === "error") return this.#context.skip("frames without data");
    if (frame.type === "unusable") {
      const output = frame.lost && this.#outputs.get(keyOf(frame.lost.id));
      if (output) rules.onUnusable(output, frame.lost!.stream, frame.why);
      throw new OrderflowError(frame.why);
    }
    const sent = rules.onSignOfLife(frame.exchangeNs);
    if (frame.type === "book" && !this.#hasSeenOpening) {
      return this.#context.skip("book changes from before the capture's first connection");
    }
    const output = this.#context.outputOf(frame.id.symbol, PROOFS, frame.id.venue);
    this.#outputs.set(keyOf(frame.id), output);
    rules.onEvent(output, frame, sent);
  }
}

export const captures: CaptureRules = {
  // A bridge is the user's own, at any address.
  marketAt: () => undefined,
  readerOf: (context) => new BridgeReader(context),
};
