/**
 * Carries recordings between machines over NATS JetStream. Only this module loads the NATS client.
 *
 * @module
 */
export { ClusterError, type ClusterOptions } from "./cluster.ts";
export { collect, type CollectOptions } from "./collect.ts";
export { publish, type PublishOptions, type TransferResult } from "./publish.ts";
export type { SymbolFilter } from "./subjects.ts";
export { subscribe, type SubscribeOptions } from "./subscribe.ts";
