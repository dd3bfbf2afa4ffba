import { spanOfGap } from "../core/coverage.ts";
import { plural } from "../core/errors.ts";
import { type Gap, keyOf, type SymbolId } from "../core/events.ts";
import { forEachRow } from "../core/row.ts";
import { type Span, spanAround } from "../core/spans.ts";
import { DAY_NS, type TimeBase } from "../core/time.ts";
import type { Outline, SourceReader } from "../source/source_reader.ts";
import { DayCutter } from "./day_cutter.ts";
import { daysOfGap, inFileOrder, partOfGap, textOfGap } from "./day_gaps.ts";
import type { ExportOptions, ExportResult } from "./export_options.ts";
import {
  baseOf,
  type DataTable,
  dayOfNs,
  type Facts,
  isTopTable,
  ROW_TABLES,
  type RowTable,
  type Sheet,
  spanOfDay,
  startOfDay,
  type TableName,
  TOP_DEPTHS,
} from "./exporter.ts";
import { joinSheet, type Scope } from "./join_sheet.ts";
import { ALL_TIME, daysOf, overlapOf, Plan } from "./plan.ts";
import type { Changes, SheetFile, SheetFiles } from "./sheet_files.ts";
import type { Spool } from "../host/spool.ts";

const MANY_SYMBOLS = 100;

/** The export of one source: it stages each day's files, and then decides how they join what the folder has. */
export class ExportRun {
  readonly #reader: SourceReader;
  readonly #options: ExportOptions;
  readonly #tables: readonly DataTable[];
  #skipped = new Set<number>();
  readonly #files: SheetFiles;
  readonly #clock: TimeBase;
  readonly #range: Span;
  readonly #outline: Outline | undefined;
  readonly #plan: Plan;
  readonly #staged: SheetFile[] = [];
  readonly #ids = new Map<string, SymbolId>();
  /** Where the source has each table's events, as far as that is known. */
  readonly #spans: Record<RowTable, Span | undefined>;
  /** One that reaches into several passes is heard in each. */
  readonly #earlierGaps = new Set<string>();
  readonly #counts = { events: 0, gaps: 0 };

  constructor(
    reader: SourceReader,
    files: SheetFiles,
    options: ExportOptions,
    tables: readonly DataTable[] = ROW_TABLES,
  ) {
    this.#tables = tables;
    this.#reader = reader;
    this.#options = options;
    this.#files = files;
    this.#clock = options.timeBase ?? reader.defaultTimeBase;
    this.#range = this.#rounded([options.fromNs ?? ALL_TIME[0], options.toNs ?? ALL_TIME[1]]);
    this.#outline = reader.outline?.(this.#clock);
    this.#plan = new Plan(this.#outline, this.#range, this.#clock);
    this.#spans = { trades: undefined, book: undefined, ...this.#outline?.spans };
    if (this.#outline) this.#ids.set(keyOf(this.#outline.id), this.#outline.id);
  }

  get result(): Omit<ExportResult, "changedFiles"> {
    const files = this.#staged.map(({ sheet }) => this.#files.targetOf(sheet));
    return { files, ...this.#counts, skippedDays: this.#skipped.size };
  }

  async stage(): Promise<void> {
    if (this.#options.skipExisting) this.#skipped = await this.#plan.finishedDays(this.#files, this.#tables);
    for (const pass of this.#plan.passes(this.#skipped)) {
      await this.#files.withSpool((spool) => this.#stage(pass, spool));
    }
  }

  /** Changes nothing, so that every conflict is found first. The caller holds the folder's lock. */
  async decide(): Promise<Changes> {
    const { force = false, onWarning = console.warn } = this.#options;
    const [trades, book] = ROW_TABLES.map((table) => this.#spans[table] && this.#rounded(this.#spans[table]));
    const held = {
      trades: overlapOf(this.#range, trades),
      book: overlapOf(this.#range, book),
      gaps: overlapOf(this.#range, spanAround(trades, book)),
    };
    const owns = (gap: Gap): boolean => this.#reader.speaksFor(gap);
    const hasHealed = (gap: Gap): boolean => this.#outline?.hasHealed(gap) ?? false;
    const scope = { clock: this.#clock, force, range: this.#range, held, owns, hasHealed, onWarning };
    const [written, emptied] = [[] as SheetFile[], [] as Sheet[]];
    const unstaged = this.#unstaged(held).map((sheet) => [sheet] as const);
    await this.#files.refuseOtherVenues(this.#staged.map(({ sheet }) => sheet));
    for (const [sheet, file] of [...this.#staged.map((each) => [each.sheet, each] as const), ...unstaged]) {
      const outcome = await joinSheet(this.#files, sheet, file, scope);
      if (outcome === "empty") emptied.push(sheet);
      else if (outcome !== "unchanged") written.push(outcome);
    }
    return { written, emptied };
  }

  /** A range holds whole steps of the format's time, or its files could not tell which rows it has. */
  #rounded([from, to]: Span): Span {
    const step = this.#files.format.resolutionNs;
    return [from - from % step, to === ALL_TIME[1] ? to : to - to % step + step - 1n];
  }

  async #stage(pass: Span, spool: Spool): Promise<void> {
    const { onGap, onProgress } = this.#options;
    const cutter = new DayCutter(spool, this.#clock);
    const gaps: Gap[] = [];
    const done = this.#counts.events;
    const rows = this.#reader.rows({
      ...this.#options,
      fromNs: pass[0] > ALL_TIME[0] ? pass[0] : undefined,
      toNs: pass[1] < ALL_TIME[1] ? pass[1] : undefined,
      onProgress: onProgress && ((count, total) => onProgress(done + count, total)),
      onGap: (gap) => {
        gaps.push(gap);
        if (this.#earlierGaps.has(textOfGap(gap))) return;
        this.#counts.gaps++;
        onGap?.(gap);
      },
    }, "within-symbols");
    await forEachRow(rows, (row) => cutter.add(row));
    for (const gap of gaps) this.#earlierGaps.add(textOfGap(gap));
    for (const id of cutter.ids) this.#ids.set(keyOf(id), id);
    for (const table of ROW_TABLES) this.#spans[table] = spanAround(this.#spans[table], cutter.spanOf(table));
    const rowSheets = [...cutter.sheets(pass[0] % DAY_NS !== 0n)];
    const { partition, onWarning = console.warn } = this.#options;
    if (!partition && this.#files.format.bundles && cutter.ids.length > MANY_SYMBOLS) {
      onWarning(
        `${plural(cutter.ids.length, "token")} make ${
          plural(rowSheets.length, "file")
        }; --partition date writes a few large ones, much faster.`,
      );
    }
    const gapSheets = this.#gapSheets(gaps, pass);
    const tables = Map.groupBy([...rowSheets, ...gapSheets].map(([sheet]) => sheet), (sheet) => sheet.day);
    const factsOf = ({ day }: Sheet): Facts => {
      const source = this.#plan.fingerprintOf(day, gaps);
      return {
        clock: this.#clock,
        whole: source ? { source, tables: tables.get(day)!.map(({ table }) => table) } : undefined,
      };
    };
    for (const [base, baseRows] of rowSheets) {
      for (const table of this.#tables.filter((each) => baseOf(each) === base.table)) {
        const sheet = { ...base, table };
        const sheetRows = isTopTable(table) ? await cutter.topRows(sheet, TOP_DEPTHS[table]) : baseRows;
        if (sheetRows.count === 0) continue;
        this.#staged.push(await this.#files.stageRows(sheet, factsOf(sheet), sheetRows));
        this.#counts.events += sheetRows.count;
      }
    }
    for (const [sheet, parts] of gapSheets) {
      this.#staged.push(await this.#files.stageGaps(sheet, factsOf(sheet), parts));
    }
  }

  /** Each day's parts of the gaps, as far as they touch the pass. */
  #gapSheets(gaps: readonly Gap[], pass: Span): [Sheet, Gap[]][] {
    const lastDay = dayOfNs(spanAround(this.#spans.trades, this.#spans.book)?.[1] ?? 0n);
    const byDay = new Map<number, Gap[]>();
    for (const gap of gaps) {
      const days = daysOfGap(gap, this.#clock, lastDay);
      for (const day of daysOf(overlapOf(pass, [startOfDay(days[0]), spanOfDay(days[1])[1]]))) {
        const part = partOfGap(gap, day, days);
        if (!overlapOf(pass, spanOfGap(part, this.#clock))) continue;
        if (!byDay.has(day)) byDay.set(day, []);
        byDay.get(day)!.push(part);
      }
    }
    return Array.from(byDay, ([day, parts]) => [{ id: parts[0], table: "gaps", day }, inFileOrder(parts)]);
  }

  /** The sheets in which the source has nothing, though a file may: a gap that has gone, or rows to replace. */
  #unstaged(held: Scope["held"]): Sheet[] {
    const nameOfSheet = ({ id, table, day }: Sheet): string => `${table} ${day} ${keyOf(id)}`;
    const staged = new Set(this.#staged.map(({ sheet }) => nameOfSheet(sheet)));
    const sheetsOf = (table: TableName, ids: Iterable<SymbolId>): Sheet[] =>
      [...ids].flatMap((id) => daysOf(held[baseOf(table)]).map((day) => ({ id, table, day })));
    return [
      ...sheetsOf("gaps", [this.#reader.gapSymbol]),
      ...this.#options.force ? this.#tables.flatMap((table) => sheetsOf(table, this.#ids.values())) : [],
    ].filter((sheet) => !this.#skipped.has(sheet.day) && !staged.has(nameOfSheet(sheet)));
  }
}
