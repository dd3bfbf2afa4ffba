import { yieldToEventLoop } from "../../core/clock.ts";
import { OrderflowError } from "../../core/errors.ts";
import type { ByteSource } from "../../host/byte_source.ts";
import { headerOf } from "../../importers/captures/capture_lines.ts";
import type { InputFile } from "../../importers/importer.ts";

const FIRST_PART = 1;
const LF = 10;

/** Parts of one recorded run that follow one another with no line missing between them. */
export interface PartSeries {
  readonly files: InputFile[];
  /** Only a series that begins with the run's first part can be played again as it was. */
  readonly startsRun: boolean;
}

interface Part {
  readonly file: InputFile;
  readonly run: string;
  readonly number: number;
  /** How many lines the recorder wrote to the part before this one. */
  readonly previousLines: number;
}

function partOf(file: InputFile): Part | [] {
  const { provider, market, run, part, previousLines } = headerOf(file) ?? {};
  if (typeof part !== "number" || typeof run !== "string") return [];
  return {
    file,
    run: JSON.stringify([provider, market, run]),
    number: part,
    previousLines: typeof previousLines === "number" ? previousLines : 0,
  };
}

/** The whole lines before the file's end, or before the place where it is cut off or damaged. */
async function countLines(file: InputFile, signal: AbortSignal | undefined): Promise<number> {
  const buffer = new Uint8Array(1 << 18);
  let lines = 0;
  let source: ByteSource | undefined;
  try {
    source = await file.open();
    for (let count; !signal?.aborted && (count = await source.read(buffer)) > 0; await yieldToEventLoop(20)) {
      const bytes = buffer.subarray(0, count);
      for (let at = -1; (at = bytes.indexOf(LF, at + 1)) >= 0;) lines++;
    }
  } catch (error) {
    // The fault is reported when the file is read for its frames.
    if (!(error instanceof OrderflowError)) throw error;
  } finally {
    await source?.close();
  }
  signal?.throwIfAborted();
  return lines;
}

/**
 * Sorts the files that a recorder kept into series, and returns the other files as they are. Frames on both
 * sides of a missing or shortened part must not be read as one stream: where a venue has no ids, nothing
 * would show the loss. Of several copies of a part, the longest is taken.
 */
export async function findSeries(
  files: readonly InputFile[],
  signal?: AbortSignal,
): Promise<{ series: PartSeries[]; others: InputFile[] }> {
  const parts = files.flatMap(partOf);
  const series: PartSeries[] = [];
  for (const run of Map.groupBy(parts, (part) => part.run).values()) {
    const copiesByNumber = Map.groupBy(run.sort((a, b) => a.number - b.number), (part) => part.number);
    let previousLines = 0;
    for (const [number, copies] of copiesByNumber) {
      let [longest, mostLines] = [copies[0], 0];
      for (const copy of copies.length > 1 || copiesByNumber.has(number + 1) ? copies : []) {
        const lines = await countLines(copy.file, signal);
        if (lines > mostLines) [longest, mostLines] = [copy, lines];
      }
      const follows = copiesByNumber.has(number - 1) && previousLines >= longest.previousLines;
      if (follows && number !== FIRST_PART) series.at(-1)!.files.push(longest.file);
      else series.push({ files: [longest.file], startsRun: number === FIRST_PART });
      previousLines = mostLines;
    }
  }
  const kept = new Set(parts.map(({ file }) => file));
  return { series, others: files.filter((file) => !kept.has(file)) };
}
