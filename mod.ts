/**
 * Records, replays and analyses market data, with exact numbers and every gap stated.
 *
 * The Fugle SDK is at `/fugle`, NATS transport at `/cluster`, and test aids at `/testing`.
 *
 * @module
 */
export * from "./lib/core/mod.ts";
export * from "./lib/adapters/mod.ts";
export * from "./lib/analytics/mod.ts";
export * from "./lib/binary/mod.ts";
export * from "./lib/book/mod.ts";
export * from "./lib/export/mod.ts";
export * from "./lib/ingest/mod.ts";
export * from "./lib/persist/mod.ts";
export * from "./lib/recorder/mod.ts";
export * from "./lib/view/mod.ts";
