import type { Zone } from "../picture.ts";
import type { Browser, Element } from "./browser.ts";

/** A line of a panel: its class, its two cells, and how much of it a bar fills. */
export type Line = readonly [className: string, left: string, right: string, share?: number];

export function compact(value: number): string {
  return value.toLocaleString("en-US", {
    notation: Math.abs(value) >= 1e4 ? "compact" : "standard",
    maximumSignificantDigits: 4,
  });
}

/** A sum of floats, with the digits that can be trusted. */
export function plain(value: number): string {
  return value.toLocaleString("en-US", { useGrouping: false, maximumSignificantDigits: 11 });
}

/** `YYYY-MM-DD HH:MM:SS.mmm` by a zone's clocks. */
export function wallTime({ offsets }: Zone, ms: number): string {
  const [, offsetMs] = offsets.findLast(([fromMs]) => fromMs <= ms) ?? offsets[0];
  return new Date(Math.floor(ms) + offsetMs).toISOString().replace("T", " ").slice(0, 23);
}

/** The same with its offset, which tells the two passes of a repeated hour apart. */
export function zonedTime(zone: Zone, ms: number): string {
  const [, offsetMs] = zone.offsets.findLast(([fromMs]) => fromMs <= ms) ?? zone.offsets[0];
  const offset = (offsetMs < 0 ? "-" : "+") + new Date(Math.abs(offsetMs)).toISOString().slice(11, 16);
  return `${wallTime(zone, ms)} ${zone.name === "UTC" ? "UTC" : offset}`;
}

/** Two times of day, with their dates where those differ. */
export function wallSpan(zone: Zone, fromMs: number, toMs: number): string {
  const [from, to] = [fromMs, toMs].map((ms) => wallTime(zone, ms));
  return from.slice(0, 10) === to.slice(0, 10)
    ? `${from.slice(11)} to ${to.slice(11)}`
    : `${from.slice(5, 19)} to ${to.slice(5, 19)}`;
}

/** Every value reaches the page through here, as text and never as markup. */
export function textElement(
  { document }: Browser,
  tag: string,
  className: string,
  ...parts: (Element | string)[]
): Element {
  const element = document.createElement(tag);
  element.className = className;
  element.replaceChildren(...parts);
  return element;
}

export function showLines(browser: Browser, id: string, lines: readonly Line[]): void {
  browser.document.getElementById(id).replaceChildren(...lines.map(([className, left, right, share = 0]) => {
    const row = textElement(
      browser,
      "div",
      className,
      ...[left, right].map((text) => textElement(browser, "span", "", text)),
    );
    row.style.setProperty("--share", `${100 * share}%`);
    return row;
  }));
}

/** The server's answer, or a sentence that says why there is none. */
export async function askServer<T extends object>(path: string): Promise<T | string> {
  try {
    const response = await fetch(path);
    return response.ok ? await response.json() : await response.text();
  } catch {
    return "the server has stopped";
  }
}
