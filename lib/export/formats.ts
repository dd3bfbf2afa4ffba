import type { ExportFormat } from "./exporter.ts";

type Format = Promise<{ format: ExportFormat }>;

// The list of formats, by the names that users type. Each is imported only when it is used, as some
// have heavy dependencies.

export const parquet = (): Format => import("./parquet.ts");
export const tardis = (): Format => import("./tardis.ts");
