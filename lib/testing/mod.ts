/**
 * Test aids: the contract that adapters must pass, a loopback server, and a mock of Fugle's stream.
 *
 * @module
 */
export { adapterContract, type AdapterHarness, type ContractTest } from "./adapter_contract.ts";
export { type LoopbackHandlers, type LoopbackReply, LoopbackServer, type Peer } from "./loopback_server.ts";
export { type MockFugleOptions, MockFugleServer } from "./mock_fugle_server.ts";
