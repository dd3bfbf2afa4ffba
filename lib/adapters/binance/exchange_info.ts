import { type Decimal, formatDecimal, parseDecimal } from "../../core/decimal.ts";
import { OrderflowError } from "../../core/errors.ts";
import { isObject, type JsonObject } from "../../core/json.ts";
import type { Scale } from "../../core/row.ts";
import type { Instrument, InstrumentState } from "../contract.ts";

export interface ListedInstrument extends Instrument, Readonly<Scale> {}

export interface ExchangeInfo {
  readonly instruments: Map<string, ListedInstrument>;
  readonly weightPerMinute?: number;
}

/** Spot keeps a delisted symbol in BREAK, which is also the status of a break. An unknown status ends nothing. */
const STATES = new Map<string, InstrumentState>([
  ["TRADING", "trading"],
  ["PENDING_TRADING", "pending"],
  ["PRE_TRADING", "pending"],
  ["BREAK", "closed"],
  ...["SETTLING", "DELIVERING", "DELIVERED", "CLOSE"].map((status) => [status, "expired"] as const),
]);

const objectsIn = (list: unknown): JsonObject[] => Array.isArray(list) ? list.filter(isObject) : [];

export function readExchangeInfo(body: JsonObject): ExchangeInfo {
  if (!Array.isArray(body.symbols)) {
    throw new OrderflowError("exchangeInfo lists no symbols; check --rest-endpoint");
  }
  const instruments = new Map<string, ListedInstrument>();
  for (const entry of objectsIn(body.symbols)) {
    if (typeof entry.symbol !== "string") continue;
    const [tick, step] = [["PRICE_FILTER", "tickSize"], ["LOT_SIZE", "stepSize"]].map(([type, key]) => {
      const text = objectsIn(entry.filters).find((filter) => filter.filterType === type)?.[key];
      return typeof text === "string" && /^\d{1,20}(\.\d{1,20})?$/.test(text)
        ? parseDecimal(text)
        : undefined;
    });
    const stated = entry.status ?? entry.contractStatus;
    const status = typeof stated === "string" ? stated : "TRADING";
    // A step of 0 means that the rule is off.
    const textOf = (decimal?: Decimal): string | undefined =>
      decimal?.units ? formatDecimal(decimal.units, decimal.scale) : undefined;
    instruments.set(entry.symbol, {
      symbol: entry.symbol,
      status,
      state: STATES.get(status) ?? "paused",
      tick: textOf(tick),
      step: textOf(step),
      priceScale: tick?.scale ?? 0,
      sizeScale: step?.scale ?? 0,
    });
  }
  const limit = objectsIn(body.rateLimits)
    .find((rule) =>
      rule.rateLimitType === "REQUEST_WEIGHT" && rule.interval === "MINUTE" && rule.intervalNum === 1
    )?.limit;
  return { instruments, weightPerMinute: typeof limit === "number" && limit > 0 ? limit : undefined };
}
