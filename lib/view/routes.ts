import { UsageError } from "../core/errors.ts";
import { msOf, parseTimeIn } from "../core/time.ts";
import { TimeZone } from "../core/zone.ts";
import type { HttpReply, HttpRequest } from "../host/http.ts";
import { withView } from "../persist/internal.ts";
import type { SourceOptions } from "../source/source.ts";
import type { Catalog } from "./catalog.ts";
import { footprintOf } from "./footprint.ts";
import { listingOf } from "./listing.ts";
import { chartPage, pickerPage } from "./page/html.ts";
import { pointOf } from "./point.ts";
import { pictureOf } from "./reduce.ts";
import { checkRange, rangeOf } from "./subject.ts";
import { extentOf } from "./timeline.ts";

export const HEAT_ROWS = 240;
export const MOST_COLUMNS = 2400;
const COLUMNS = 600;
const LATEST_MS = 1e14;

/** What a server shows. */
export interface Site {
  readonly catalog: Catalog;
  readonly options: SourceOptions;
  readonly hasPicker: boolean;
}

const json = (value: unknown): HttpReply => ({ type: "application/json", body: JSON.stringify(value) });
const html = (body: string): HttpReply => ({
  type: "text/html",
  headers: { "x-frame-options": "DENY" },
  body,
});

/** The same address, for all of the data. */
function everything({ searchParams }: URL): string {
  const query = new URLSearchParams(searchParams);
  query.set("from", "0");
  query.delete("to");
  return `/?${query}`;
}

export async function answer(
  { catalog, options, hasPicker }: Site,
  { method, host, url }: HttpRequest,
): Promise<HttpReply> {
  // Another site can point its own name at this address, and its requests then carry that name.
  if (!/^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i.test(host)) {
    return { status: 403, body: "Open this page at 127.0.0.1 or localhost.\n" };
  }
  if (method !== "GET" && method !== "HEAD") return { status: 405, body: "Only GET is served.\n" };
  const query = url.searchParams;
  const number = (name: string, least: number, most: number): number | undefined => {
    const text = query.get(name);
    if (text !== null && Number.isNaN(Number(text))) throw new UsageError(`${name} must be a number.`);
    return text === null ? undefined : Math.min(most, Math.max(least, Number(text)));
  };
  const count = (name: string, usual: number, most: number): number =>
    Math.round(number(name, 1, most) ?? usual);
  const needed = (name: string, least = -Infinity, most = Infinity): number => {
    if (!query.has(name)) throw new UsageError(`${name} is missing.`);
    return number(name, least, most)!;
  };
  const open = () => catalog.open(query.get("symbol") ?? undefined);
  // The page writes Unix milliseconds, and a person writes a time as on the command line.
  const [fromMs, toMs] = ["from", "to"].map((name) =>
    Number.isNaN(Number(query.get(name)))
      ? msOf(parseTimeIn(query.get(name)!, TimeZone.of(options.timeZone)))
      : number(name, 0, LATEST_MS)
  );
  const span = { fromMs, toMs };
  const size = {
    columns: count("columns", COLUMNS, MOST_COLUMNS),
    rows: HEAT_ROWS,
    priceZoom: number("zoom", 0.01, 1000) ?? 1,
  };
  switch (url.pathname) {
    case "/": {
      if (hasPicker && !query.has("symbol")) return html(pickerPage(TimeZone.of(options.timeZone).name));
      const subject = await open();
      const range = query.has("from") || query.has("to") ? span : await rangeOf(subject, options);
      checkRange(subject, range, `to see everything, open ${everything(url)}`);
      return html(chartPage({ ...pictureOf(subject, { ...range, ...size }), hasPicker }, true));
    }
    case "/symbols":
      return json(
        await listingOf(
          catalog.entries,
          query.get("search") ?? "",
          Math.floor(number("offset", 0, 1e9) ?? 0),
        ),
      );
    case "/extent": {
      const { folder, base } = await open();
      return json(withView(folder, (view) => extentOf(view, base)));
    }
    case "/picture":
      return json(pictureOf(await open(), { ...span, ...size }));
    case "/footprint":
      return json(
        await footprintOf(await open(), {
          ...span,
          bars: count("bars", 14, 240),
          rows: count("rows", 40, 200),
        }),
      );
    case "/point": {
      const [atMs, fromMs, toMs] = ["at", "from", "to"].map((name) => needed(name, 0, LATEST_MS));
      return json(
        pointOf(await open(), {
          atMs: Math.floor(atMs),
          fromMs,
          toMs,
          low: needed("low"),
          high: needed("high"),
        }),
      );
    }
  }
  return { status: 404, body: "There is no such page.\n" };
}
