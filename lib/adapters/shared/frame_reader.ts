import type { Evidence } from "../../core/coverage.ts";
import type { Message } from "../../core/message.ts";
import type { Frame } from "../../net/socket.ts";
import type { Proofs, SymbolOutput } from "./symbol_output.ts";
import type { Timeline } from "./timeline.ts";

/** One line of a capture. */
export interface CapturedFrame {
  /** `ws` came on a socket, and `http` is an answer with the status 200. `sent` is what `KeepingRules` kept of a request. */
  readonly kind: "ws" | "http" | "opened" | "closed" | "sent";
  /** Empty where the capture does not have it. */
  readonly url: string;
  readonly body: Frame;
}

/** What a reader of captured frames is given. Its clock shows each frame's time while that is read. */
export interface CaptureContext {
  /** Undefined where neither the capture nor the user names it. */
  readonly market: string | undefined;
  /** The header of kept frames, which has the provider's own settings, such as `bookBy`. */
  readonly settings?: Readonly<Record<string, unknown>>;
  readonly timeline: Timeline;
  /** A symbol's output, which is made on first use. Only the streams that it has events or gaps of will count. */
  outputOf(symbol: string, proofs: Proofs, venue?: string): SymbolOutput;
  /** Says that a symbol's trade ids may skip though nothing is lost, or that they prove it. Call before its first trade. */
  setTradeEvidence(output: SymbolOutput, evidence: Evidence): void;
  /** The book that is already stored for a venue time, as a snapshot with its venue id. */
  storedBook(output: SymbolOutput, venueMs: number): Message | undefined;
  /** Counts a frame that is not used, such as `skip("kline frames")`. */
  skip(what: string, count?: number): void;
}

/** A venue's rules applied to frames that somebody else asked for. It sends nothing, and has no timers. */
export interface FrameReader {
  /** Throws an `OrderflowError` for a frame that cannot be used. */
  read(frame: CapturedFrame): void;
  /** The capture is over. */
  end?(): void;
}

/** How a provider's captures are read. */
export interface CaptureRules {
  /** If an address is this provider's, its market, or "" where the address does not tell. */
  marketAt(url: string): string | undefined;
  readerOf(context: CaptureContext): FrameReader;
}
