import { OrderflowError, plural } from "../core/errors.ts";
import type { Gap } from "../core/events.ts";
import type { Row } from "../core/row.ts";
import type { Span } from "../core/spans.ts";
import { formatTime, type TimeBase } from "../core/time.ts";
import { RowList } from "../host/row_list.ts";
import { inFileOrder, joinGaps, textOfGap } from "./day_gaps.ts";
import { baseOf, type RowTable, type Sheet, spanOfDay, startOfDay, timeInDay } from "./exporter.ts";
import { RowJoin } from "./join_rows.ts";
import { overlapOf } from "./plan.ts";
import { type SheetFile, type SheetFiles, Unreadable } from "./sheet_files.ts";
import { SheetRows } from "./sheet_rows.ts";

/** What an export may change. */
export interface Scope {
  readonly clock: TimeBase;
  readonly force: boolean;
  /** The range that was asked for. */
  readonly range: Span;
  /** The part of it in which the source has each table's data. */
  readonly held: Readonly<Record<RowTable | "gaps", Span | undefined>>;
  readonly owns: (gap: Gap) => boolean;
  readonly hasHealed: (gap: Gap) => boolean;
  readonly onWarning: (message: string) => void;
}

/** What becomes of a sheet: this staged file takes its place, or it stays as it is, or it has no rows left. */
export type Outcome = SheetFile | "unchanged" | "empty";

function refuseOtherClock({ facts, paths }: SheetFile, { clock, force }: Scope): void {
  if (force || !facts || facts.clock === clock) return;
  throw new OrderflowError(
    `"${
      paths[0]
    }" was cut into days by the ${facts.clock} clock; add --clock ${facts.clock}, or choose another --out.`,
  );
}

async function joinGapFiles(
  files: SheetFiles,
  old: SheetFile,
  staged: SheetFile | undefined,
  scope: Scope,
): Promise<Outcome> {
  const { sheet } = old;
  const [existing, fresh] = [await files.readGaps(old), staged ? await files.readGaps(staged) : []];
  const { gaps, outdated } = joinGaps(existing, fresh, { ...scope, day: sheet.day, held: scope.held.gaps });
  if (outdated.length > 0) {
    scope.onWarning(
      `"${old.paths[0]}" keeps ${plural(outdated.length, "gap")} that the source no longer has, from ${
        formatTime(outdated[0].fromNs)
      }; use --force to bring it up to date.`,
    );
  }
  const isSame = gaps.map(textOfGap).join("\n") === inFileOrder(existing).map(textOfGap).join("\n");
  const whole = outdated.length === 0 ? staged?.facts?.whole : undefined;
  if (isSame && (!whole || old.facts && old.facts.clock !== scope.clock)) return "unchanged";
  refuseOtherClock(old, scope);
  return gaps.length === 0 ? "empty" : files.stageGaps(sheet, { clock: scope.clock, whole }, gaps);
}

function joinRowFiles(
  files: SheetFiles,
  old: SheetFile,
  staged: SheetFile | undefined,
  scope: Scope,
): Promise<Outcome> {
  const { sheet } = old;
  const { clock, force } = scope;
  const hasOtherClock = old.facts !== undefined && old.facts.clock !== clock;
  // By this clock, some rows of such a file belong to the days beside it.
  const days: Span = hasOtherClock
    ? [startOfDay(sheet.day - 1), spanOfDay(sheet.day + 1)[1]]
    : spanOfDay(sheet.day);
  const inDay = (ns: bigint): number => Number(ns - startOfDay(sheet.day));
  const span = scope.held[baseOf(sheet.table)];
  const overlap = overlapOf(days, span);
  const sourceEnds = span?.map((ns, end) =>
    hasOtherClock || ns === scope.range[end] ? undefined : inDay(ns - ns % files.format.resolutionNs)
  );
  const held: [number, number] = overlap ? [inDay(overlap[0]), inDay(overlap[1])] : [Infinity, -Infinity];
  // The first release did not say which rows only restate the book. If any do, it is the leading snapshot.
  let isLeading = old.facts === undefined && sheet.table === "book";
  let firstTime: number | undefined;
  const markLeading = (row: Row): void => {
    const time = timeInDay(row, sheet.day, clock);
    isLeading &&= row.snapshot && row.venueSeq === undefined && time === (firstTime ??= time);
    row.opening ||= isLeading;
  };
  return files.withSpool(async (spool) => {
    const existing = await files.readRows(old, spool, markLeading);
    const fresh = staged ? await files.readRows(staged, spool) : new RowList(spool, sheet.id);
    const join = new RowJoin(existing, fresh, sheet, clock, held, sourceEnds);
    const { relation, time, isNews } = await join.compare();
    if (relation !== "same") refuseOtherClock(old, scope);
    if (relation === "different" && !force) {
      throw new OrderflowError(
        `"${old.paths[0]}" has other rows than the source from ${
          formatTime(startOfDay(sheet.day) + BigInt(time))
        } on; use --force to replace them, or choose another --out.`,
      );
    }
    if (relation === "same" && !isNews && JSON.stringify(old.facts) === JSON.stringify(staged?.facts)) {
      return "unchanged";
    }
    const staysBehind = relation === "more" || hasOtherClock;
    if (staysBehind ? !force : !isNews && !staged?.facts?.whole && old.facts) return "unchanged";
    if (join.isCovered) return staged ?? "empty";
    const joined = new RowList(spool, sheet.id);
    await join.writeTo(joined, sheet.table);
    const whole = staged?.facts?.whole ?? (relation === "same" ? old.facts?.whole : undefined);
    const decimals = Math.max(old.decimals ?? 0, staged?.decimals ?? 0);
    return joined.count === 0
      ? "empty"
      : files.stageRows(sheet, { clock, whole }, new SheetRows(joined), decimals);
  });
}

/** Joins what an export has for a sheet, which may be nothing, to what is there. */
export async function joinSheet(
  files: SheetFiles,
  sheet: Sheet,
  staged: SheetFile | undefined,
  scope: Scope,
): Promise<Outcome> {
  if (staged && files.isInPlace(staged)) return "unchanged";
  try {
    const old = await files.existing(sheet);
    if (!old) return staged ?? "unchanged";
    return await (sheet.table === "gaps" ? joinGapFiles : joinRowFiles)(files, old, staged, scope);
  } catch (error) {
    if (error instanceof Unreadable && !staged) return "unchanged";
    if (error instanceof Unreadable && scope.force) return staged!;
    throw error;
  }
}
