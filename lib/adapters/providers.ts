import { binance } from "./binance/provider.ts";
import { cqg } from "./cqg/provider.ts";
import { fugle } from "./fugle/provider.ts";
import { mock } from "./mock/provider.ts";
import { rithmic } from "./rithmic/provider.ts";
import type { Provider } from "./shared/provider.ts";

/** The built-in providers. `registerProvider` adds others. */
export type ProviderKind = "mock" | "binance" | "fugle" | "cqg" | "rithmic";

/** The one list of them, in the order of the help. */
export const BUILT_IN: Record<ProviderKind, Provider> = { binance, fugle, cqg, rithmic, mock };
