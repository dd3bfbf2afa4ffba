import { BurstAdapter } from "../mock/burst_adapter.ts";
import { APP_NAME, type Provider } from "../shared/provider.ts";
import { requireEndpoint, requireLogin } from "../shared/settings.ts";
import { CqgAdapter } from "./adapter.ts";
import { captures } from "./captures.ts";
import { keeping } from "./keeping.ts";
import { CQG_VENUE } from "./market_data.ts";

export const cqg: Provider = {
  title: "CQG",
  helpOrder: 30,
  exampleSymbol: "EP",
  settings: {
    appName: APP_NAME,
    dropConcurrentSession: { help: "Let a CQG logon end the user's other session", isAcceptedByAll: true },
  },
  captures,
  keeping,
  create(config, network, standIn) {
    const endpoint = requireEndpoint("CQG", config, "wss://demoapi.cqg.com:443 or wss://api.cqg.com:443");
    const login = requireLogin("CQG", config, standIn);
    return endpoint.startsWith("mock:")
      ? new BurstAdapter(config, network, CQG_VENUE, 2)
      : new CqgAdapter(config, network, endpoint, login);
  },
};
