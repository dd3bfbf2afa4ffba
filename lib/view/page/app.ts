import type { Picture } from "../picture.ts";
import type { Browser } from "./browser.ts";
import { type ChartLayout, compact, drawChart, heatImage, showLadder } from "./draw.ts";

/** Runs in the browser: zooming, panning and following. Without a server, it has only `first`. */
export function runPage(browser: Browser, first: Picture, hasServer: boolean): void {
  const { document } = browser;
  const canvas = document.getElementById("chart");
  let picture = first;
  let heat = heatImage(browser, picture);
  let { fromMs, toMs, firstMs, lastMs } = picture;
  let priceZoom = 1;
  let cursorX: number | undefined;
  let dragX: number | undefined;
  let isFetching = false;
  let isOutdated = false;
  let trouble = "";
  let timer: ReturnType<typeof setTimeout> | undefined;
  const plotWidth = (): number => Math.max(50, canvas.clientWidth - 92);

  function draw(): void {
    const { clientWidth, clientHeight } = canvas;
    const ratio = browser.devicePixelRatio;
    [canvas.width, canvas.height] = [clientWidth * ratio, clientHeight * ratio];
    const context = canvas.getContext("2d");
    context.setTransform(ratio, 0, 0, ratio, 0, 0);
    const heatBottom = Math.round((clientHeight - 26) * 0.8);
    const frame: ChartLayout = {
      picture,
      fromMs,
      toMs,
      width: plotWidth(),
      heatBottom,
      deltaTop: heatBottom + 1,
      deltaBottom: clientHeight - 26,
    };
    drawChart(context, frame, heat.image, cursorX);
    const cursorMs = cursorX === undefined ? toMs : fromMs + (toMs - fromMs) * cursorX / plotWidth();
    const index = Math.floor(
      (cursorMs - picture.fromMs) / (picture.toMs - picture.fromMs) * picture.columns.length,
    );
    showLadder(browser, picture, Math.max(0, Math.min(picture.columns.length - 1, index)));
    document.getElementById("most").textContent = compact(heat.most);
    document.getElementById("note").textContent = trouble ||
      (picture.isSampled ? "sampled from the index; zoom in for every event" : "");
    Object.assign(canvas.dataset, {
      fromMs: String(fromMs),
      toMs: String(toMs),
      loadedMs: String(picture.toMs - picture.fromMs),
    });
  }

  async function get<T>(path: string): Promise<T | undefined> {
    try {
      const response = await fetch(path);
      trouble = response.ok ? "" : await response.text();
      if (response.ok) return await response.json();
    } catch {
      trouble = "the server has stopped";
    }
    draw();
  }

  async function load(): Promise<void> {
    isOutdated = isFetching;
    if (isFetching || !hasServer) return;
    isFetching = true;
    const fresh = await get<Picture>(
      `picture?from=${fromMs}&to=${toMs}&columns=${Math.round(plotWidth() / 2)}&zoom=${priceZoom}`,
    );
    isFetching = false;
    if (fresh) [picture, heat] = [fresh, heatImage(browser, fresh)];
    draw();
    if (isOutdated) await load();
  }

  function show(from: number, to: number): void {
    const span = Math.min(lastMs - firstMs, Math.max(10, to - from));
    fromMs = Math.max(firstMs, Math.min(from, lastMs - span));
    toMs = fromMs + span;
    draw();
    clearTimeout(timer);
    timer = setTimeout(load, 120);
  }

  function zoom(factor: number, share: number): void {
    const anchor = fromMs + (toMs - fromMs) * share;
    show(anchor - (anchor - fromMs) * factor, anchor + (toMs - anchor) * factor);
  }

  const pan = (share: number): void => show(fromMs + (toMs - fromMs) * share, toMs + (toMs - fromMs) * share);

  function showAll(): void {
    priceZoom = 1;
    show(firstMs, lastMs);
  }

  /** A view that reaches the end of the data moves with it. */
  async function follow(): Promise<void> {
    const extent = await get<{ firstMs: number; lastMs: number }>("extent");
    const hasGrown = extent !== undefined && extent.lastMs > lastMs;
    document.getElementById("live").hidden = !hasGrown;
    if (hasGrown) {
      const [isAtStart, isAtEnd, span] = [fromMs <= firstMs, toMs >= lastMs - 1, toMs - fromMs];
      ({ firstMs, lastMs } = extent);
      if (isAtEnd && dragX === undefined) {
        [fromMs, toMs] = [isAtStart ? firstMs : lastMs - span, lastMs];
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
  canvas.addEventListener("pointermove", ({ offsetX }) => {
    cursorX = offsetX >= 0 && offsetX < plotWidth() ? offsetX : undefined;
    if (dragX === undefined) return draw();
    pan((dragX - offsetX) / plotWidth());
    dragX = offsetX;
  });
  canvas.addEventListener("pointerup", () => dragX = undefined);
  canvas.addEventListener("pointerleave", () => (cursorX = undefined, draw()));
  canvas.addEventListener("dblclick", showAll);
  browser.addEventListener("resize", () => pan(0));
  browser.addEventListener("keydown", ({ key }) => {
    if (key === "ArrowLeft" || key === "ArrowRight") pan(key === "ArrowLeft" ? -0.2 : 0.2);
    if (key === "+" || key === "=" || key === "-") zoom(key === "-" ? 1.5 : 1 / 1.5, 0.5);
    if (key === "Home") showAll();
  });
  document.title = `${picture.title} - orderflow`;
  document.getElementById("title").textContent = picture.title;
  draw();
  if (hasServer) follow();
}
