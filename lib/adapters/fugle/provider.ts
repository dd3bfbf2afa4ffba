import type { Provider } from "../shared/provider.ts";
import { FugleAdapter } from "./adapter.ts";
import { MARKETS } from "./markets.ts";

export const fugle: Provider = {
  title: "Fugle",
  helpOrder: 20,
  markets: MARKETS,
  exampleSymbol: "2330",
  create: (config, network) => new FugleAdapter(config, network),
};
