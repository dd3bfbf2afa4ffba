import type { Provider } from "../shared/provider.ts";
import { BinanceAdapter } from "./adapter.ts";
import { MARKETS } from "./markets.ts";

export const binance: Provider = {
  title: "Binance",
  helpOrder: 10,
  markets: MARKETS,
  create: (config, network) => new BinanceAdapter(config, network),
};
