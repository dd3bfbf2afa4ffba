/**
 * The events, exact decimals and errors that every other module uses.
 *
 * @module
 */
export type { CoveredSpan, Evidence } from "./coverage.ts";
export { type Decimal, formatDecimal, parseDecimal } from "./decimal.ts";
export { OrderflowError, UsageError } from "./errors.ts";
export type {
  Aggressor,
  BookEvent,
  EventBase,
  Gap,
  MarketEvent,
  Side,
  StreamName,
  SymbolId,
  TradeEvent,
} from "./events.ts";
export { formatTime, parseTime, type TimeBase } from "./time.ts";
