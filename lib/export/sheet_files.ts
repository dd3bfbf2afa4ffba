import { messageOf, OrderflowError, printable, quote } from "../core/errors.ts";
import { type Gap, keyOf } from "../core/events.ts";
import type { Row } from "../core/row.ts";
import { readRange, systemDisk as disk, withFile } from "../host/disk.ts";
import { RowList } from "../host/row_list.ts";
import { attempt, PersistError } from "../persist/internal.ts";
import type { ExportFormat, Facts, FileHead, Partition, Sheet } from "./exporter.ts";
import { SheetRows, withFacts } from "./sheet_rows.ts";
import { Spool } from "../host/spool.ts";
import type { Staging } from "./staging.ts";

/** A sheet's file, in the staging folder or in its place. */
export interface SheetFile extends FileHead {
  readonly sheet: Sheet;
  /** Several only where the first release wrote a day in parts. */
  readonly paths: readonly string[];
  /** Its rows, where they wait for other symbols' and are in no file yet. */
  readonly rows?: SheetRows;
}

/** What an export has decided: these staged sheets take their places, and those have no rows left. */
export interface Changes {
  readonly written: readonly SheetFile[];
  readonly emptied: readonly Sheet[];
}

/** An earlier file that is not an export's, or is damaged. */
export class Unreadable extends OrderflowError {}

export function unreadable(path: string, error: unknown): unknown {
  const why = printable(messageOf(error));
  return error instanceof PersistError ? error : new Unreadable(
    `"${path}" cannot be read as an earlier export (${why}); use --force to replace it, or choose another --out.`,
  );
}

const COMPARED_BYTES = 1 << 20;

function isSameFile(a: string, b: string): boolean {
  const size = disk.stat(a)!.size;
  return size === disk.stat(b)?.size &&
    withFile(disk, a, "read", (first) =>
      withFile(disk, b, "read", (second) => {
        for (let at = 0; at < size; at += COMPARED_BYTES) {
          const [ours, theirs] = [first, second].map((file) =>
            readRange(file, at, Math.min(size, COMPARED_BYTES))
          );
          if (!ours.every((byte, i) => byte === theirs[i])) return false;
        }
        return true;
      }));
}

/** Reads the files of an export's folder, stages new ones and puts them in place. Each has one sheet. */
export class SheetFiles {
  readonly format: ExportFormat;
  readonly out: string;
  readonly partition: Partition = "symbol";
  protected readonly staging: Staging;
  readonly #signal: AbortSignal | undefined;

  constructor(format: ExportFormat, out: string, staging: Staging, signal: AbortSignal | undefined) {
    this.format = format;
    this.out = out;
    this.staging = staging;
    this.#signal = signal;
  }

  targetOf(sheet: Sheet): string {
    return `${this.out}/${this.format.pathOf(sheet)}`;
  }

  /** The files that hold a sheet now. */
  partsOf(sheet: Sheet): string[] {
    const target = this.targetOf(sheet);
    return this.format.partsOf?.(target) ?? (disk.stat(target) ? [target] : []);
  }

  /** Whether a staged file is there already, byte for byte. */
  isInPlace({ sheet, paths }: SheetFile): boolean {
    const parts = this.partsOf(sheet);
    return parts.length === 1 && isSameFile(paths[0], parts[0]);
  }

  async existing(sheet: Sheet): Promise<SheetFile | undefined> {
    const paths = this.partsOf(sheet);
    if (paths.length === 0) return undefined;
    const head = await this.#reading(paths[0], () => this.format.readHead(paths[0]));
    this.#refuseOtherVenue(sheet, paths[0], head);
    // A file with facts holds its whole sheet, so other parts are what a kill kept from being removed.
    return { sheet, ...head, paths: head.facts ? paths.slice(0, 1) : paths };
  }

  /** Looks at all the files of the sheets' symbols and days, since those of one day share their gaps. */
  async refuseOtherVenues(sheets: readonly Sheet[]): Promise<void> {
    if (!this.format.venueToNote) return;
    for (const [sheet] of Map.groupBy(sheets, ({ id, day }) => `${day} ${keyOf(id)}`).values()) {
      for (const table of [...this.format.types?.values() ?? [], "gaps" as const]) {
        await this.headIfAny({ ...sheet, table });
      }
    }
  }

  /** Not even force lets one venue's rows into another's file. */
  #refuseOtherVenue({ id }: Sheet, path: string, { facts }: FileHead): void {
    if (facts?.venue === this.format.venueToNote?.(id)) return;
    const owner = facts?.venue === undefined ? "the exchange in its name" : quote(facts.venue);
    throw new OrderflowError(
      `"${path}" belongs to ${owner}, not to the venue ${
        quote(id.venue)
      }; choose another --exchange or --out.`,
    );
  }

  async withSpool<T>(action: (spool: Spool) => Promise<T>): Promise<T> {
    const spool = new Spool(this.staging.newPath(), this.#signal);
    try {
      return await action(spool);
    } finally {
      spool.close();
    }
  }

  /** `adjust` may change each row before it is kept. */
  async readRows(file: SheetFile, spool: Spool, adjust?: (row: Row) => void): Promise<RowList> {
    const rows = new RowList(spool, file.sheet.id);
    const visit = withFacts(file.facts, (row) => (adjust?.(row), rows.add(row)));
    for (const path of file.paths) {
      await this.#reading(path, () => this.format.readRows(path, file.sheet, visit));
    }
    return rows;
  }

  async readGaps({ paths, sheet }: SheetFile): Promise<Gap[]> {
    const gaps = [];
    for (const path of paths) gaps.push(await this.#reading(path, () => this.format.readGaps(path, sheet)));
    return gaps.flat();
  }

  async stageRows(sheet: Sheet, facts: Facts, rows: SheetRows, leastDecimals = 0): Promise<SheetFile> {
    const { fixedScale } = this.format;
    const head = {
      facts: {
        clock: facts.clock,
        venue: this.format.venueToNote?.(sheet.id),
        whole: facts.whole,
        ...sheet.table !== "trades" && rows.facts,
      },
      decimals: fixedScale && Math.max(fixedScale.least, leastDecimals, rows.decimals),
    };
    const path = await this.staging.write((append) => this.format.writeRows(append, sheet, head, rows));
    return { sheet, ...head, paths: [path] };
  }

  async stageGaps(sheet: Sheet, { clock, whole }: Facts, gaps: readonly Gap[]): Promise<SheetFile> {
    const facts = { clock, venue: this.format.venueToNote?.(sheet.id), whole };
    const path = await this.staging.write((append) => this.format.writeGaps(append, sheet, { facts }, gaps));
    return { sheet, facts, paths: [path] };
  }

  /** A sheet's head; undefined if it is missing or cannot be read. */
  headIfAny(sheet: Sheet): Promise<SheetFile | undefined> {
    return this.existing(sheet).catch((error) =>
      error instanceof Unreadable ? undefined : Promise.reject(error)
    );
  }

  /** Drops what is remembered of the folder, which another export may have changed. */
  forget(): void {}

  close(): void {}

  /** Returns the count of files that changed. */
  async apply({ written, emptied }: Changes): Promise<number> {
    // Gaps go first, so that a kill never leaves rows without the gaps between them.
    const files = written.filter(({ sheet }) => sheet.table === "gaps");
    for (
      const own of Map.groupBy(
        written.filter(({ sheet }) => sheet.table !== "gaps"),
        ({ sheet }) => keyOf(sheet.id),
      ).values()
    ) {
      for (const file of this.format.fixedScale ? await this.#atOneScale(own) : own) files.push(file);
    }
    const changed = files.filter((file) => !this.isInPlace(file));
    this.staging.commit(changed.map(({ sheet, paths }) => [paths[0], this.targetOf(sheet)]));
    const oldParts = changed.flatMap(({ sheet }) =>
      this.partsOf(sheet).filter((path) => path !== this.targetOf(sheet))
    );
    for (const path of [...oldParts, ...emptied.flatMap((sheet) => this.partsOf(sheet))]) {
      attempt("remove", path, () => disk.remove(path));
    }
    return changed.length + emptied.length;
  }

  /**
   * Gives all the files of a symbol one scale, because a reader of several takes that of the first and rounds
   * the rest. The result has the staged ones, and those in the folder that had to be written again.
   */
  async #atOneScale(staged: readonly SheetFile[]): Promise<SheetFile[]> {
    const { least, sheetsOf } = this.format.fixedScale!;
    const changes = new Map(staged.map((file) => [this.targetOf(file.sheet), file]));
    const all = [...staged];
    const most = (): number => all.reduce((decimals, file) => Math.max(decimals, file.decimals ?? 0), least);
    for (
      const sheet of sheetsOf(this.out, staged[0].sheet.id).filter((each) =>
        !changes.has(this.targetOf(each))
      )
    ) {
      const file = await this.headIfAny(sheet);
      if (file) all.push(file);
      // One file speaks for the rest, as long as none needs more than the usual scale.
      if (most() === least) break;
    }
    const decimals = most();
    for (const file of all.filter((each) => each.decimals! < decimals)) {
      await this.withSpool(async (spool) => {
        const rows = new SheetRows(await this.readRows(file, spool));
        const facts = file.facts ?? { clock: staged[0].facts!.clock };
        changes.set(this.targetOf(file.sheet), await this.stageRows(file.sheet, facts, rows, decimals));
      });
    }
    return [...changes.values()];
  }

  async #reading<T>(path: string, read: () => Promise<T>): Promise<T> {
    try {
      return await read();
    } catch (error) {
      throw this.#signal?.aborted ? error : unreadable(path, error);
    }
  }
}
