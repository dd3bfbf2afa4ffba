import assert from "node:assert/strict";
import { CLOCKS, type Stored } from "./stored.ts";
import { LATENCY_JITTER_MS } from "./truth_check.ts";
import type { Venue } from "./venue.ts";
import type { WallClock } from "./wall_clock.ts";

/** Connecting and subscribing take a few round trips. */
const FIRST_BOOK_MS = 1000;
/** Trades that have yet to deliver are asked about after 2 s, and the recorder looks once a second. */
const FIRST_TRADES_MS = FIRST_BOOK_MS + 3000;

/** A run without faults is covered in one piece from its start to its end, so that marking everything cannot pass. */
export function checkHealthy(stored: Stored, venue: Venue, wall: WallClock, startMs: number, stopMs: number) {
  const causes = stored.coverage.gaps.map(({ cause }) => cause).filter((cause) => cause !== "first-snapshot");
  assert.ok(causes.length === 0, `a healthy run has gaps: ${causes}`);
  for (const base of CLOCKS) {
    const onClock = (atMs: number) => base === "exchange" ? atMs : wall.readingAt(atMs);
    for (const stream of ["book", "trades"] as const) {
      const what = `by ${base} time, the ${stream} of a healthy run`;
      const spans = stored.spans(stream, base);
      assert.ok(spans.length === 1, `${what} has ${spans.length} spans: ${spans.join(" ")}`);
      const [[from, to]] = spans;
      const events = stream === "book" ? stored.books : stored.trades;
      const startBy = Math.min(
        onClock(startMs + (stream === "book" ? FIRST_BOOK_MS : FIRST_TRADES_MS)),
        // A snapshot may have the time of the last change, which came before the recording.
        Math.max(events[0]?.[base] ?? Infinity, onClock((events[0]?.receive ?? 0) - wall.readingAt(0))),
      );
      assert.ok(from <= startBy + LATENCY_JITTER_MS, `${what} is covered from ${from}, not ${startBy}`);
      const endBy = onClock(Math.max(events.at(-1)?.exchange ?? 0, stopMs - venue.quietEndMs[stream]));
      assert.ok(to >= endBy - LATENCY_JITTER_MS, `${what} is covered to ${to}, not ${endBy}`);
    }
  }
}
