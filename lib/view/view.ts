import { grouped, UsageError } from "../core/errors.ts";
import { type HttpServer, serveHttp } from "../host/http.ts";
import { withView } from "../persist/internal.ts";
import type { Source, SourceOptions } from "../source/source.ts";
import { Catalog } from "./catalog.ts";
import { footprintOf } from "./footprint.ts";
import { chartPage } from "./page/html.ts";
import { pictureOf } from "./reduce.ts";
import { answer, HEAT_ROWS, MOST_COLUMNS } from "./routes.ts";
import { checkRange, rangeOf } from "./subject.ts";
import { extentOf } from "./timeline.ts";

/** How to serve a view. The range chooses what a chart shows first. */
export interface ViewOptions extends SourceOptions {
  /** On 127.0.0.1; a free one by default. */
  readonly port?: number;
}

/** A saved page has no server to ask for more, so it gets finer footprints to zoom into. */
const SAVED_FOOTPRINTS = [{ bars: 14, rows: 40 }, { bars: 56, rows: 80 }, { bars: 224, rows: 160 }];

/**
 * Serves a heatmap and a footprint chart on loopback, and follows a store that is being recorded. A list of
 * sources, such as `findSources(root)` gives, opens with a picker. So does a feed or a file of several symbols.
 */
export async function serveView(
  source: Source | readonly Source[],
  options: ViewOptions = {},
): Promise<HttpServer> {
  const catalog = await Catalog.of([source].flat(), options);
  try {
    const hasPicker = Array.isArray(source) || catalog.entries.length > 1;
    if (!hasPicker) {
      const { folder, base } = await catalog.open();
      withView(folder, (view) => extentOf(view, base));
    }
    const site = { catalog, options, hasPicker };
    const server = await serveHttp("127.0.0.1", options.port ?? 0, (request) => answer(site, request));
    return {
      url: server.url,
      close: () => (catalog.abort(), server.close().finally(() => catalog.discard())),
    };
  } catch (error) {
    catalog.discard();
    throw error;
  }
}

/** Both charts of one symbol, as HTML that stands alone. */
export async function renderView(
  source: Source | readonly Source[],
  options: SourceOptions = {},
): Promise<string> {
  const sources = [source].flat();
  const catalog = await Catalog.of(sources, options);
  try {
    const { entries } = catalog;
    if (entries.length > 1) {
      const how = sources.length > 1 ? "name it as VENUE/SYMBOL" : "choose it with --token";
      const names = entries.slice(0, 5).map(({ name }) => name).join(", ");
      throw new UsageError(
        `A saved page shows one symbol; ${how}. There are ${grouped(entries.length)}, such as ${names}.`,
      );
    }
    const subject = await catalog.open();
    const range = await rangeOf(subject, options);
    checkRange(subject, range, "choose another range");
    const picture = pictureOf(subject, { ...range, columns: MOST_COLUMNS, rows: HEAT_ROWS, priceZoom: 1 });
    const footprints = await Array.fromAsync(
      SAVED_FOOTPRINTS,
      (size) => footprintOf(subject, { ...range, ...size }),
    );
    return chartPage({ ...picture, firstMs: picture.fromMs, lastMs: picture.toMs, footprints }, false);
  } finally {
    catalog.discard();
  }
}
