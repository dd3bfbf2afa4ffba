import { type Gap, type StreamName, STREAMS, type SymbolId } from "./events.ts";
import { earlier, later, lengthOf, type Span, Spans } from "./spans.ts";
import { type TimeBase, U64_END } from "./time.ts";

// The one coverage rule: a moment is covered where evidence reaches it and no gap touches it.

/**
 * Why a span counts as covered. `ids`: the venue's ids continue, or it said that its last id is ours.
 * `volume`: its running volume adds up. `liveness`: the subscription showed signs of life, which is
 * weaker. `assumed`: the data came without any proof.
 */
export type Evidence = "ids" | "volume" | "liveness" | "assumed";

/** A span in which nothing of a stream is missing. */
export interface CoveredSpan {
  /** The stream that is whole. */
  readonly stream: StreamName;
  /** Its start in Unix nanoseconds, by the clock that was asked for. */
  readonly fromNs: bigint;
  /** Its end. */
  readonly toNs: bigint;
  /** What shows that it is whole. */
  readonly evidence: Evidence;
}

/** One instant on both clocks, in Unix nanoseconds. Zero means unknown. */
export type Moment = Readonly<Record<TimeBase, bigint>>;

/** How far a stream's evidence reaches, before the gaps within it are taken out. */
export interface Claim {
  readonly stream: StreamName;
  readonly evidence: Evidence;
  readonly from: Moment;
  readonly to: Moment;
}

export const EVIDENCE: readonly Evidence[] = ["ids", "volume", "liveness", "assumed"];
/** The cause of the gap from a subscription to its first book. */
export const FIRST_SNAPSHOT = "first-snapshot";
/** The cause of a gap where no failure was seen, but nothing proves a long stretch either. */
export const NO_EVIDENCE = "no-evidence";
/** A running recorder renews its evidence within 30 s. A stream that has had none for twice that long is at fault. */
export const UNPROVED_LIMIT_MS = 60_000;
/** From this lag on, there is a warning, and a recorder is degraded. */
export const LAG_LIMIT_MS = 5000;
/** Differences of time below this are the network's jitter. They are no lag, and no reason to move a stored time. */
export const JITTER_NS = 1_000_000_000n;

const CLOCKS = ["receive", "exchange"] as const;

export const momentOf = (timeOn: (base: TimeBase) => bigint): Moment => ({
  receive: timeOn("receive"),
  exchange: timeOn("exchange"),
});

function extreme(moments: readonly Moment[], pick: (a: bigint, b: bigint) => bigint): Moment {
  let [receive, exchange] = [0n, 0n];
  for (const moment of moments) {
    if (moment.receive > 0n) receive = receive === 0n ? moment.receive : pick(receive, moment.receive);
    if (moment.exchange > 0n) exchange = exchange === 0n ? moment.exchange : pick(exchange, moment.exchange);
  }
  return { receive, exchange };
}

export const earliest = (moments: readonly Moment[]): Moment => extreme(moments, earlier);
export const latest = (moments: readonly Moment[]): Moment => extreme(moments, later);

export const concerns = (gap: Pick<Gap, "stream">, stream: StreamName): boolean =>
  gap.stream === stream || gap.stream === "both";

/** A gap as far as it concerns some streams; undefined if it concerns none of them. */
export function gapWithin(gap: Gap, streams: readonly StreamName[]): Gap | undefined {
  if (streams.length === STREAMS.length) return gap;
  return concerns(gap, streams[0]) ? { ...gap, stream: streams[0] } : undefined;
}

/** A gap's span on one clock. One that has not ended runs for ever. */
export function spanOfGap(gap: Gap, base: TimeBase): Span {
  const byExchange = base === "exchange";
  const from = (byExchange ? gap.fromExchangeNs : undefined) ?? gap.fromNs;
  const to = gap.toNs === undefined ? U64_END : (byExchange ? gap.toExchangeNs : undefined) ?? gap.toNs;
  return [from, later(from, to)];
}

export function gapStartingAt(from: Moment): Pick<Gap, "fromNs" | "fromExchangeNs"> {
  return { fromNs: from.receive, fromExchangeNs: from.exchange };
}

/** Ends a gap. A clock that has stepped back cannot make it end before it began. */
export function gapEndedAt(gap: Gap, to: Moment): Gap {
  const toNs = later(gap.fromNs, to.receive);
  const fromExchangeNs = gap.fromExchangeNs ?? later(0n, to.exchange - (toNs - gap.fromNs));
  return { ...gap, toNs, fromExchangeNs, toExchangeNs: later(fromExchangeNs, to.exchange) };
}

/** Every recording begins with a wait for its first book. That is no fault, once the book has come. */
export const isRoutineWait = (gap: Gap): boolean =>
  gap.cause === FIRST_SNAPSHOT && gap.toNs !== undefined && gap.detail === undefined;

/** What is known about one symbol's data, from which its coverage follows. */
export interface CoverageFacts {
  /** The streams that the source has, or was asked to record. */
  readonly streams: readonly StreamName[];
  readonly claims: readonly Claim[];
  readonly gaps: readonly Gap[];
  /** Moments that belong to the data's span though no claim reaches them, such as a recording's start. */
  readonly bounds?: readonly Moment[];
  /** The streams on which a long time without evidence, at the start or the end, is reported as a gap. */
  readonly watched?: readonly StreamName[];
}

type ByStreamAndClock = Record<StreamName, Record<TimeBase, Spans>>;

const emptySpans = (): ByStreamAndClock => ({
  book: { receive: new Spans(), exchange: new Spans() },
  trades: { receive: new Spans(), exchange: new Spans() },
});

function spanOfClaim({ from, to }: Claim, base: TimeBase): Span | undefined {
  return from[base] > 0n && from[base] <= to[base] ? [from[base], to[base]] : undefined;
}

/** Which times of one symbol are covered. Every reader asks this, so that no two can disagree. */
export class Coverage {
  readonly streams: readonly StreamName[];
  /** The stated gaps, then the long stretches without evidence that none of them explains. */
  readonly gaps: Gap[] = [];
  readonly #claims: Claim[] = [];
  /** The first and the last moment of the data. */
  #ends: [Moment, Moment];
  readonly #claimed = emptySpans();
  readonly #missing = emptySpans();

  constructor(id: SymbolId, { streams, claims, gaps, bounds = [], watched = [] }: CoverageFacts) {
    this.streams = streams;
    this.#ends = [earliest(bounds), latest(bounds)];
    for (const claim of claims) this.addClaim(claim);
    for (const gap of gaps) this.addGap(gap);
    for (const stream of watched) if (streams.includes(stream)) this.#reportUnproved(id, stream);
  }

  /** A claim with the same start as the one before it replaces that, so a source can claim more as it reads. */
  addClaim(claim: Claim): void {
    const last = this.#claims.at(-1);
    if (
      last?.stream === claim.stream && last.from.exchange === claim.from.exchange &&
      last.evidence === claim.evidence
    ) {
      this.#claims.pop();
    }
    this.#claims.push(claim);
    const moments = [...this.#ends, claim.from, claim.to];
    this.#ends = [earliest(moments), latest(moments)];
    for (const base of CLOCKS) {
      const span = spanOfClaim(claim, base);
      if (span) this.#claimed[claim.stream][base].add(span);
    }
  }

  addGap(gap: Gap): void {
    this.gaps.push(gap);
    for (const stream of STREAMS) {
      if (!concerns(gap, stream)) continue;
      for (const base of CLOCKS) this.#missing[stream][base].add(spanOfGap(gap, base));
      if (gap.openedNs === undefined || gap.toNs === undefined) continue;
      // The clock stepped back within this gap, so it also lies at the readings from before the step.
      this.#missing[stream].receive.add([gap.openedNs, gap.openedNs + gap.toNs - gap.fromNs]);
    }
  }

  /** How far the evidence reaches, before the gaps are taken out. */
  get claims(): readonly Claim[] {
    return this.#claims;
  }

  /** The span of the whole data; undefined if it has no times on this clock. */
  extent(base: TimeBase): Span | undefined {
    const [from, to] = this.#ends.map((end) => end[base]);
    return from > 0n ? [from, to] : undefined;
  }

  /** The stream's first evidence; undefined if it never had any. */
  firstEvidence(stream: StreamName): Moment | undefined {
    return this.#claims.find((claim) => claim.stream === stream)?.from;
  }

  /** The stream's last evidence; undefined if it never had any. With `kind`, signs of life after that kind do not count. */
  lastEvidence(stream: StreamName, kind?: Evidence): Moment | undefined {
    const [before, last] = [undefined, ...this.#claims.filter((claim) => claim.stream === stream)].slice(-2);
    return (last?.evidence === "liveness" && kind && before?.evidence === kind ? before : last)?.to;
  }

  /** The kinds of evidence that a stream has had, in order of time. */
  evidenceOf(stream: StreamName): Evidence[] {
    return [
      ...new Set(this.#claims.filter((claim) => claim.stream === stream).map((claim) => claim.evidence)),
    ];
  }

  spans(stream: StreamName, base: TimeBase): CoveredSpan[] {
    return this.#claims.filter((claim) => claim.stream === stream).flatMap((claim) => {
      const span = spanOfClaim(claim, base);
      return (span ? this.#missing[stream][base].outside(span) : []).map(([fromNs, toNs]) => ({
        stream,
        fromNs,
        toNs,
        evidence: claim.evidence,
      }));
    });
  }

  /** The share of the extent, from 0 to 1, in which all of `streams` are covered. */
  share(base: TimeBase, streams: readonly StreamName[] = this.streams): number {
    const extent = this.extent(base);
    if (!extent || extent[0] === extent[1]) {
      return +!this.gaps.some((gap) => streams.some((stream) => concerns(gap, stream)));
    }
    const uncovered = new Spans();
    for (const stream of streams) for (const span of this.uncovered(stream, base)) uncovered.add(span);
    return Number(lengthOf(uncovered.outside(extent))) / Number(extent[1] - extent[0]);
  }

  /** The parts of the extent in which a stream is not covered. */
  uncovered(stream: StreamName, base: TimeBase): Span[] {
    const covered = new Spans();
    for (const { fromNs, toNs } of this.spans(stream, base)) covered.add([fromNs, toNs]);
    const extent = this.extent(base);
    return extent ? covered.outside(extent) : [];
  }

  /** Whether the stream is whole at one instant. A gap's two ends are good events, so they count as covered. */
  coversInstant(stream: StreamName, base: TimeBase, ns: bigint): boolean {
    return this.spans(stream, base).some(({ fromNs, toNs }) => fromNs <= ns && ns <= toNs);
  }

  /** How far a stream is whole, without a break, from an instant on; undefined if that instant is not covered. */
  coveredUntil(stream: StreamName, base: TimeBase, ns: bigint): bigint | undefined {
    // Lines without times cannot be placed, so only a stated gap speaks against them.
    const claimedNs = this.extent(base) ? this.#claimed[stream][base].endAround(ns) : U64_END;
    const gapNs = this.#missing[stream][base].startAfter(ns) ?? U64_END;
    return claimedNs === undefined || gapNs < ns ? undefined : earlier(claimedNs, gapNs);
  }

  /**
   * Whether every trade of a span is there. Where no id or volume proves that, trouble in the book
   * casts doubt on the trades as well.
   */
  hasEveryTrade(base: TimeBase, span: Span): boolean {
    // Lines without times cannot be placed, so only a stated gap speaks against them.
    const isClaimed = this.#claimed.trades[base].holds(span) || !this.extent(base);
    if (!isClaimed || this.#missing.trades[base].touches(span)) return false;
    return !this.#missing.book[base].touches(span) ||
      this.#claims.some(({ stream, evidence, from, to }) =>
        stream === "trades" && (evidence === "ids" || evidence === "volume") && from[base] <= span[0] &&
        span[1] <= to[base]
      );
  }

  /** Whether trades may be missing from a range. An open end reaches as far as the trades and their gaps do. */
  lacksTrades(base: TimeBase, fromNs?: bigint, toNs?: bigint): boolean {
    const claims = this.#claims.filter((claim) => claim.stream === "trades");
    const from = fromNs ?? earliest(claims.map((claim) => claim.from))[base];
    const to = toNs ?? latest(claims.map((claim) => claim.to))[base];
    return this.#missing.trades[base].touches([fromNs ?? 0n, toNs ?? U64_END]) ||
      !this.hasEveryTrade(base, [from, to]);
  }

  #reportUnproved({ venue, symbol }: SymbolId, stream: StreamName): void {
    const own = this.#claims.filter((claim) => claim.stream === stream);
    const [start, end] = this.#ends;
    const edges = own.length > 0 ? [[start, own[0].from], [own.at(-1)!.to, end]] : [[start, end]];
    for (const [from, to] of edges) {
      const isLong = CLOCKS.every((base) =>
        lengthOf(this.#missing[stream][base].outside([from[base], to[base]])) > UNPROVED_LIMIT_MS * 1e6
      );
      const cause = stream === "book" && to === own[0]?.from ? FIRST_SNAPSHOT : NO_EVIDENCE;
      if (isLong) this.addGap(gapEndedAt({ venue, symbol, stream, cause, ...gapStartingAt(from) }, to));
    }
  }
}
