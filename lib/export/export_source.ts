import { isFeed, openRows, type Source, type SourceOptions, timeBaseOf } from "../source/source.ts";
import { isRereadable } from "../binary/input/feed_options.ts";
import { type Gap, nameOf } from "../core/events.ts";
import { forEachRow } from "../core/row.ts";
import { oneOf } from "../core/suggest.ts";
import { DAY_MS } from "../core/time.ts";
import { hashOf } from "../persist/index/blocks.ts";
import type { Exporter } from "./exporter.ts";
import { Staging } from "./staging.ts";
import { TardisExporter } from "./tardis.ts";

/** What to write, and where. Days are UTC days of `timeBase`. */
export interface ExportOptions extends SourceOptions {
  /** docs/analytics.md has the columns of each. */
  readonly format: "parquet" | "tardis";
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
  source: Source,
  options: ExportOptions,
  create: (staging: Staging) => Exporter,
): Promise<ExportResult> {
  const name = isFeed(source)
    ? `${typeof source.feed === "string" ? source.feed : ""} ${source.tokens}`
    : nameOf(source);
  const tag = hashOf(new TextEncoder().encode(`${name} ${options.format} ${options.fromNs} ${options.toNs}`))
    .toString(16);
  const staging = new Staging(options.out, tag, options.force ?? false);
  const byExchange = timeBaseOf(source, options) === "exchange";
  const gaps: Gap[] = [];
  let events = 0;
  try {
    const exporter = create(staging);
    const onGap = (gap: Gap): void => (gaps.push(gap), options.onGap?.(gap));
    await forEachRow(openRows(source, { ...options, onGap }, "everything"), (row) => {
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
  if (oneOf("The format", options.format, ["parquet", "tardis"]) === "tardis") {
    return run(source, options, (staging) => new TardisExporter(staging));
  }
  const { DEFAULT_DECIMALS, NeedsDecimals, ParquetExporter } = await import("./parquet.ts");
  for (let decimals = DEFAULT_DECIMALS;;) {
    try {
      return await run(source, options, (staging) => new ParquetExporter(staging, decimals));
    } catch (error) {
      if (!(error instanceof NeedsDecimals) || (isFeed(source) && !isRereadable(source.feed))) throw error;
      decimals = error.decimals;
    }
  }
}
