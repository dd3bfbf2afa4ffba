import { OrderflowError, plural } from "../core/errors.ts";
import { oneOf } from "../core/suggest.ts";
import { readerOf } from "../source/readers.ts";
import type { Source } from "../source/source.ts";
import type { ExportOptions, ExportResult } from "./export_options.ts";
import { ExportRun } from "./export_run.ts";
import type { ExportFormat } from "./exporter.ts";
import * as FORMATS from "./formats.ts";
import { Staging } from "./staging.ts";

export const FORMAT_NAMES = Object.keys(FORMATS) as ExportOptions["format"][];

async function exportOne(
  source: Source,
  format: ExportFormat,
  options: ExportOptions,
): Promise<ExportResult> {
  const reader = readerOf(source);
  const staging = await Staging.open(options.out, options);
  try {
    return await new ExportRun(reader, format, staging, options).run();
  } finally {
    staging.discard();
  }
}

/**
 * Writes one source or several as Parquet or as Tardis CSV, and adds them to what the folder has. A source's
 * files change only when all of them are ready. Of several sources, one that fails is a warning at once
 * and an error at the end, and the others are written.
 */
export async function exportSource(
  source: Source | readonly Source[],
  options: ExportOptions,
): Promise<ExportResult> {
  const { format } = await FORMATS[oneOf("The format", options.format, FORMAT_NAMES)]();
  const sources = [source].flat();
  const results: ExportResult[] = [];
  const failed: string[] = [];
  for (const each of sources) {
    try {
      results.push(await exportOne(each, format, options));
    } catch (error) {
      if (sources.length === 1 || options.signal?.aborted || !(error instanceof OrderflowError)) throw error;
      failed.push(readerOf(each).name);
      (options.onWarning ?? console.warn)(error.message);
    }
  }
  if (failed.length > 0) {
    const names = failed.slice(0, 5).join(", ") + (failed.length > 5 ? ", ..." : "");
    throw new OrderflowError(
      `Of ${
        plural(sources.length, "source")
      }, ${failed.length} could not be exported (${names}); the warnings say why.`,
    );
  }
  const sum = (key: Exclude<keyof ExportResult, "files">): number =>
    results.reduce((total, result) => total + result[key], 0);
  return {
    files: [...new Set(results.flatMap((result) => result.files))],
    events: sum("events"),
    gaps: sum("gaps"),
    changedFiles: sum("changedFiles"),
    skippedDays: sum("skippedDays"),
  };
}
