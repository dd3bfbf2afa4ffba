import { isRoutineWait } from "../core/coverage.ts";
import type { Gap, SymbolId } from "../core/events.ts";
import type { Table } from "../output/table.ts";
import type { TimeBase } from "../core/time.ts";
import { systemDisk } from "../host/disk.ts";
import { describeGap, SymbolFolder } from "../persist/internal.ts";
import { warn } from "./terminal.ts";
import type { TimeZone } from "../core/zone.ts";

export const folderAt = (root: string, id: SymbolId): SymbolFolder => new SymbolFolder(systemDisk, root, id);

/** Every recording begins with a moment's wait for its first book, which is not worth a warning each time. */
const isWorthWarning = (gap: Gap): boolean => !isRoutineWait(gap) || gap.toNs! - gap.fromNs > 1_000_000_000n;

export function warnOfGap(gap: Gap, base: TimeBase | undefined, zone: TimeZone): void {
  if (isWorthWarning(gap)) warn(describeGap(gap, base, zone));
}

/** Rounds down, so that only whole coverage reads 100. */
export function writePercent(table: Table, share: number): void {
  table.decimal(Math.floor(share * 100_000), 3);
}
