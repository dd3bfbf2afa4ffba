import { captures } from "./captures/importer.ts";
import type { Importer } from "./importer.ts";

/** The one list of foreign formats. */
export const IMPORTERS: readonly Importer[] = [...captures];
