import type { SymbolFacts } from "../importer.ts";

/** The exchange ids that are not our venue's name in lower case. */
const VENUES = new Map([
  ["binance-futures", ["BINANCE_USDM"]],
  ["binance-delivery", ["BINANCE_COINM"]],
  ["binance-us", ["BINANCE_US"]],
  ["bybit-spot", ["BYBIT"]],
  ["bybit", ["BYBIT_LINEAR", "BYBIT_INVERSE"]],
  ["okex", ["OKX"]],
  ["okex-swap", ["OKX"]],
  ["okex-futures", ["OKX"]],
  ["okex-options", ["OKX"]],
]);

/** Our venue for one of Tardis's exchange ids or, where the id stands for several, the choice. */
export function venueOf(exchange: string): Pick<SymbolFacts, "venue" | "likelyVenues"> {
  const venues = VENUES.get(exchange.toLowerCase()) ?? [exchange.toUpperCase()];
  return venues.length === 1 ? { venue: venues[0] } : { likelyVenues: venues };
}

/** Whether the exchange numbers its trades in the order in which they happen. */
export const hasRisingIds = (exchange: string): boolean =>
  /^binance(-futures|-delivery|-us)?$/i.test(exchange);
