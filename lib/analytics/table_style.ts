import type { SymbolId } from "../core/events.ts";
import { formatPartsIn } from "../core/time.ts";
import type { TimeZone } from "../core/zone.ts";
import type { Table } from "../output/table.ts";

/** How bars and quotes are written. */
export interface TableStyle {
  /** Set for text, which people read in this zone. */
  readonly textZone?: TimeZone;
  /** Gives the stored integers, not decimals. */
  readonly isRaw?: boolean;
  /** Adds the column `venue`, which rows of several sources need. */
  readonly hasVenue: boolean;
  /** Is told the symbol of each row. */
  readonly onRow?: (id: SymbolId) => void;
}

export const withVenue = (columns: readonly string[], { hasVenue }: TableStyle): string[] =>
  hasVenue ? [...columns, "venue"] : [...columns];

/** The column `time`. People get no more decimals than it has. */
export function writeTime(table: Table, ms: number, nanosInMs: number, { textZone }: TableStyle): void {
  if (textZone) table.text(formatPartsIn(ms, nanosInMs, textZone));
  else table.time(ms, nanosInMs);
}

export function endRow(table: Table, id: SymbolId, { hasVenue, onRow }: TableStyle): void {
  onRow?.(id);
  if (hasVenue) table.text(id.venue);
  table.endRow();
}
