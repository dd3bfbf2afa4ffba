/**
 * Live market data from Binance, Fugle, CQG and Rithmic, behind one contract.
 *
 * @module
 */
export {
  type Adapter,
  type AdapterConfig,
  AdapterError,
  type AdapterErrorKind,
  type AdapterHealth,
  type CredentialsRef,
  type Instrument,
  type InstrumentState,
  type MarketDataAdapter,
  type SubscribeRequest,
} from "./contract.ts";
export type {
  MarketDescriptor,
  ProviderConfig,
  ProviderDescriptor,
  SettingDescriptor,
} from "./descriptor.ts";
export { createAdapter, type ProviderKind, registerProvider } from "./factory.ts";
export { listInstruments, type ListOptions } from "./list_instruments.ts";
export { MockAdapter } from "./mock/mock_adapter.ts";
