import { Levels } from "../../book/levels.ts";
import { type Exact, shift } from "../../core/decimal.ts";
import type { Message } from "../../core/message.ts";
import { ASK, BID } from "../../core/row.ts";
import type { GapStart, Tape } from "../tape.ts";
import { type DiffIds, judge, lastMissingId } from "./sequence.ts";

export interface Diff extends DiffIds {
  readonly message: Message;
}

/** Bounds the diffs that all symbols together hold while their snapshots load. */
export class HeldBudget {
  left = 400_000;
}

const weightOf = (diff: Diff): number => diff.message.changes.length + 4;

/** A refresh is due when fewer than this share of a snapshot's levels lie between the best price and its edge. */
const EDGE_SHARE = 0.25;

/**
 * Joins one symbol's diffs to its snapshots. It has no socket, clock or HTTP: its owner reads
 * `wantsSnapshot`, and brings one.
 */
export class BookSync {
  readonly #tape: Tape;
  readonly #limit: number;
  readonly #budget: HeldBudget;
  /** The last update id in the book; undefined while there is no book to trust. */
  #reached: number | undefined;
  #isJoining = false;
  /** Diffs that wait for a snapshot; during a refresh, diffs that were applied since it was asked for. */
  #held: Diff[] = [];
  #isRefreshing = false;
  /** A refreshed snapshot that the diffs have yet to catch up with. */
  #ahead: Message | undefined;
  /** The worst price of each side in the last snapshot, if that was cut off at its limit. */
  #edges: (Exact | undefined)[] = [];
  #edgeScale = 0;
  #lastDiffMs = 0;

  constructor(tape: Tape, limit: number, budget: HeldBudget) {
    this.#tape = tape;
    this.#limit = limit;
    this.#budget = budget;
  }

  get isLive(): boolean {
    return this.#reached !== undefined;
  }

  get wantsSnapshot(): boolean {
    return this.#reached === undefined || (this.#isRefreshing && this.#ahead === undefined);
  }

  /** Stops trusting the book, as after a disconnect. */
  reset(): void {
    this.#reached = this.#ahead = undefined;
    this.#isRefreshing = false;
    this.#takeHeld();
  }

  onDiff(diff: Diff): void {
    if (this.#reached === undefined) return this.#hold(diff);
    const verdict = judge(this.#reached, this.#isJoining, diff);
    if (verdict === "skip") return;
    if (verdict === "gap") {
      const ids = { firstMissingId: BigInt(this.#reached + 1), lastMissingId: BigInt(lastMissingId(diff)) };
      this.#break({ cause: "lost-diff", ...ids.lastMissingId >= ids.firstMissingId && ids });
      return this.#hold(diff);
    }
    this.#reached = diff.last;
    this.#isJoining = false;
    // The recorder completes a queued message in place, so a refresh keeps a copy.
    if (this.#isRefreshing) this.#hold({ ...diff, message: structuredClone(diff.message) });
    this.#publish(diff.message);
    if (this.#ahead !== undefined && diff.last >= this.#ahead.venueSeq!) {
      this.#finishRefresh(this.#ahead, diff.message);
    } else if (this.#reached !== undefined) this.#watchEdges();
  }

  /** Returns false for a snapshot that is older than the diffs at hand, so that another is needed. */
  onSnapshot(snapshot: Message, id: number): boolean {
    const next = this.#held.find((diff) => judge(id, true, diff) !== "skip");
    if (next ? judge(id, true, next) === "gap" : id < (this.#reached ?? -1)) return false;
    if (this.#reached !== undefined) {
      if (id > this.#reached) this.#ahead = snapshot;
      else this.#finishRefresh(snapshot, snapshot);
      return true;
    }
    if (next && next.message.exchangeMs < snapshot.exchangeMs) {
      [snapshot.exchangeMs, snapshot.exchangeSub] = [next.message.exchangeMs, 0];
    }
    this.#reached = id;
    this.#isJoining = true;
    this.#noteEdges(snapshot);
    const held = this.#takeHeld();
    this.#publish(snapshot);
    for (const diff of held) {
      // A held diff can be used only from now on, and receive times must not run backwards.
      diff.message.recvMs = snapshot.recvMs;
      diff.message.recvSub = snapshot.recvSub;
      this.onDiff(diff);
    }
    return true;
  }

  #publish(message: Message): void {
    const nowMs = message.recvMs + message.recvSub / 1e6;
    if (message.kind === "snapshot") this.#lastDiffMs = nowMs;
    this.#tape.publish(message, this.#checkCrossed);
    this.#lastDiffMs = nowMs;
  }

  /** There is no checksum, so a crossed book is the only sign of one that has gone wrong. */
  readonly #checkCrossed = (): void => {
    if (this.#tape.book.isCrossed) this.#break({ cause: "crossed-book" });
  };

  #break(facts: Omit<GapStart, "stream" | "sinceMs">): void {
    this.reset();
    this.#tape.openGap({ stream: "book", sinceMs: this.#lastDiffMs, ...facts });
  }

  #hold(diff: Diff): void {
    this.#held.push(diff);
    this.#budget.left -= weightOf(diff);
    // Losing old ones is safe: a snapshot that needed them counts as too old.
    while (this.#budget.left < 0 && this.#held.length > 1) this.#budget.left += weightOf(this.#held.shift()!);
  }

  #takeHeld(): Diff[] {
    for (const diff of this.#held) this.#budget.left += weightOf(diff);
    return this.#held.splice(0);
  }

  #noteEdges({ changes, priceScale }: Message): void {
    this.#edgeScale = priceScale;
    this.#edges = [BID, ASK].map((side) => {
      const levels = changes.filter((level) => level.side === side);
      return levels.length >= this.#limit ? levels.at(-1)!.price : undefined;
    });
  }

  #edgeOf(side: number, book: Levels): Exact | undefined {
    const edge = this.#edges[side];
    return edge === undefined ? undefined : shift(edge, book.priceScale - this.#edgeScale);
  }

  /** Beyond a snapshot's last level, only the levels that have changed since are known. */
  #watchEdges(): void {
    const { book } = this.#tape;
    const margin = Math.floor(this.#limit * EDGE_SHARE);
    for (let side = BID; side <= ASK; side++) {
      const edge = this.#edgeOf(side, book);
      const ladder = book.sides[side];
      if (edge === undefined || (ladder.depth > margin && !ladder.isBetter(edge, ladder.priceAt(margin)))) {
        continue;
      }
      this.#isRefreshing = true;
      if (ladder.depth > 0 && !ladder.isBetter(edge, ladder.priceAt(0))) continue;
      this.#tape.openGap({ stream: "book", cause: "depth-exhausted", sinceMs: this.#lastDiffMs });
    }
  }

  /** Brings a new snapshot up to the live book with the diffs since, and publishes what that adds. */
  #finishRefresh(snapshot: Message, latest: Message): void {
    const fresh = new Levels();
    const id = Number(snapshot.venueSeq);
    const { book } = this.#tape;
    this.#noteEdges(snapshot);
    fresh.applyMessage(snapshot);
    for (const diff of this.#takeHeld()) if (diff.last > id) fresh.applyMessage(diff.message);
    fresh.widen(book);
    book.widen(fresh);
    for (const { side, price, size } of book.picture()) {
      const edge = this.#edgeOf(side, book);
      if (edge !== undefined && fresh.sides[side].isBetter(edge, price)) fresh.sides[side].set(price, size);
    }
    const { priceScale, sizeScale } = fresh;
    this.#ahead = undefined;
    this.#isRefreshing = false;
    this.#tape.publishPicture({
      ...latest,
      priceScale,
      sizeScale,
      venueSeq: this.#reached!,
      changes: fresh.picture(),
    });
  }
}
