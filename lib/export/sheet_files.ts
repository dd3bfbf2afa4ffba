import { messageOf, OrderflowError, printable } from "../core/errors.ts";
import type { Gap } from "../core/events.ts";
import type { Row } from "../core/row.ts";
import { readRange, systemDisk as disk, withFile } from "../host/disk.ts";
import { PersistError } from "../persist/internal.ts";
import type { ExportFormat, Facts, FileHead, Sheet } from "./exporter.ts";
import { type SheetRows, withFacts } from "./sheet_rows.ts";
import { RowList, Spool } from "./spool.ts";
import type { Staging } from "./staging.ts";

/** A sheet's file, in the staging folder or in its place. */
export interface SheetFile extends FileHead {
  readonly sheet: Sheet;
  /** Several only where the first release wrote a day in parts. */
  readonly paths: readonly string[];
}

/** An earlier file that is not an export's, or is damaged. */
export class Unreadable extends OrderflowError {}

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

/** Reads the files of an export's folder, and stages new ones. */
export class SheetFiles {
  readonly format: ExportFormat;
  readonly out: string;
  readonly #staging: Staging;
  readonly #signal: AbortSignal | undefined;

  constructor(format: ExportFormat, out: string, staging: Staging, signal: AbortSignal | undefined) {
    this.format = format;
    this.out = out;
    this.#staging = staging;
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
    // A file with facts holds its whole sheet, so other parts are what a kill kept from being removed.
    return { sheet, ...head, paths: head.facts ? paths.slice(0, 1) : paths };
  }

  async withSpool<T>(action: (spool: Spool) => Promise<T>): Promise<T> {
    const spool = new Spool(this.#staging.newPath(), this.#signal);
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
      facts: { clock: facts.clock, whole: facts.whole, ...sheet.table === "book" && await rows.facts() },
      decimals: fixedScale && Math.max(fixedScale.least, leastDecimals, rows.decimals),
    };
    const path = await this.#staging.write((append) => this.format.writeRows(append, sheet, head, rows));
    return { sheet, ...head, paths: [path] };
  }

  async stageGaps(sheet: Sheet, { clock, whole }: Facts, gaps: readonly Gap[]): Promise<SheetFile> {
    const facts = { clock, whole };
    const path = await this.#staging.write((append) => this.format.writeGaps(append, sheet, { facts }, gaps));
    return { sheet, facts, paths: [path] };
  }

  async #reading<T>(path: string, read: () => Promise<T>): Promise<T> {
    try {
      return await read();
    } catch (error) {
      if (error instanceof PersistError || this.#signal?.aborted) throw error;
      throw new Unreadable(
        `"${path}" cannot be read as an earlier export (${
          printable(messageOf(error))
        }); use --force to replace it, or choose another --out.`,
      );
    }
  }
}
