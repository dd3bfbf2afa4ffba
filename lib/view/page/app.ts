import type { Footprint } from "../footprint.ts";
import type { Picture } from "../picture.ts";
import type { Point } from "../point.ts";
import type { Browser } from "./browser.ts";
import { heatImage } from "./heatmap.ts";
import { drawScreen, type PageState, plotWidthOf } from "./screen.ts";
import { askServer } from "./text.ts";

/** What a page of charts is given at its start. */
export interface FirstPicture extends Picture {
  hasPicker?: boolean;
  /** Of a saved page, coarsest first. */
  footprints?: Footprint[];
}

/** Zooming, panning, following and the address. Without a server, the page has only `first`. */
export function runPage(browser: Browser, first: FirstPicture, hasServer: boolean): void {
  const { document } = browser;
  const canvas = document.getElementById("chart");
  const address = new URLSearchParams(browser.location.search);
  const symbol = `symbol=${encodeURIComponent(address.get("symbol") ?? first.title)}&`;
  const heat = heatImage(browser, first);
  const state: PageState = {
    chart: "heatmap",
    fromMs: first.fromMs,
    toMs: first.toMs,
    picture: first,
    heat,
    trouble: "",
  };
  let { firstMs, lastMs } = first;
  let priceZoom = Number(address.get("zoom")) || 1;
  let dragX: number | undefined;
  let isFetching = false;
  let isOutdated = false;
  let loadTimer: ReturnType<typeof setTimeout> | undefined;
  let pointTimer: typeof loadTimer;
  // A footprint has nothing to show before the first trade.
  const startMs = (): number =>
    state.footprint && state.footprint.firstMs < lastMs
      ? Math.max(firstMs, state.footprint.firstMs)
      : firstMs;
  const plotWidth = (): number => plotWidthOf(browser, state);

  function draw(): void {
    const query = drawScreen(browser, state);
    clearTimeout(pointTimer);
    if (!hasServer || !query || query === state.point?.query || dragX !== undefined) return;
    pointTimer = setTimeout(async () => {
      const answer = await askServer<Point>(`point?${symbol}${query}`);
      if (typeof answer !== "string") state.point = { query, answer }, draw();
    }, 40);
  }

  async function get<T extends object>(path: string, query = ""): Promise<T | undefined> {
    const answer = await askServer<T>(`${path}?${symbol}${query}`);
    if (typeof answer !== "string") return state.trouble = "", answer;
    state.trouble = answer;
    draw();
  }

  /** The whole of the data has no end in the address, so that a reload shows what has been recorded since. */
  function writeAddress(): void {
    const isWhole = state.fromMs <= startMs() && state.toMs >= lastMs;
    const range = isWhole ? "from=0" : `from=${Math.floor(state.fromMs)}&to=${Math.ceil(state.toMs)}`;
    const zoom = priceZoom === 1 ? "" : `&zoom=${priceZoom}`;
    browser.history.replaceState(null, "", `?${symbol}chart=${state.chart}&${range}${zoom}`);
  }

  async function load(): Promise<void> {
    isOutdated = isFetching;
    if (isFetching) return;
    isFetching = true;
    writeAddress();
    const { fromMs, toMs } = state;
    if (state.chart === "footprint") {
      const bars = Math.max(2, Math.floor(plotWidth() / 90));
      const fitsScreen = ({ bars: [bar] }: Footprint): boolean =>
        bar && (bar.toMs - bar.fromMs) * bars >= toMs - Math.max(fromMs, bar.fromMs);
      const fresh = first.footprints
        ? first.footprints.findLast(fitsScreen) ?? first.footprints[0]
        : await get<Footprint>(
          "footprint",
          `from=${fromMs}&to=${toMs}&bars=${bars}&rows=${Math.round(canvas.clientHeight / 18)}`,
        );
      state.footprint = fresh ?? state.footprint;
      if (fresh && state.fromMs === fromMs && state.toMs === toMs && fresh.span[0] < toMs) {
        state.fromMs = Math.max(fromMs, fresh.span[0]);
        if (fresh.isCut && fresh.span[1] > fromMs) state.toMs = Math.min(toMs, fresh.span[1]);
      }
    } else if (hasServer) {
      const fresh = await get<Picture>("picture", `from=${fromMs}&to=${toMs}&zoom=${priceZoom}`);
      if (fresh) [state.picture, state.heat] = [fresh, heatImage(browser, fresh)];
    }
    isFetching = false;
    draw();
    if (isOutdated) await load();
  }

  function place(from: number, to: number): void {
    const span = Math.min(lastMs - startMs(), Math.max(10, to - from));
    state.fromMs = Math.max(startMs(), Math.min(from, lastMs - span));
    state.toMs = state.fromMs + span;
  }

  function show(from: number, to: number): void {
    place(from, to);
    draw();
    clearTimeout(loadTimer);
    loadTimer = setTimeout(load, 120);
  }

  function zoom(factor: number, share: number): void {
    const { fromMs, toMs } = state;
    const anchor = fromMs + (toMs - fromMs) * share;
    show(anchor - (anchor - fromMs) * factor, anchor + (toMs - anchor) * factor);
  }

  function pan(share: number): void {
    const stepMs = (state.toMs - state.fromMs) * share;
    show(state.fromMs + stepMs, state.toMs + stepMs);
  }

  function showAll(): void {
    priceZoom = 1;
    show(firstMs, lastMs);
  }

  function choose(chart: PageState["chart"]): void {
    document.body.dataset.chart = state.chart = chart;
    state.footprint = undefined;
    draw();
    load();
  }

  /** A view that reaches the end of the data moves with it. */
  async function follow(): Promise<void> {
    const extent = await askServer<{ firstMs: number; lastMs: number }>(`extent?${symbol}`);
    if (typeof extent === "string") state.trouble = extent, draw();
    const hasGrown = typeof extent !== "string" && extent.lastMs > lastMs;
    document.getElementById("live").hidden = !hasGrown;
    if (hasGrown) {
      const { fromMs, toMs } = state;
      const [isAtStart, isAtEnd] = [fromMs <= startMs(), toMs >= lastMs - 1];
      ({ firstMs, lastMs } = extent);
      if (isAtEnd && dragX === undefined) {
        [state.fromMs, state.toMs] = [isAtStart ? startMs() : lastMs - (toMs - fromMs), lastMs];
        await load();
      }
    }
    setTimeout(follow, 1000);
  }

  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const factor = Math.exp((event.deltaY || event.deltaX) / 500);
    if (event.shiftKey) priceZoom = Math.min(100, Math.max(0.05, priceZoom * factor));
    zoom(event.shiftKey ? 1 : factor, Math.min(1, event.offsetX / plotWidth()));
  }, { passive: false });
  canvas.addEventListener("pointerdown", (event) => {
    dragX = event.offsetX;
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", ({ offsetX, offsetY }) => {
    state.cursor = offsetX >= 0 && offsetY >= 0 ? { x: offsetX, y: offsetY } : undefined;
    if (dragX === undefined) return draw();
    pan((dragX - offsetX) / plotWidth());
    dragX = offsetX;
  });
  canvas.addEventListener("pointerup", () => (dragX = undefined, draw()));
  canvas.addEventListener("pointerleave", () => (state.cursor = undefined, draw()));
  canvas.addEventListener("dblclick", showAll);
  browser.addEventListener("resize", () => pan(0));
  browser.addEventListener("keydown", ({ key, ctrlKey, metaKey, altKey }) => {
    if (ctrlKey || metaKey || altKey) return;
    if (key === "ArrowLeft" || key === "ArrowRight") pan(key === "ArrowLeft" ? -0.2 : 0.2);
    if (key === "+" || key === "=" || key === "-") zoom(key === "-" ? 1.5 : 1 / 1.5, 0.5);
    if (key === "h" || key === "f") choose(key === "h" ? "heatmap" : "footprint");
    if (key === "Home") showAll();
  });
  for (const chart of ["heatmap", "footprint"] as const) {
    document.getElementById(`show-${chart}`).addEventListener("click", () => choose(chart));
  }
  document.title = `${first.title} - orderflow`;
  document.getElementById("title").textContent = first.title;
  document.getElementById("back").hidden = !first.hasPicker;
  // A server has read the range from the address already.
  if (!hasServer) place(Number(address.get("from")) || firstMs, Number(address.get("to")) || lastMs);
  if (address.get("chart") === "footprint") choose("footprint");
  else draw(), writeAddress();
  if (hasServer) follow();
}
