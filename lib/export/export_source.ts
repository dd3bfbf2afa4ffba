import { readerOf } from "../source/readers.ts";
import type { Source, SourceOptions } from "../source/source.ts";
import type { Gap } from "../core/events.ts";
import { forEachRow } from "../core/row.ts";
import { oneOf } from "../core/suggest.ts";
import { DAY_MS } from "../core/time.ts";
import type { SourceReader } from "../source/source_reader.ts";
import { hashOf } from "../persist/internal.ts";
import type { Exporter } from "./exporter.ts";
import * as FORMATS from "./formats.ts";
import { Staging } from "./staging.ts";

export const FORMAT_NAMES = Object.keys(FORMATS) as ExportOptions["format"][];

/** What to write, and where. Days are UTC days of `timeBase`. */
export interface ExportOptions extends SourceOptions {
  /** docs/analytics.md has the columns of each. */
  readonly format: keyof typeof FORMATS;
  /** The folder, which is created if need be. */
  readonly out: string;
  /** Replaces the files of an earlier export of the same days. */
  readonly force?: boolean;
}

/** What an export wrote. */
export interface ExportResult {
  /** The paths of the files. */
  readonly files: readonly string[];
  /** The count of events. */
  readonly events: number;
  /** The count of gaps. */
  readonly gaps: number;
}

async function run(
  reader: SourceReader,
  options: ExportOptions,
  create: (staging: Staging) => Exporter,
): Promise<ExportResult> {
  const tag = hashOf(
    new TextEncoder().encode(`${reader.name} ${options.format} ${options.fromNs} ${options.toNs}`),
  )
    .toString(16);
  const staging = new Staging(options.out, tag, options.force ?? false);
  const byExchange = (options.timeBase ?? reader.defaultTimeBase) === "exchange";
  const gaps: Gap[] = [];
  let events = 0;
  try {
    const exporter = create(staging);
    const onGap = (gap: Gap): void => (gaps.push(gap), options.onGap?.(gap));
    await forEachRow(reader.rows({ ...options, onGap }), (row) => {
      exporter.add(row, Math.floor((byExchange ? row.exchangeMs : row.recvMs) / DAY_MS));
      events++;
    });
    exporter.finish(gaps);
    options.signal?.throwIfAborted();
    return { files: staging.commit(), events, gaps: gaps.length };
  } finally {
    staging.discard();
  }
}

/** Writes a source as Parquet or as Tardis CSV. Nothing appears under its real name until all is whole. */
export async function exportSource(source: Source, options: ExportOptions): Promise<ExportResult> {
  const { write } = await FORMATS[oneOf("The format", options.format, FORMAT_NAMES)]();
  const reader = readerOf(source);
  return write((create) => run(reader, options, create), reader.isRereadable);
}
