import type { FormatWriter } from "./exporter.ts";

type Format = Promise<{ write: FormatWriter }>;

/**
 * The list of formats. Each is imported only when it is used, as some have heavy dependencies.
 *
 * @internal
 */
export const FORMATS = {
  parquet: (): Format => import("./parquet.ts"),
  tardis: (): Format => import("./tardis.ts"),
};

export const FORMAT_NAMES = Object.keys(FORMATS) as (keyof typeof FORMATS)[];
