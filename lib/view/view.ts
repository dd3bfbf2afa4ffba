import { readerOf } from "../source/readers.ts";
import type { Source, SourceOptions } from "../source/source.ts";
import { UsageError } from "../core/errors.ts";
import { msOf } from "../core/time.ts";
import { type HttpReply, type HttpRequest, type HttpServer, serveHttp } from "../host/http.ts";
import { type SymbolFolder, withView } from "../persist/internal.ts";
import { pageOf } from "./page/html.ts";
import type { Picture } from "./picture.ts";
import { extentOf, pictureOf } from "./reduce.ts";

/** How to serve a picture. `fromNs` and `toNs` choose what it shows first. */
export interface ViewOptions extends SourceOptions {
  /** On 127.0.0.1; a free one by default. */
  readonly port?: number;
}

const ROWS = 240;
const COLUMNS = 600;
/** A saved page has no server to ask for more, so it gets detail to zoom into. */
const SAVED_COLUMNS = 2400;

function firstPicture(
  folder: SymbolFolder,
  { fromNs, toNs, timeBase = "receive" }: SourceOptions,
  columns: number,
): Picture {
  const [fromMs, toMs] = [fromNs, toNs].map((ns) => ns === undefined ? undefined : msOf(ns));
  return pictureOf(folder, timeBase, { fromMs, toMs, columns, rows: ROWS, priceZoom: 1 });
}

function answer(folder: SymbolFolder, options: SourceOptions, { method, host, url }: HttpRequest): HttpReply {
  // Another site can point its own name at this address, and its requests then carry that name.
  if (!/^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i.test(host)) {
    return { status: 403, body: "Open this page at 127.0.0.1 or localhost.\n" };
  }
  if (method !== "GET" && method !== "HEAD") return { status: 405, body: "Only GET is served.\n" };
  const base = options.timeBase ?? "receive";
  const number = (name: string, least: number, most: number): number | undefined => {
    const text = url.searchParams.get(name);
    if (text !== null && Number.isNaN(Number(text))) throw new UsageError(`${name} must be a number.`);
    return text === null ? undefined : Math.min(most, Math.max(least, Number(text)));
  };
  const json = (value: unknown): HttpReply => ({ type: "application/json", body: JSON.stringify(value) });
  switch (url.pathname) {
    case "/":
      return {
        type: "text/html",
        headers: { "x-frame-options": "DENY" },
        body: pageOf(firstPicture(folder, options, COLUMNS), true),
      };
    case "/extent":
      return json(withView(folder, (view) => extentOf(view, base)));
    case "/picture":
      return json(pictureOf(folder, base, {
        fromMs: number("from", 0, 1e14),
        toMs: number("to", 0, 1e14),
        columns: Math.round(number("columns", 1, SAVED_COLUMNS) ?? COLUMNS),
        rows: ROWS,
        priceZoom: number("zoom", 0.01, 1000) ?? 1,
      }));
  }
  return { status: 404, body: "There is no such page.\n" };
}

/** Serves a heatmap of a source on loopback. It follows a store that is being recorded. A feed needs exactly one token. */
export async function serveView(source: Source, options: ViewOptions = {}): Promise<HttpServer> {
  const { folder, discard } = await readerOf(source).indexed(options);
  try {
    withView(folder, (view) => extentOf(view, options.timeBase ?? "receive"));
    const server = await serveHttp(
      "127.0.0.1",
      options.port ?? 0,
      (request) => answer(folder, options, request),
    );
    return { url: server.url, close: () => server.close().finally(discard) };
  } catch (error) {
    discard();
    throw error;
  }
}

/** The same page as HTML that stands alone. */
export async function renderView(source: Source, options: SourceOptions = {}): Promise<string> {
  const { folder, discard } = await readerOf(source).indexed(options);
  try {
    const picture = firstPicture(folder, options, SAVED_COLUMNS);
    return pageOf({ ...picture, firstMs: picture.fromMs, lastMs: picture.toMs }, false);
  } finally {
    discard();
  }
}
