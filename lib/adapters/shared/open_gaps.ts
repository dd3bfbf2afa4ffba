import { concerns, gapEndedAt, type Moment } from "../../core/coverage.ts";
import type { Gap } from "../../core/events.ts";
import { later } from "../../core/spans.ts";
import { joinNs, type Times } from "../../core/time.ts";
import type { SendTime, Timeline } from "./timeline.ts";

export type MissingIds = Pick<Gap, "firstMissingId" | "lastMissingId">;

export interface OpenGap {
  readonly gap: Gap;
  /** The last evidence before it. */
  readonly since: SendTime;
  readonly outlastsSnapshot: boolean;
}

interface TrackedGap extends OpenGap {
  /** False for one that began while notices were held back. */
  isAnnounced: boolean;
  /** The highest receive time of a book line within it. After a step back, a reader gets past that line only then. */
  lineNs?: bigint;
}

/** A start that moves back by more than this shows a step of the clock, not the rounding of two readings. */
export const STEPPED_NS = 100_000_000n;
/** Two streams, or a snapshot and its diffs, may disagree about the venue's time by this much. */
const DISAGREEMENT_NS = 1_000_000_000n;

/** One symbol's gaps that have not ended. It announces each when it begins, and again when it ends. */
export class OpenGaps {
  readonly #timeline: Timeline;
  readonly #announce: (gap: Gap) => void;
  #open: TrackedGap[] = [];
  /** Set during an overload: when it began, and the gaps that ended in it but reach back before it. */
  #held: { since: SendTime; ended: Gap[] } | undefined;

  constructor(timeline: Timeline, announce: (gap: Gap) => void) {
    this.#timeline = timeline;
    this.#announce = announce;
  }

  get count(): number {
    return this.#open.length;
  }

  some(isSo: (gap: Gap) => boolean): boolean {
    return this.#open.some(({ gap }) => isSo(gap));
  }

  begin(open: OpenGap): void {
    this.#open.push({ ...open, isAnnounced: !this.#held });
    if (!this.#held) this.#announce(open.gap);
  }

  /** Rewords the detail of some gaps, and announces those that change. */
  explain(isMeant: (gap: Gap) => boolean, reword: (detail: string | undefined) => string): void {
    this.#open = this.#open.map((open) => {
      if (!isMeant(open.gap) || reword(open.gap.detail) === open.gap.detail) return open;
      const gap = { ...open.gap, detail: reword(open.gap.detail) };
      if (open.isAnnounced && !this.#held) this.#announce(gap);
      return { ...open, gap };
    });
  }

  end(isOver: (open: OpenGap) => boolean, to: Moment, ids?: MissingIds): void {
    const over = this.#open.filter(isOver);
    this.#open = this.#open.filter((open) => !over.includes(open));
    for (const open of over) this.#finish({ ...open, gap: { ...open.gap, ...ids } }, to);
  }

  /** A gap that was found only when it was over. */
  addEnded(gap: Gap, since: SendTime, to: Moment): void {
    this.#finish({ gap, since, outlastsSnapshot: false, isAnnounced: false }, to);
  }

  noteBookLine({ recvMs, recvNanosInMs }: Times): void {
    for (const open of this.#open) {
      if (concerns(open.gap, "book")) open.lineNs = later(open.lineNs ?? 0n, joinNs(recvMs, recvNanosInMs));
    }
  }

  /** Announces no new gap until `release`. The overload's own gap, from `since` on, stands for those within it. */
  holdBack(since: SendTime): void {
    this.#held = { since, ended: [] };
  }

  release(): void {
    const { ended } = this.#held!;
    this.#held = undefined;
    for (const gap of ended) this.#announce(gap);
    for (const open of this.#open) {
      if (!open.isAnnounced) this.#announce(open.gap);
      open.isAnnounced = true;
    }
  }

  #finish({ gap, since, isAnnounced, lineNs = 0n }: TrackedGap, to: Moment): void {
    // If the clock has stepped back since the gap began, its start moves back too, and it keeps its length.
    const fromNs = this.#timeline.momentOf(since).receive;
    if (fromNs < gap.fromNs - STEPPED_NS) gap = { ...gap, fromNs, openedNs: gap.openedNs ?? gap.fromNs };
    // An end before the start shows that the last good event had a wrong time. The monotonic clock still has the length.
    if (to.exchange < gap.fromExchangeNs! - DISAGREEMENT_NS) {
      const lengthNs = BigInt(Math.ceil(this.#timeline.clock.elapsed() - since.elapsedMs)) * 1_000_000n;
      gap = { ...gap, fromExchangeNs: later(0n, to.exchange - lengthNs) };
    }
    const ended = gapEndedAt(gap, { ...to, receive: later(to.receive, lineNs) });
    const held = this.#held;
    if (isAnnounced || !held) this.#announce(ended);
    else if (
      since.elapsedMs < held.since.elapsedMs && !held.ended.some((old) => old.fromNs <= ended.fromNs)
    ) {
      held.ended.push(ended);
    }
  }
}
