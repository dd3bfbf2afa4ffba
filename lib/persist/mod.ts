/**
 * The append-only JSONL store: writing, reading, replay, discovery and verification.
 *
 * @module
 */
export type { SymbolInfo } from "./read/describe.ts";
export { PersistError, type PersistErrorKind } from "./persist_error.ts";
export type { ReplayOptions } from "./read/replay_cursor.ts";
export type { RetentionPolicy } from "./maintain/retention.ts";
export { type EventInput, RollingStore } from "./rolling_store.ts";
export type { BookOptions, StoredBook } from "./read/stored_book.ts";
export type { RotationPolicy } from "./write/rotation.ts";
export type { WriteOptions } from "./write/store_writer.ts";
export type { ReadRange } from "./read/symbol_rows.ts";
export type { StreamCoverage, VerifyReport } from "./maintain/verify.ts";
