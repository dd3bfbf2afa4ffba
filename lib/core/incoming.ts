import {
  type Claim,
  concerns,
  gapEndedAt,
  gapStartingAt,
  latest,
  type Moment,
  momentOf,
  spanOfGap,
} from "./coverage.ts";
import type { Gap, StreamName, SymbolId } from "./events.ts";
import type { Message } from "./message.ts";
import type { RowIterator } from "./row.ts";
import { earlier, later } from "./spans.ts";
import { copyTimes, joinNs, msOf, nanosInMsOf, type Times, timesOf } from "./time.ts";

/** A trade that lies further outside the gap that names its id is of another market, or of another count of ids. */
export const ID_SLACK_NS = 60_000_000_000n;

/** A claim for data that was not recorded here, with what lets it join the next one. */
export interface AddedSpan extends Claim {
  /** The trade ids that it proves, none of which is missing. */
  readonly ids?: readonly [first: bigint, last: bigint];
  /** Set if it begins with the first event of a file of whole UTC days, or ends with the last: that file's first or last day. */
  readonly firstDay?: number;
  readonly lastDay?: number;
}

/** For each stream that has events, its earliest and its latest time. */
export type Extents = Partial<Record<StreamName, readonly [from: Moment, to: Moment]>>;

/** One symbol's data on its way into a store, from a file, a venue's history or other stores. */
export interface Incoming {
  readonly id: SymbolId;
  /** What it came from, for messages. */
  readonly name: string;
  readonly extents: Extents;
  readonly spans: readonly AddedSpan[];
  readonly gaps: readonly Gap[];
  /** A stream in order of time, the book from a snapshot on. It can be read more than once. */
  rows(stream: StreamName): RowIterator;
}

export const momentOfTimes = (times: Times): Moment => ({
  receive: joinNs(times.recvMs, times.recvNanosInMs),
  exchange: joinNs(times.exchangeMs, times.exchangeNanosInMs),
});

export function boundsOfGap(gap: Gap): [from: Moment, to: Moment] {
  const [from, to] = [0, 1].map((end) => momentOf((base) => spanOfGap(gap, base)[end]));
  return [from, to];
}

export function gapBetween(from: Moment, to: Moment, facts: Omit<Gap, "fromNs">): Gap {
  return gapEndedAt({ ...facts, ...gapStartingAt(from) }, to);
}

/** Marks a trade as filled, and gives it the receive time that it would have had, within the gap that lost it. */
export function placeInGap(trade: Times & { isFilled?: boolean }, gap: Gap): void {
  const [from, to] = boundsOfGap(gap);
  const recvNs = later(
    from.receive,
    earlier(to.receive, momentOfTimes(trade).exchange + from.receive - from.exchange),
  );
  [trade.recvMs, trade.recvNanosInMs, trade.isFilled] = [msOf(recvNs), nanosInMsOf(recvNs), true];
}

/** The earliest and the latest of many times, without a bigint for each. */
export class ExtentFinder {
  count = 0;
  readonly #least = timesOf(0n, 0n);
  readonly #most = timesOf(0n, 0n);

  get extent(): [from: Moment, to: Moment] | undefined {
    return this.count === 0 ? undefined : [momentOfTimes(this.#least), momentOfTimes(this.#most)];
  }

  add(times: Times): void {
    const least = this.#least;
    const most = this.#most;
    if (this.count++ === 0) [least, most].forEach((end) => copyTimes(times, end));
    const { exchangeMs, exchangeNanosInMs, recvMs, recvNanosInMs } = times;
    if ((exchangeMs - most.exchangeMs || exchangeNanosInMs - most.exchangeNanosInMs) >= 0) {
      most.exchangeMs = exchangeMs;
      most.exchangeNanosInMs = exchangeNanosInMs;
    } else if ((exchangeMs - least.exchangeMs || exchangeNanosInMs - least.exchangeNanosInMs) < 0) {
      least.exchangeMs = exchangeMs;
      least.exchangeNanosInMs = exchangeNanosInMs;
    }
    if ((recvMs - most.recvMs || recvNanosInMs - most.recvNanosInMs) >= 0) {
      most.recvMs = recvMs;
      most.recvNanosInMs = recvNanosInMs;
    } else if ((recvMs - least.recvMs || recvNanosInMs - least.recvNanosInMs) < 0) {
      least.recvMs = recvMs;
      least.recvNanosInMs = recvNanosInMs;
    }
  }
}

/** Gives fetched trades their place in their gap, and returns what they prove: each run of consecutive ids. */
export function fillGap(gap: Gap, trades: readonly Message[]): AddedSpan[] {
  const runs: AddedSpan[] = [];
  for (const trade of trades) {
    placeInGap(trade, gap);
    const [id, at, last] = [BigInt(trade.venueSeq!), momentOfTimes(trade), runs.at(-1)];
    const goesOn = last !== undefined && id - last.ids![1] <= 1n;
    runs[runs.length - +goesOn] = {
      stream: "trades",
      evidence: "ids",
      from: goesOn ? last.from : at,
      to: goesOn ? latest([at, last.to]) : at,
      ids: [goesOn ? last.ids![0] : id, id],
    };
  }
  return runs;
}

/** The parts of a claim that none of some gaps touches. */
export function claimOutside(claim: Claim, gaps: readonly Gap[]): Claim[] {
  const parts: Claim[] = [];
  let { from } = claim;
  const bounds = gaps.filter((gap) => concerns(gap, claim.stream)).map(boundsOfGap);
  for (const [start, end] of bounds.sort(([a], [b]) => Number(a.exchange - b.exchange))) {
    if (end.exchange < from.exchange || start.exchange > claim.to.exchange) continue;
    if (start.exchange > from.exchange) parts.push({ ...claim, from, to: start });
    from = end;
  }
  return from.exchange <= claim.to.exchange ? [...parts, { ...claim, from }] : parts;
}
