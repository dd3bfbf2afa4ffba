import { grouped } from "../../core/errors.ts";
import type { LevelChanges } from "./level_changes.ts";
import type { MarketRecord } from "./record.ts";
import { DAMAGED, type Report } from "./report.ts";

const MAX_EVENT_LEVELS = 1_000_000;

/** How a file ends: whole, cut off, or on a snapshot's record, when more of the snapshot may have followed. */
export interface FileEnd {
  readonly isCutOff: boolean;
  readonly isInSnapshot: boolean;
}

/** Turns one instrument's records into the messages of a book by price. */
export interface Book {
  /** Passes on an event that had no last flag, if the next record shows that it is over. */
  settle(next: MarketRecord, startsSnapshot: boolean): void;
  apply(record: MarketRecord, startsSnapshot: boolean): void;
  /** No more records come. */
  finish(end: FileEnd): void;
}

export const UNFINISHED = "book records of an event that did not end";

/** An event that never ends would otherwise hold on to every price that it touched. */
export function checkEventSize(levels: LevelChanges, report: Report): void {
  if (levels.touchedCount <= MAX_EVENT_LEVELS) return;
  throw report.error(`one event changes more than the limit of ${grouped(MAX_EVENT_LEVELS)} levels`, DAMAGED);
}
