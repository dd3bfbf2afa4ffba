// Chooses which store speaks for which part of a stream.

import { yieldToEventLoop } from "../../core/clock.ts";
import { type Claim, JITTER_NS } from "../../core/coverage.ts";
import type { Exact } from "../../core/decimal.ts";
import type { StreamName } from "../../core/events.ts";
import { later } from "../../core/spans.ts";
import { Instant, type Times } from "../../core/time.ts";
import type { MergeInput } from "./merge_input.ts";

/** One covered span of one store, with the messages that lie in it. */
export interface Stretch extends Claim {
  readonly input: number;
  /** The places of its first and last message among all of that store's, counted from 0; the last is lower if it has none. */
  first: number;
  last: number;
  /** The venue's ids of those two. */
  firstId?: Exact;
  lastId?: Exact;
}

/** A stretch, and how it follows the one before it: `ids` continue, a `seam` may have lost or doubled a moment, a `gap` is a loss. */
export interface Turn {
  readonly stretch: Stretch;
  readonly joint: "start" | "ids" | "seam" | "gap";
}

/** Ids are compared only between stretches that are this near in time, as a venue may begin to count again. */
const NEAR_NS = 5_000_000_000n;

/** Reads a store's stream once, and finds the messages of each covered span. */
export async function stretchesOf(
  input: MergeInput,
  index: number,
  stream: StreamName,
  signal?: AbortSignal,
): Promise<Stretch[]> {
  const stretches = input.covered(stream).map((claim): Stretch => ({
    ...claim,
    input: index,
    first: Infinity,
    last: -1,
  }));
  const bounds = stretches.map(({ from, to }) =>
    [from.exchange - JITTER_NS, from.exchange, to.exchange].map((ns) =>
      new Instant(later(0n, ns), "exchange")
    )
  );
  const rows = input.rows(stream);
  try {
    for (let row, place = 0, at = 0; at < stretches.length && (row = rows.next());) {
      if (row.more) continue;
      const isSnapshot = row.snapshot;
      // A snapshot in the instant of a gap that has no length is the next span's.
      const isPast = (i: number, times: Times): boolean =>
        bounds[i][2].offsetOf(times) > 0 ||
        (isSnapshot && stretches[i].last >= 0 && bounds[i + 1]?.[1].offsetOf(times) >= 0);
      while (at < stretches.length && isPast(at, row)) at++;
      const stretch = stretches[at];
      // A snapshot's time may be an estimate, a little before the span that it begins.
      if (stretch && (stretch.last >= 0 || bounds[at][isSnapshot ? 0 : 1].offsetOf(row) >= 0)) {
        if (stretch.last < 0 || (isSnapshot && bounds[at][1].offsetOf(row) <= 0)) {
          [stretch.first, stretch.firstId] = [place, row.venueSeq];
        }
        [stretch.last, stretch.lastId] = [place, row.venueSeq];
      }
      if (++place % 8192 === 0) await yieldToEventLoop(20), signal?.throwIfAborted();
    }
  } finally {
    rows.close?.();
  }
  return stretches;
}

const haveIds = (a: Stretch, b: Stretch): boolean =>
  a.stream === "book" &&
  [a, b].every(({ evidence, firstId }) => evidence === "ids" && firstId !== undefined) &&
  b.from.exchange <= a.to.exchange + NEAR_NS && b.to.exchange >= a.to.exchange - NEAR_NS;

/** Keeps to one store for as long as it is covered, and then takes the one that reaches furthest. */
export function turnsOf(all: readonly Stretch[]): Turn[] {
  // The instant between two gaps covers nothing.
  const lasting = all.filter(({ from, to }) => from.exchange < to.exchange);
  let left = (lasting.length > 0 ? lasting : all).toSorted((a, b) =>
    Number(a.from.exchange - b.from.exchange) || a.input - b.input
  );
  const turns: Turn[] = left.splice(0, 1).map((stretch) => ({ stretch, joint: "start" }));
  while (left.length > 0) {
    const { stretch: last } = turns.at(-1)!;
    const goesFurther = (next: Stretch): boolean => {
      if (next.input === last.input) return next.to.exchange > last.to.exchange || next.last > last.last;
      if (!haveIds(last, next) || next.lastId === last.lastId) return next.to.exchange > last.to.exchange;
      return next.lastId! > last.lastId! || next.to.exchange > last.to.exchange + JITTER_NS;
    };
    left = left.filter(goesFurther);
    const jointOf = (next: Stretch): Turn["joint"] => {
      if (next.input === last.input) return "gap";
      if (haveIds(last, next)) {
        return next.firstId! <= last.lastId! && last.lastId! <= next.lastId! ? "ids" : "gap";
      }
      return next.from.exchange <= last.to.exchange ? "seam" : "gap";
    };
    const meeting = left.filter((next) => jointOf(next) !== "gap");
    const [stretch] = meeting.length > 0
      ? meeting.sort((a, b) => Number(b.to.exchange - a.to.exchange))
      : left;
    if (stretch) turns.push({ stretch, joint: jointOf(stretch) });
    left = left.filter((next) => next !== stretch);
  }
  return turns;
}
