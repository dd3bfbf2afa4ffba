import { Outbox } from "../../lib/adapters/shared/outbox.ts";
import { type Proofs, SymbolOutput } from "../../lib/adapters/shared/symbol_output.ts";
import { Timeline } from "../../lib/adapters/shared/timeline.ts";
import { formatDecimal } from "../../lib/core/decimal.ts";
import { ID, T0 } from "./events.ts";

const BASE_MS = Number(T0 / 1_000_000n);
/** The Unix milliseconds of a moment that is `ms` into a test. */
export const at = (ms: number) => BASE_MS + ms;
/** The reverse, from nanoseconds. */
export const since = (ns: bigint | undefined) =>
  ns === undefined ? "" : Math.round(Number(ns - T0) / 1e4) / 100;

/** A gap in one line: what, its receive times, its exchange times, and any ids and detail. */
export function gapLine(gap) {
  const ids = gap.firstMissingId === undefined ? "" : ` ids ${gap.firstMissingId}-${gap.lastMissingId}`;
  return `${gap.stream} ${gap.cause} ${since(gap.fromNs)}..${since(gap.toNs)} ` +
    `${since(gap.fromExchangeNs)}..${since(gap.toExchangeNs)}${ids}${gap.detail ? ` (${gap.detail})` : ""}`;
}

/** A message in one line: kind, number, exchange time, and each change as side, price and size. */
function messageLine({ kind, venueSeq, exchangeMs, exchangeNanosInMs, changes, priceScale, sizeScale }) {
  const levels = changes.map(({ side, price, size }) =>
    `${"BAU"[side]}${formatDecimal(price, priceScale)}x${formatDecimal(size, sizeScale)}`
  );
  return [kind, `#${venueSeq}`, `@${exchangeMs - BASE_MS + exchangeNanosInMs / 1e6}`, ...levels].join(" ");
}

/** One symbol's output with a time that the test sets. It has no socket and no timer, like a file of frames. */
export class Frames {
  ms = 0;
  /** How far the wall clock is set wrong. */
  stepMs = 0;
  readonly clock = { now: () => at(this.ms + this.stepMs), elapsed: () => this.ms };
  readonly timeline = new Timeline(this.clock);
  readonly outbox: Outbox;
  readonly output: SymbolOutput;
  /** The items of the last `take`. */
  items = [];

  constructor(proofs: Proofs = { book: "ids", trades: "ids" }, { limit = 500_000, symbol = ID.symbol } = {}) {
    this.outbox = new Outbox(limit);
    this.output = new SymbolOutput({ ...ID, symbol }, this.outbox, this.timeline, proofs);
  }

  /** Moves on to `ms`, where a frame arrives that was sent just now. */
  hear(ms: number) {
    this.timeline.observe(at(this.ms = ms), this.timeline.heardAtMs = ms);
    return this.timeline.at();
  }

  take() {
    return (this.items = this.outbox.take()).map((item) =>
      "message" in item
        ? messageLine(item.message)
        : "gap" in item
        ? gapLine(item.gap)
        : `audit ${item.audit}`
    );
  }

  /** When a stream's first and last evidence was sent, and how far signs of life reach. */
  evidence(stream: "book" | "trades") {
    const { first, last, reach } = this.output.evidence[stream];
    return [first, last, reach].map((sent) => sent?.elapsedMs);
  }
}
