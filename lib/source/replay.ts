import type { Row, RowCursor } from "../core/row.ts";
import { msOn, type TimeBase } from "../core/time.ts";
import { systemDisk } from "../host/disk.ts";
import { ReplayCursor, type ReplayOptions, skippingDamage, SymbolFolder } from "../persist/internal.ts";
import { MergedRows } from "./merged_rows.ts";
import type { OpenSources } from "./open_sources.ts";
import { rowsWhere } from "./source_reader.ts";

/** The sources' own events by time, without the snapshot that `readSource` puts before a range. Only stored symbols can be paced or followed. */
export function replayOf(
  { sources, readers, calendar }: OpenSources<unknown>,
  options: ReplayOptions & { timeBase: TimeBase; onWarning(message: string): void },
): RowCursor {
  const isWanted = calendar.hasSession
    ? (row: Row): boolean => calendar.holds(msOn(options.timeBase, row))
    : undefined;
  const folders = sources.filter((source) => "root" in source).map((source) => {
    const folder = new SymbolFolder(systemDisk, source.root, source);
    return source.skipDamage ? skippingDamage(folder, options, options.onWarning) : folder;
  });
  const stored = new ReplayCursor(folders, { ...options, isWanted });
  const others = readers.filter((_, i) => !("root" in sources[i]))
    .map((reader) => rowsWhere(reader.rows(options), (row) => !row.opening && (isWanted?.(row) ?? true)));
  return others.length === 0 ? stored : new MergedRows([stored, ...others], options.timeBase);
}
