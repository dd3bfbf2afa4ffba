import { BurstAdapter } from "../mock/burst_adapter.ts";
import type { Provider } from "../shared/provider.ts";
import { BinanceAdapter } from "./adapter.ts";
import { captureRules } from "./captures.ts";
import { marketOf, MARKETS } from "./markets.ts";

export const binance: Provider = {
  title: "Binance",
  helpOrder: 10,
  markets: MARKETS,
  hasHistory: true,
  captures: captureRules,
  create: (config, network) =>
    config.endpoint?.trim().startsWith("mock://")
      ? new BurstAdapter(config, network, marketOf(config.market).venue, 2)
      : new BinanceAdapter(config, network),
};
