import { messageOf } from "../core/errors.ts";
import { Spans } from "../core/spans.ts";
import { formatWallTime, msOf } from "../core/time.ts";
import { readCoverage } from "../persist/internal.ts";
import type { Entry } from "./catalog.ts";
import type { Subject } from "./subject.ts";

export interface ListedSymbol {
  name: string;
  /** Of a feed's token. */
  messages?: number;
  /** Why it cannot be read. */
  error?: string;
  coverage?: {
    /** Its span, by the zone's clocks. */
    from: string;
    to: string;
    streams: readonly string[];
    gaps: number;
    /** The share of the span, from 0 to 1, in which every stream is covered. */
    share: number;
    /** That span in equal parts, each `#` if it is covered, `.` if it is not, or `+` if it is in part. */
    strip: string;
  };
}

/** One page of the symbols that match a search. */
export interface Listing {
  total: number;
  matches: number;
  offset: number;
  pageSize: number;
  symbols: ListedSymbol[];
}

/** Coverage is read only for one page, so that the size of a store does not matter. */
const PAGE_SIZE = 50;
const STRIP_PARTS = 200n;

function coverageOf({ folder, base, calendar }: Subject): ListedSymbol["coverage"] {
  const coverage = readCoverage(folder);
  const extent = coverage.extent(base);
  if (!extent) return undefined;
  const uncovered = new Spans();
  for (const stream of coverage.streams) {
    for (const span of coverage.uncovered(stream, base)) uncovered.add(span);
  }
  const edgeOf = (part: number): bigint => extent[0] + (extent[1] - extent[0]) * BigInt(part) / STRIP_PARTS;
  const strip = Array.from({ length: Number(STRIP_PARTS) }, (_, part) => {
    const span = [edgeOf(part), edgeOf(part + 1)] as const;
    return uncovered.holds(span) ? "." : uncovered.touches([span[0] + 1n, span[1]]) ? "+" : "#";
  }).join("");
  const [from, to] = extent.map((ns) =>
    formatWallTime(msOf(ns), calendar.zone).slice(0, 19).replace("T", " ")
  );
  return {
    from,
    to,
    streams: coverage.streams,
    gaps: coverage.gaps.length,
    share: coverage.share(base),
    strip,
  };
}

async function listed({ name, feed, open }: Entry): Promise<ListedSymbol> {
  if (feed) return { name, messages: feed.messages };
  try {
    return { name, coverage: coverageOf(await open()) };
  } catch (error) {
    return { name, error: messageOf(error) };
  }
}

/** A symbol matches if its name or its token has every word of the search, in any case. */
export async function listingOf(entries: readonly Entry[], search: string, offset: number): Promise<Listing> {
  const words = search.toLowerCase().split(/\s+/);
  const found = entries.filter(({ name, feed }) =>
    words.every((word) => `${name} ${feed?.token ?? ""}`.toLowerCase().includes(word))
  );
  const symbols = await Array.fromAsync(found.slice(offset, offset + PAGE_SIZE), listed);
  return { total: entries.length, matches: found.length, offset, pageSize: PAGE_SIZE, symbols };
}
