// What the rest of orderflow may use of the store, beyond what `mod.ts` offers to users.

export { checkEvent } from "./format/check_event.ts";
export type { DataFile } from "./format/data_file.ts";
export { encodePeriod, parsePeriod, type Period, readPeriods } from "./format/evidence_log.ts";
export { listAll, SymbolFolder } from "./format/folder.ts";
export { describeGap, encodeGap, gapKey, parseGap, readGaps } from "./format/gap_log.ts";
export { escapeName } from "./format/names.ts";
export { type Block, hashOf } from "./index/blocks.ts";
export { repairSymbol, type StreamCoverage, type VerifyReport, verifySymbol } from "./maintain/verify.ts";
export { attempt, PersistError } from "./persist_error.ts";
export { bookAt } from "./read/book_at.ts";
export { describeSymbol, type SymbolInfo } from "./read/describe.ts";
export { LineCursor } from "./read/line_cursor.ts";
export { landmarkOf } from "./read/neighbours.ts";
export { NEVER_COPIED, readCoverage } from "./read/read_coverage.ts";
export { ReplayCursor } from "./read/replay_cursor.ts";
export type { StoreSegment } from "./read/segment.ts";
export { readStoredBook, type StoredBook } from "./read/stored_book.ts";
export { SymbolRows } from "./read/symbol_rows.ts";
export {
  firstRowOf,
  lastRemovedPosition,
  newestRowOf,
  type SymbolView,
  withView,
} from "./read/symbol_view.ts";
export { parseRotation } from "./write/rotation.ts";
export { StoreWriter, type WriteOptions } from "./write/store_writer.ts";
export type { SymbolWriter } from "./write/symbol_writer.ts";
