import { STREAMS } from "../../core/events.ts";
import { oneOf } from "../../core/suggest.ts";
import { msOf, nanosInMsOf } from "../../core/time.ts";
import type { Frame } from "../../net/socket.ts";
import { LagWatch } from "../shared/lag_watch.ts";
import type { SymbolOutput } from "../shared/symbol_output.ts";
import type { SendTime, Timeline } from "../shared/timeline.ts";
import { type BridgeEvent, type BridgeFrame, readBridgeFrame } from "./frames.ts";
import { LevelBook } from "./level_book.ts";

export const PROOFS = { book: "liveness", trades: "liveness" } as const;

/** Turns a bridge's frames into messages and evidence. It has no socket. */
export class BridgeRules {
  readonly lag: LagWatch;
  readonly isByLevel: boolean;
  readonly #timeline: Timeline;
  readonly #levelBooks = new Map<SymbolOutput, LevelBook>();
  /** The symbols that were subscribed since the bridge last showed a sign of life. */
  readonly #unanswered = new Set<SymbolOutput>();
  #counter = 0;

  constructor(timeline: Timeline, bookBy = "price") {
    this.lag = new LagWatch(timeline);
    this.isByLevel = oneOf("bookBy", bookBy, ["price", "level"]) === "level";
    this.#timeline = timeline;
  }

  read(data: Frame): BridgeFrame {
    return typeof data === "string"
      ? readBridgeFrame(data, this.isByLevel)
      : { type: "unusable", why: "it is binary" };
  }

  onSubscribed(output: SymbolOutput): void {
    this.#unanswered.add(output);
  }

  forget(output: SymbolOutput): void {
    this.#levelBooks.delete(output);
    this.#unanswered.delete(output);
  }

  /** The trades are whole again once the bridge answers. A book is only when its levels come again. */
  onDown(outputs: Iterable<SymbolOutput>, why: string | undefined): void {
    for (const output of outputs) {
      const hasBook = output.evidence.book.last !== undefined;
      for (const stream of hasBook ? STREAMS : ["both"] as const) output.disconnect(stream, why, true);
    }
  }

  /** The protocol has no snapshots, and levels from before the break may be gone, so each book starts empty. */
  onReconnected(outputs: Iterable<SymbolOutput>): void {
    this.#levelBooks.clear();
    for (const output of outputs) {
      this.#unanswered.add(output);
      if (output.book.count === 0) continue;
      const nowMs = this.#timeline.clock.now();
      output.publish(output.message("snapshot", this.#counter, [], nowMs, this.lag.lastSent.venueMs));
    }
  }

  /** The bridge is there, so the trades of each symbol that it was asked for flow from here on. */
  onSignOfLife(exchangeNs: bigint | undefined, isAnswer = false): SendTime {
    const sent = this.lag.onFrame(exchangeNs ? Number(exchangeNs / 1000n) / 1000 : undefined, isAnswer);
    for (const output of this.#unanswered) {
      for (const stream of ["trades", "both"] as const) output.closeGaps("disconnect", stream);
      output.prove("trades", this.#timeline.at(), this.lag);
    }
    this.#unanswered.clear();
    return sent;
  }

  /** The gap is open until the stream's next sound message, so that a run of bad ones is one gap. */
  onUnusable(output: SymbolOutput, stream: "book" | "trades", detail: string): void {
    output.openGap({ stream, cause: "bad-message", detail });
  }

  /** `sent` is what `onSignOfLife` made of this event. */
  onEvent(output: SymbolOutput, event: BridgeEvent, sent: SendTime): void {
    const { type, entry, level, sequence, exchangeNs, recvNs } = event;
    const message = output.compose(
      type === "book" ? "diff" : "trade",
      sequence ?? ++this.#counter,
      type === "book" && this.isByLevel ? this.#levelBookOf(output).apply(level, entry) : [entry],
      exchangeNs,
    );
    if (recvNs !== undefined) [message.recvMs, message.recvNanosInMs] = [msOf(recvNs), nanosInMsOf(recvNs)];
    const stream = type === "book" ? "book" : "trades";
    if (output.hasOpenGap) {
      const venueMs = message.exchangeMs + message.exchangeNanosInMs / 1e6;
      for (const cause of ["bad-message", "disconnect"]) output.closeGaps(cause, stream, venueMs);
    }
    output.publish(message);
    output.prove("trades", sent, this.lag);
    if (type === "book" || output.evidence.book.witness) output.prove("book", sent, this.lag);
  }

  #levelBookOf(output: SymbolOutput): LevelBook {
    if (!this.#levelBooks.has(output)) this.#levelBooks.set(output, new LevelBook());
    return this.#levelBooks.get(output)!;
  }
}
