import { binanceArchive } from "./binance_archive.ts";
import { captures } from "./captures/importer.ts";
import { databento } from "./dbn/importer.ts";
import type { Importer } from "./importer.ts";
import { tardisCsv } from "./tardis.ts";

/** The one list of foreign formats. */
export const IMPORTERS: readonly Importer[] = [databento, ...captures, tardisCsv, binanceArchive];
