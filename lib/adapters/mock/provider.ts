import type { Provider } from "../shared/provider.ts";
import { MockAdapter } from "./mock_adapter.ts";
import { SimulatedAdapter } from "./simulated_adapter.ts";

export const mock: Provider = {
  title: "Mock",
  helpOrder: 100,
  defaultSymbol: "DEMO",
  defaultEndpoint: "mock://market",
  create: (config, network) => config.endpoint ? new SimulatedAdapter(config, network) : new MockAdapter(),
};
