import { OrderflowError } from "../../core/errors.ts";
import { parseObject } from "../../core/json.ts";
import type { CaptureContext, CapturedFrame, CaptureRules, FrameReader } from "../shared/frame_reader.ts";
import { LagWatch } from "../shared/lag_watch.ts";
import type { SymbolOutput } from "../shared/symbol_output.ts";
import { baseTimeMs } from "./logon_rules.ts";
import { ContractHandler, CQG_VENUE, noteRoll, PROOFS, serverMsOf, tradesOnly } from "./market_data.ts";
import { decode } from "./protobuf.ts";
import { resolutionOf } from "./resolution.ts";
import {
  FIRST_FAILURE,
  type MarketData,
  type Report,
  type ServerMessage,
  ServerMsg,
  type Status,
} from "./schema.ts";
import { Shortfalls } from "./shortfalls.ts";

/** One name that the capture's client subscribed to. */
interface Lane {
  readonly output: SymbolOutput;
  readonly shortfalls: Shortfalls;
  contractSymbol?: string;
  /** It holds for one logon. */
  handler?: ContractHandler;
}

/** CQG's data has a meaning only after the logon's result and the contract's resolution. */
class SessionReader implements FrameReader {
  readonly #context: CaptureContext;
  readonly #lag: LagWatch;
  readonly #lanes = new Map<string, Lane>();
  /** The names that were subscribed to, by the id of their request. */
  readonly #names = new Map<number, string>();
  /** The last status of each contract. A file's lines of context may have it before the resolution. */
  readonly #statuses = new Map<number | undefined, Status>();
  #baseMs: number | undefined;
  #counter = 0;
  readonly #nextSeq = (): number => ++this.#counter;

  constructor(context: CaptureContext) {
    this.#context = context;
    this.#lag = new LagWatch(context.timeline);
  }

  read({ kind, body }: CapturedFrame): void {
    if (kind === "opened" || kind === "closed") return this.#endSession("the connection ended");
    if (kind === "sent") {
      const { id, symbol } = parseObject(String(body));
      if (typeof id === "number" && typeof symbol === "string") this.#names.set(id, symbol);
    }
    if (kind !== "ws") return;
    if (typeof body === "string") throw new OrderflowError("it is text, not protobuf");
    try {
      this.#onMessage(decode(ServerMsg, body));
    } catch (error) {
      // With no sequence numbers, nothing shows what a bad frame held, so only a new logon can be trusted.
      this.#endSession("a message could not be used");
      throw error;
    }
  }

  #endSession(why: string): void {
    this.#baseMs = undefined;
    this.#names.clear();
    this.#statuses.clear();
    for (const lane of this.#lanes.values()) {
      lane.output.disconnect("both", why);
      lane.handler = undefined;
    }
  }

  #onMessage(message: ServerMessage): void {
    const { logonResult, realTimeMarketData = [] } = message;
    if (logonResult && (logonResult.resultCode ?? 0) < FIRST_FAILURE) {
      const baseMs = baseTimeMs(logonResult.baseTime);
      // Each file of one logon begins with its result again, which alone has no time of the server's.
      if (baseMs !== this.#baseMs || logonResult.serverTime !== undefined) {
        this.#endSession("a new session began");
        this.#lag.onConnect();
      }
      this.#baseMs = baseMs;
    }
    const baseMs = this.#baseMs;
    if (baseMs === undefined) return this.#context.skip("frames without their logon");
    if (realTimeMarketData.length === 0) this.#lag.onHeartbeat(serverMsOf(message, baseMs));
    for (const report of message.informationReports ?? []) this.#onReport(report);
    for (const status of message.marketDataSubscriptionStatuses ?? []) this.#onStatus(status);
    for (const data of realTimeMarketData) this.#onData(data, baseMs);
    if (message.loggedOff) this.#endSession("CQG ended the session");
  }

  #using(contractId: number | undefined): Lane[] {
    return [...this.#lanes.values()].filter(({ handler }) => handler && handler.contractId === contractId);
  }

  #onReport(report: Report): void {
    const asked = this.#names.get(report.id!);
    const resolution = resolutionOf(asked ?? "", report);
    const metadata = resolution.kind === "found" ? resolution.metadata : undefined;
    // Without the requests, a contract goes by its own full name.
    const symbol = asked ?? (this.#names.size === 0 ? metadata?.contractSymbol : undefined);
    if (!metadata || !symbol) return;
    if (!this.#lanes.has(symbol)) {
      const output = this.#context.outputOf(symbol, PROOFS, CQG_VENUE);
      this.#lanes.set(symbol, { output, shortfalls: new Shortfalls(output, () => {}) });
    }
    const lane = this.#lanes.get(symbol)!;
    if (metadata.contractId === lane.handler?.contractId) return;
    const handler = new ContractHandler(lane.output, metadata, undefined, lane.shortfalls, this.#lag);
    noteRoll(lane, metadata);
    [lane.handler, lane.contractSymbol] = [handler, metadata.contractSymbol];
    const status = this.#statuses.get(handler.contractId);
    if (status) this.#onStatus(status);
  }

  #onStatus(status: Status): void {
    const { contractId, statusCode = 0, level } = status;
    this.#statuses.set(contractId, status);
    for (const { output, handler } of this.#using(contractId)) {
      if (statusCode < FIRST_FAILURE && level !== 0) handler!.onStatus(statusCode, level, this.#nextSeq);
      else output.openGap({ stream: "both", cause: "refused", detail: "the subscription ended" });
    }
  }

  #onData(data: MarketData, baseMs: number): void {
    const handlers = this.#using(data.contractId).map(({ handler }) => handler!);
    if (handlers.length === 0) {
      return this.#context.skip("frames of contracts that the capture does not resolve");
    }
    this.#lag.onFrame(handlers[0].sentMsOf(data, baseMs));
    for (const handler of handlers) {
      const usable = data.isSnapshot || handler.hasSnapshot ? data : tradesOnly(data);
      if (usable.quotes?.some((quote, i) => quote !== data.quotes![i])) {
        this.#context.skip("book changes without a snapshot");
      }
      handler.apply(usable, baseMs, this.#nextSeq);
    }
  }
}

export const captures: CaptureRules = {
  marketAt: (url) => /^wss:\/\/[\w.-]+\.cqg\.com\b(?![.-])/.test(url) ? "" : undefined,
  readerOf: (context) => new SessionReader(context),
};
