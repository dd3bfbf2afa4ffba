/**
 * The append-only JSONL store: writing, reading, replay, discovery and verification.
 *
 * @module
 */
export type { SymbolInfo } from "./describe.ts";
export { PersistError, type PersistErrorKind } from "./persist_error.ts";
export type { ReplayOptions } from "./replay_cursor.ts";
export type { RetentionPolicy } from "./retention.ts";
export { type EventInput, RollingStore } from "./rolling_store.ts";
export type { BookOptions, StoredBook } from "./stored_book.ts";
export type { RotationPolicy } from "./rotation.ts";
export type { WriteOptions } from "./store_writer.ts";
export type { ReadRange } from "./symbol_rows.ts";
export type { StreamCoverage, VerifyReport } from "./verify.ts";
