import type { Clock } from "../../core/clock.ts";
import { formatDecimal } from "../../core/decimal.ts";
import { OrderflowError, quote } from "../../core/errors.ts";
import type { Instrument } from "../contract.ts";
import { Acknowledgement } from "../shared/acknowledgement.ts";
import { priceFactor } from "./market_data.ts";
import { FIRST_FAILURE, type Metadata, type Report } from "./schema.ts";
import type { CqgSession } from "./session.ts";

const NOT_FOUND = 104;

/** What CQG answers to a name. */
export type Resolution =
  | { readonly kind: "unknown" | "failed"; readonly why: string }
  | { readonly kind: "found" | "expired"; readonly metadata: Metadata | undefined };

export function resolutionOf(
  symbol: string,
  { statusCode = 0, textMessage, symbolResolutionReport }: Report,
): Resolution {
  if (statusCode === NOT_FOUND) {
    const why = `CQG has no symbol ${
      quote(symbol)
    }; it uses names of its own, such as EP for the E-mini S&P 500`;
    return { kind: "unknown", why };
  }
  if (statusCode >= FIRST_FAILURE) {
    return {
      kind: "failed",
      why: `CQG cannot resolve ${symbol} (code ${statusCode}, ${textMessage ?? "no reason given"})`,
    };
  }
  const metadata = symbolResolutionReport?.contractMetadata;
  return { kind: symbolResolutionReport?.deleted || metadata?.deleted ? "expired" : "found", metadata };
}

/** Asks what names stand for, without subscribing to them. */
export class Resolver {
  readonly #session: CqgSession;
  readonly #clock: Clock;
  readonly #waiting = new Map<number, (report: Report) => void>();

  constructor(session: CqgSession, clock: Clock) {
    this.#session = session;
    this.#clock = clock;
  }

  /** Undefined for a name that CQG does not know. */
  async resolve(symbol: string): Promise<Instrument | undefined> {
    const id = this.#session.nextRequestId();
    const answer = new Acknowledgement(this.#clock, `The request for ${symbol}`);
    let report: Report = {};
    this.#waiting.set(id, (given) => (report = given, answer.settle()));
    this.#session.send({ informationRequests: [{ id, symbolResolutionRequest: { symbol } }] });
    await answer.done.finally(() => this.#waiting.delete(id));
    const resolution = resolutionOf(symbol, report);
    if ("why" in resolution) {
      if (resolution.kind === "unknown") return undefined;
      throw new OrderflowError(resolution.why);
    }
    const { tickSize, contractSymbol: name } = resolution.metadata ?? {};
    const tick = tickSize ? priceFactor(tickSize) : undefined;
    const state = resolution.kind === "found" ? "trading" : "expired";
    return {
      symbol,
      status: state === "trading" ? "LISTED" : "EXPIRED",
      state,
      tick: tick && formatDecimal(tick.units, tick.scale),
      name,
    };
  }

  onReport(report: Report): void {
    this.#waiting.get(report.id!)?.(report);
  }

  /** Request ids count anew at each logon, so no later report answers an earlier request. */
  forget(): void {
    this.#waiting.clear();
  }
}
