import type { Provider } from "../shared/provider.ts";
import { FugleAdapter } from "./adapter.ts";
import { captures } from "./captures.ts";
import { keeping } from "./keeping.ts";
import { MARKETS } from "./markets.ts";

export const fugle: Provider = {
  title: "Fugle",
  helpOrder: 20,
  markets: MARKETS,
  exampleSymbol: "2330",
  captures,
  keeping,
  create: (config, network, standIn) =>
    new FugleAdapter(config, network, standIn === undefined ? undefined : { apiKey: standIn }),
};
