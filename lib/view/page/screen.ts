import type { Footprint } from "../footprint.ts";
import type { Picture } from "../picture.ts";
import type { Point } from "../point.ts";
import type { Browser, Element } from "./browser.ts";
import { drawFootprint, footprintFrame } from "./candles.ts";
import { msAtX } from "./frame.ts";
import { columnAt, drawHeatmap, heatFrame } from "./heatmap.ts";
import { cellAt, type Cursor, footprintTip, heatTip, showLadder, showTip } from "./panels.ts";
import { compact, type Line, wallTime } from "./text.ts";

/** All that the screen shows. */
export interface PageState {
  chart: "heatmap" | "footprint";
  fromMs: number;
  toMs: number;
  picture: Picture;
  heat: { image: Element; most: number };
  footprint?: Footprint;
  cursor?: Cursor;
  /** The server's latest answer about a cell, with the query that it answers. */
  point?: { query: string; answer: Point };
  trouble: string;
}

/** The canvas without the price axis, and without the profile of a footprint. */
export function plotWidthOf({ document }: Browser, { chart }: PageState): number {
  return Math.max(50, document.getElementById("chart").clientWidth - (chart === "footprint" ? 290 : 92));
}

export function showCaption(
  { document }: Browser,
  { chart, picture, heat, footprint, fromMs, toMs, trouble }: PageState,
): void {
  const own = chart === "footprint" ? footprint : undefined;
  const [from, to] = [own?.fromMs ?? fromMs, own?.toMs ?? toMs].map((ms) =>
    wallTime(picture.zone, ms).replace(".000", "")
  );
  document.getElementById("caption").textContent = [
    `${from} to ${to.slice(0, 10) === from.slice(0, 10) ? to.slice(11) : to} ${picture.zone.name}`,
    `${picture.clock} clock`,
    ...own
      ? [
        `${own.interval} bars`,
        own.isGrouped ? `prices grouped into rows of ${own.rowPrice}` : "a row for each price",
      ]
      : [],
  ].join(" \u00b7 ");
  document.getElementById("most").textContent = compact(heat.most);
  document.getElementById("note").textContent = trouble ||
    (own?.isCut ? "too many trades; this is the end of the range" : "") ||
    (chart === "heatmap" && picture.isSampled ? "sampled from the index; zoom in for every event" : "");
}

/** Draws everything. Returns the query for the heatmap's cell under the cursor, if it is on one. */
export function drawScreen(browser: Browser, state: PageState): string | undefined {
  const { chart, picture, footprint, fromMs, toMs } = state;
  const canvas = browser.document.getElementById("chart");
  const { clientWidth, clientHeight } = canvas;
  const ratio = browser.devicePixelRatio;
  [canvas.width, canvas.height] = [clientWidth * ratio, clientHeight * ratio];
  const context = canvas.getContext("2d");
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  context.font = "12px ui-monospace, Menlo, Consolas, monospace";
  context.textBaseline = "middle";
  context.imageSmoothingEnabled = false;
  const [width, deltaBottom] = [plotWidthOf(browser, state), clientHeight - 26];
  const priceBottom = Math.round(deltaBottom * 0.84);
  const plot = {
    zone: picture.zone,
    fromMs,
    toMs,
    width,
    priceBottom,
    deltaTop: priceBottom + 1,
    deltaBottom,
  };
  const cursor = chart === "heatmap" && state.cursor && state.cursor.x >= width ? undefined : state.cursor;
  let lines: Line[] = [];
  let query: string | undefined;
  if (chart === "heatmap") {
    const frame = heatFrame(plot, picture);
    drawHeatmap(context, frame, state.heat.image);
    showLadder(browser, picture, columnAt(picture, cursor ? msAtX(frame, cursor.x) : toMs));
    if (cursor) {
      query = Object.entries(cellAt(frame, cursor).query).map(([name, value]) => `${name}=${value}`).join(
        "&",
      );
      lines = heatTip(frame, cursor, state.point?.query === query ? state.point.answer : undefined);
    }
  } else if (footprint) {
    const frame = footprintFrame(plot, footprint);
    drawFootprint(context, frame);
    if (cursor) lines = footprintTip(frame, cursor);
  }
  context.fillStyle = "#ffffff50";
  if (cursor && cursor.x < width) context.fillRect(cursor.x, 0, 1, deltaBottom);
  if (cursor && cursor.y < priceBottom) context.fillRect(0, cursor.y, width, 1);
  showTip(browser, canvas, cursor, lines);
  showCaption(browser, state);
  const [loadedFromMs, loadedToMs] = chart === "heatmap"
    ? [picture.fromMs, picture.toMs]
    : footprint?.span ?? [0, 0];
  Object.assign(canvas.dataset, {
    fromMs: String(fromMs),
    toMs: String(toMs),
    loadedMs: String(loadedToMs - loadedFromMs),
  });
  return query;
}
