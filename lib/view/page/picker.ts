import type { ListedSymbol, Listing } from "../listing.ts";
import type { Browser, Element } from "./browser.ts";
import { askServer, textElement } from "./text.ts";

export function chartAddress(name: string): string {
  return `?symbol=${encodeURIComponent(name)}`;
}

export function symbolRow(browser: Browser, { name, coverage, messages, error }: ListedSymbol): Element {
  const cell = (className: string, ...parts: (Element | string)[]): Element =>
    textElement(browser, "span", className, ...parts);
  const row = textElement(browser, "a", "symbol", cell("name", name));
  row.href = chartAddress(name);
  if (!coverage) {
    const count = messages === undefined
      ? ""
      : `${messages.toLocaleString("en-US")} message${messages === 1 ? "" : "s"}`;
    row.append(cell(error ? "rest gap" : "rest", error ?? count));
    return row;
  }
  const runs = Array.from(coverage.strip.matchAll(/(.)\1*/g), ([run, mark]) => {
    const part = cell(mark === "#" ? "covered" : mark === "+" ? "partly" : "uncovered");
    part.style.setProperty("flex", String(run.length));
    return part;
  });
  row.append(
    cell("", coverage.streams.join(" ")),
    cell("", coverage.from),
    cell("strip", ...runs),
    cell("", coverage.to),
    // Rounding down keeps 100% for a symbol that lacks nothing.
    cell("number", `${(Math.floor(coverage.share * 1e4) / 100).toFixed(2)}%`),
    cell("number", String(coverage.gaps)),
  );
  return row;
}

/** The list of symbols, a page at a time. The search and the page are in the address. */
export function runPicker(browser: Browser, zoneName: string): void {
  const { document } = browser;
  const [search, count, previous, next] = ["search", "count", "previous", "next"].map((id) =>
    document.getElementById(id)
  );
  const address = new URLSearchParams(browser.location.search);
  let shown: Listing | undefined;
  let latest = "";

  async function list(offset: number): Promise<void> {
    const query = latest = `?search=${encodeURIComponent(search.value)}&offset=${offset}`;
    const answer = await askServer<Listing>(`symbols${query}`);
    if (query !== latest) return;
    if (typeof answer === "string") return void (count.textContent = answer);
    const { symbols, matches, total } = shown = answer;
    browser.history.replaceState(null, "", query);
    document.getElementById("symbols").replaceChildren(
      ...symbols.map((symbol) => symbolRow(browser, symbol)),
    );
    document.getElementById("heads").hidden = !symbols.some(({ coverage }) => coverage);
    count.textContent = symbols.length === 0
      ? `none of ${total} matches`
      : `${offset + 1} to ${offset + symbols.length} of ${matches.toLocaleString("en-US")}`;
    [previous.disabled, next.disabled] = [offset === 0, offset + symbols.length >= matches];
  }

  let listing = Promise.resolve();
  search.addEventListener("input", () => listing = list(0));
  search.addEventListener("keydown", async ({ key }) => {
    if (key !== "Enter") return;
    await listing;
    if (shown?.symbols[0]) browser.location.assign(chartAddress(shown.symbols[0].name));
  });
  previous.addEventListener("click", () => list(Math.max(0, shown!.offset - shown!.pageSize)));
  next.addEventListener("click", () => list(shown!.offset + shown!.pageSize));
  document.getElementById("zone").textContent = `from (${zoneName})`;
  search.value = address.get("search") ?? "";
  listing = list(Number(address.get("offset")) || 0);
}
