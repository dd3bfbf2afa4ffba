import { BurstAdapter } from "../mock/burst_adapter.ts";
import { APP_NAME, type Provider } from "../shared/provider.ts";
import { requireEndpoint, requireLogin } from "../shared/settings.ts";
import { RithmicAdapter } from "./adapter.ts";
import { captures } from "./captures.ts";
import { DEFAULT_VENUE } from "./frames.ts";

export const rithmic: Provider = {
  title: "Rithmic",
  helpOrder: 40,
  hasNoList: true,
  exampleSymbol: "CME/ESM6",
  settings: {
    appName: APP_NAME,
    bookBy: { value: ["price", "level"], help: "What a Rithmic bridge keys its book by (default: price)" },
  },
  captures,
  keeping: { loginOf: (config) => Object.values(requireLogin("Rithmic", config)) },
  create(config, network, standIn) {
    const endpoint = requireEndpoint("Rithmic", config, "your bridge, such as ws://127.0.0.1:8765/ws");
    const login = requireLogin("Rithmic", config, standIn);
    return endpoint.startsWith("mock:")
      ? new BurstAdapter(config, network, DEFAULT_VENUE, 0, { wire: "ws_probe_v1" })
      : new RithmicAdapter(config, network, endpoint, login);
  },
};
