import type { Network } from "../../net/socket.ts";
import type { Adapter } from "../contract.ts";
import type { ProviderConfig, ProviderDescriptor, SettingDescriptor } from "../descriptor.ts";
import type { CaptureRules } from "./frame_reader.ts";
import type { KeepingRules } from "./keeping_rules.ts";

/** A built-in provider. It is given its network, so that a test can put a simulated one in its place. */
export interface Provider extends ProviderDescriptor {
  /** Lists of providers begin with the lowest. */
  readonly helpOrder: number;
  /** Its adapter has no `listInstruments`. */
  readonly hasNoList?: boolean;
  /** Its adapter has a `history` of trades. */
  readonly hasHistory?: boolean;
  readonly captures?: CaptureRules;
  readonly keeping?: KeepingRules;
  /** `standIn` takes the place of the login from the environment, on a network that sends nothing. */
  create(config: ProviderConfig, network: Network, standIn?: string): Adapter;
}

export const APP_NAME: SettingDescriptor = {
  value: "NAME",
  help: "The client's name for CQG and Rithmic (default: orderflow)",
  isAcceptedByAll: true,
};
