import { type MarketEvent, nameOf } from "../../core/events.ts";
import { LIMITS, MAX_LEVEL } from "../../core/limits.ts";
import { U64_END } from "../../core/time.ts";
import { PersistError } from "../persist_error.ts";

const isUnsigned = (value: unknown): boolean => typeof value === "bigint" && value >= 0n && value < U64_END;
const LARGEST = 10n ** BigInt(LIMITS.decimalDigits);
const isAmount = (value: unknown): boolean =>
  typeof value === "bigint" && value > -LARGEST && value < LARGEST;
const isUpTo = (value: number, most: number): boolean =>
  Number.isInteger(value) && value >= 0 && value <= most;

function faultOf(event: MarketEvent): string | undefined {
  if (typeof event.venue !== "string" || typeof event.symbol !== "string") {
    return "venue and symbol must be strings";
  }
  if (!isAmount(event.price) || !isAmount(event.size)) {
    return `price and size must be bigints of up to ${LIMITS.decimalDigits} digits`;
  }
  if (!isUnsigned(event.sequence) || !isUnsigned(event.venueSequence ?? 0n)) {
    return "sequence must be a bigint from 0 to 2^64 - 1";
  }
  if (!isUnsigned(event.tsExchangeNs) || !isUnsigned(event.tsRecvNs)) {
    return "tsExchangeNs and tsRecvNs must be bigints from 0 to 2^64 - 1";
  }
  if (!isUpTo(event.priceScale, LIMITS.scale) || !isUpTo(event.sizeScale, LIMITS.scale)) {
    return `priceScale and sizeScale must be whole numbers from 0 to ${LIMITS.scale}`;
  }
  if (event.kind === "trade") {
    return ["Bid", "Ask", "Unknown"].includes(event.aggressor)
      ? undefined
      : "aggressor must be Bid, Ask or Unknown";
  }
  if (event.kind !== "book") return "kind must be book or trade";
  if (event.side !== "Bid" && event.side !== "Ask") return "side must be Bid or Ask";
  if (event.action !== "Upsert" && event.action !== "Delete") return "action must be Upsert or Delete";
  if (!isUpTo(event.level, MAX_LEVEL)) return `level must be a whole number from 0 to ${MAX_LEVEL}`;
}

/** Throws on an event that would make a line which cannot be read back. */
export function checkEvent(event: MarketEvent): void {
  const fault = faultOf(event);
  if (fault) throw new PersistError("invalid-data", `Cannot store an event of ${nameOf(event)}: ${fault}.`);
}
