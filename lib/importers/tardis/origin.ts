import { OrderflowError } from "../../core/errors.ts";
import { systemDisk } from "../../host/disk.ts";
import { readGzipNote } from "../../host/gzip_file.ts";
import { findHead } from "../csv/head.ts";
import { daysOfDate } from "../days.ts";
import type { InputFile, Intake, SymbolFacts } from "../importer.ts";
import { labelOf, openInput } from "../input_file.ts";
import { readGaps, type StatedGap } from "./gaps.ts";

const DATE = /_(\d{4}-\d\d-\d\d)_/;
const EXPORTED_PATH =
  /^(.*)_(?:trades|incremental_book_L2|quotes|book_snapshot_\d+)_(\d{4}-\d\d-\d\d)_([^/\\]+)\.csv(?:\.gz|\.zstd?)?$/;
const ENDINGS = [".csv.gz", ".csv", ".csv.zst"];

/** What is known of a file apart from its rows. */
export interface Origin {
  /** Our own export states its gaps, so nothing is inferred from its snapshots. */
  readonly isOwn: boolean;
  readonly gaps: readonly StatedGap[];
  readonly days: SymbolFacts["days"];
}

/** The part of an export's note that matters here. */
interface Note {
  /** Present if the file holds all that its source had of the day. */
  readonly whole?: { readonly tables?: unknown };
}

function noteOf(path: string): Note | undefined {
  if (!systemDisk.stat(path)?.isFile) return undefined;
  try {
    return JSON.parse(readGzipNote(path) ?? "null") ?? undefined;
  } catch {
    // Some other program has put its own bytes in that part of the header.
    return undefined;
  }
}

/** The gaps file of the same symbol and day, and that of all symbols, as far as they are there. */
function gapFilesBeside(path: string): string[] {
  const [, start, date, symbol] = EXPORTED_PATH.exec(path) ?? [];
  const find = (name: string): string | undefined =>
    date && ENDINGS.map((end) => `${start}_gaps_${date}_${name}${end}`).find((path) => systemDisk.stat(path));
  return [...new Set([find(symbol), find("ALL")])].filter((path): path is string => !!path);
}

/** Whether the file's folder has a gaps file of its day, of any symbol. */
function hasOtherGaps(path: string): boolean {
  const date = EXPORTED_PATH.exec(path)?.[2];
  return !!date &&
    systemDisk.list(path.replace(/[^/\\]*$/, ".")).some((name) => name.includes(`_gaps_${date}_`));
}

async function gapsIn(path: string, intake: Intake): Promise<StatedGap[]> {
  const [file] = await openInput(path);
  const head = findHead(file, (cells) => cells.includes("from_timestamp"));
  if (head) return readGaps(file, head, intake);
  throw new OrderflowError(`${labelOf(file)} is named like a gaps file, but is none; export it again.`);
}

export async function originOf(file: InputFile, intake: Intake): Promise<Origin> {
  const note = noteOf(file.path);
  const paths = gapFilesBeside(file.path);
  const tables = note?.whole?.tables;
  // The note lists the day's tables for all symbols of the export, so this file's symbol may have had no gap.
  if (paths.length === 0 && Array.isArray(tables) && tables.includes("gaps") && !hasOtherGaps(file.path)) {
    intake.warn(
      `${labelOf(file)} comes from an export that had gaps on that day, but no gaps file lies beside it. ` +
        `Its gaps may count as covered; keep an export's files together, under their own names.`,
    );
  }
  const gaps: StatedGap[][] = [];
  for (const path of paths) gaps.push(await gapsIn(path, intake));
  const date = note && !note.whole ? undefined : DATE.exec(file.name)?.[1];
  return { isOwn: !!note || paths.length > 0, gaps: gaps.flat(), days: date ? daysOfDate(date) : undefined };
}
