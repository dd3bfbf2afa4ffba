// The one list of built-in providers. Each is exported under the name that users type.

export { binance } from "./binance/provider.ts";
export { cqg } from "./cqg/provider.ts";
export { fugle } from "./fugle/provider.ts";
export { mock } from "./mock/provider.ts";
export { rithmic } from "./rithmic/provider.ts";
