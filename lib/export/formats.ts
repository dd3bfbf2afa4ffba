import type { ExportOptions } from "./export_source.ts";
import type { FormatWriter } from "./exporter.ts";

type ExportFormat = ExportOptions["format"];

/** The list of formats. Each is imported only when it is used, as some have heavy dependencies. */
export const FORMATS: Record<ExportFormat, () => Promise<{ write: FormatWriter }>> = {
  parquet: () => import("./parquet.ts"),
  tardis: () => import("./tardis.ts"),
};

export const FORMAT_NAMES = Object.keys(FORMATS) as ExportFormat[];
