import { OrderflowError, plural } from "../core/errors.ts";
import { spanAround } from "../core/spans.ts";
import { openSources } from "../source/open_sources.ts";
import { readerOf } from "../source/readers.ts";
import type { Source } from "../source/source.ts";
import { BundleFiles } from "./bundle_files.ts";
import type { ExportOptions, ExportResult } from "./export_options.ts";
import { ExportRun } from "./export_run.ts";
import { type Layout, layoutOf, refuseSharedFiles } from "./layout.ts";
import { type Changes, SheetFiles } from "./sheet_files.ts";
import { exclusively, Staging } from "./staging.ts";
import { ALL_TIME, overlapOf } from "./plan.ts";

/** The two partitions in one folder would give each row twice. */
function refuseOtherPartition({ format, out, partition }: SheetFiles): void {
  const other = format.bundles?.partitionOf(out) ?? partition;
  if (other === partition) return;
  throw new OrderflowError(
    `"${out}" is partitioned by ${other}; add --partition ${other}, or choose another --out.`,
  );
}

/** Exports sources that share their files, or one alone. `onFault` may throw. */
async function exportTogether(
  sources: readonly Source[],
  { format, partition, tables }: Layout,
  options: ExportOptions,
  onFault: (name: string, error: unknown) => void,
): Promise<ExportResult[]> {
  const readers = sources.map(readerOf);
  const staging = await Staging.open(options.out, options);
  const files = new (partition === "date" ? BundleFiles : SheetFiles)(
    format,
    options.out,
    staging,
    options.signal,
  );
  try {
    refuseOtherPartition(files);
    const runs: [name: string, ExportRun][] = [];
    for (const reader of readers) {
      const run = new ExportRun(reader, files, options, tables);
      await run.stage().then(() => runs.push([reader.name, run]), (error) => onFault(reader.name, error));
    }
    return await exclusively(options.out, options, async () => {
      files.forget();
      refuseOtherPartition(files);
      const decided: [ExportRun, Changes][] = [];
      for (const [name, run] of runs) {
        await run.decide().then((changes) => decided.push([run, changes]), (error) => onFault(name, error));
      }
      const changedFiles = await files.apply({
        written: decided.flatMap(([, { written }]) => written),
        emptied: decided.flatMap(([, { emptied }]) => emptied),
      });
      return decided.map(([run], i) => ({ ...run.result, changedFiles: i === 0 ? changedFiles : 0 }));
    });
  } finally {
    files.close();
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
  const layout = await layoutOf(options);
  using open = await openSources(source, options);
  const { sources, readers, calendar, options: fixed } = open;
  refuseSharedFiles(readers.map((reader) => reader.gapSymbol), options);
  if (!calendar.hasSession) return await exportEach(sources, layout, fixed);
  // Each session is a range of its own, so it starts with a snapshot and leaves other hours as they are.
  const extent = spanAround(...await Array.fromAsync(readers, (reader) => reader.extent(fixed)));
  const range = overlapOf([fixed.fromNs ?? ALL_TIME[0], fixed.toNs ?? ALL_TIME[1]], extent);
  const results: ExportResult[] = [];
  for (const [fromNs, toNs] of range ? calendar.sessionsWithin(range) : []) {
    results.push(await exportEach(sources, layout, { ...fixed, fromNs, toNs }));
  }
  return sumOf(results);
}

async function exportEach(
  sources: readonly Source[],
  layout: Layout,
  options: ExportOptions,
): Promise<ExportResult> {
  const results: ExportResult[] = [];
  const failed: string[] = [];
  const onFault = (name: string, error: unknown): void => {
    if (sources.length === 1 || options.signal?.aborted || !(error instanceof OrderflowError)) throw error;
    failed.push(name);
    (options.onWarning ?? console.warn)(error.message);
  };
  for (const together of layout.partition === "date" ? [sources] : sources.map((each) => [each])) {
    results.push(...await exportTogether(together, layout, options, onFault));
  }
  if (failed.length > 0) {
    const names = failed.slice(0, 5).join(", ") + (failed.length > 5 ? ", ..." : "");
    throw new OrderflowError(
      `Of ${
        plural(sources.length, "source")
      }, ${failed.length} could not be exported (${names}); the warnings say why.`,
    );
  }
  return sumOf(results);
}

function sumOf(results: readonly ExportResult[]): ExportResult {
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
