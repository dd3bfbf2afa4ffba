import { Levels } from "../../book/levels.ts";
import { type Exact, shift } from "../../core/decimal.ts";
import type { Message } from "../../core/message.ts";
import { ASK, BID } from "../../core/row.ts";
import type { GapStart, SymbolOutput } from "../shared/symbol_output.ts";
import type { SendTime } from "../shared/timeline.ts";
import { type DiffIds, judge, lastMissingId, RestartDetector } from "./sequence.ts";

// Binance's procedure "How to manage a local order book correctly", in its WebSocket streams document:
// 1. Subscribe, and hold the diffs. 2. Fetch a snapshot. 3. If it is older than the held diffs, fetch
// another. 4. Drop the diffs that it contains, and apply the rest. 5. At a break in the ids, begin again.

export interface Diff extends DiffIds {
  readonly message: Message;
  readonly sent: SendTime;
}

/** Bounds the diffs that all symbols together hold while their snapshots load. */
export class HeldBudget {
  left = 400_000;
}

const weightOf = (diff: Diff): number => diff.message.changes.length + 4;

/** A refresh is due when fewer than this share of a snapshot's levels lie between the best price and its edge. */
const EDGE_SHARE = 0.25;
/** Diffs that are this much newer than a snapshot, and whose ids are still below its own, will never join it. */
const JOIN_MS = 15_000;

/** The worst price of each side in a snapshot that was cut off at its limit. Levels beyond are unknown until they change. */
interface Edges {
  readonly prices: readonly (Exact | undefined)[];
  readonly scale: number;
}

function edgeOf({ prices, scale }: Edges, side: number, book: Levels): Exact | undefined {
  return prices[side] === undefined ? undefined : shift(prices[side], book.priceScale - scale);
}

/** Whether two books of one scale have the same levels, as deep as all of `edges` reach. */
function agreeWithin(a: Levels, b: Levels, edges: readonly Edges[]): boolean {
  return [[a, b], [b, a]].every(([one, other]) =>
    one.snapshot().every(({ side, price, size }) =>
      other.sides[side].sizeOf(price) === size ||
      edges.some((each) => one.sides[side].isBetter(edgeOf(each, side, one) ?? price, price))
    )
  );
}

/**
 * Joins one symbol's diffs to its snapshots, and audits the book against later ones. It has no
 * socket or HTTP: its owner reads `wantsSnapshot`, and brings one.
 */
export class BookSync {
  /** The last update id in the book; undefined while there is no book to trust. */
  reached: number | undefined = undefined;
  /** The last moment at which the book is known to have equalled a snapshot. */
  auditedAt: SendTime | undefined = undefined;
  /** True after a snapshot that the diffs never reached. The next one then counts only if they have reached it. */
  needsJoinFirst = false;
  readonly #output: SymbolOutput;
  #limit: number;
  readonly #budget: HeldBudget;
  readonly #restarts = new RestartDetector();
  #isJoining = false;
  /** When the last snapshot arrived, and the venue's time of it. */
  #snapshotAt: SendTime = { elapsedMs: 0, venueMs: undefined };
  /** When a diff last had to be dropped as older than the book. */
  #skippedAtMs = -Infinity;
  /** Diffs that wait for a snapshot; during a refresh or an audit, diffs that were applied since it began. */
  #held: Diff[] = [];
  #isRefreshing = false;
  #isAuditing = false;
  /** A later snapshot that the diffs have yet to catch up with. */
  #ahead: Message | undefined;
  #edges: Edges = { prices: [], scale: 0 };

  constructor(output: SymbolOutput, limit: number, budget: HeldBudget) {
    this.#output = output;
    this.#limit = limit;
    this.#budget = budget;
  }

  get isLive(): boolean {
    return this.reached !== undefined;
  }

  /** Whether diffs that are older than the snapshot have kept coming for some seconds after it. */
  get isSlowToJoin(): boolean {
    return this.#isJoining && this.#skippedAtMs - this.#snapshotAt.elapsedMs > JOIN_MS / 3;
  }

  get wantsSnapshot(): boolean {
    return this.reached === undefined || (this.#isRefreshing && this.#ahead === undefined);
  }

  /** Whether an audit has begun, and waits for its snapshot. */
  get isAuditing(): boolean {
    return this.#isAuditing && this.#ahead === undefined;
  }

  /** How many levels a snapshot is asked for. */
  get limit(): number {
    return this.#limit;
  }

  /** A live book is then refreshed, while its diffs keep flowing. */
  set limit(levels: number) {
    if (levels === this.#limit) return;
    this.#limit = levels;
    this.#ahead = undefined;
    this.#isRefreshing = this.isLive;
  }

  /** Stops trusting the book, as after a disconnect. */
  reset(): void {
    this.reached = this.#ahead = undefined;
    this.#isRefreshing = this.#isAuditing = false;
    this.#takeHeld();
  }

  /** Keeps the diffs from now on, so that the next snapshot can be brought forward and compared. */
  beginAudit(): void {
    this.#isAuditing = this.isLive;
  }

  cancelAudit(): void {
    if (!this.isAuditing) return;
    this.#isAuditing = false;
    if (!this.#isRefreshing) this.#takeHeld();
  }

  /** The venue has said that the book's id was still its last one. */
  onConfirmed(sent: SendTime): void {
    // While older diffs keep coming, the stream has not reached the book, and the answer says nothing of it.
    if (this.isLive && sent.elapsedMs - this.#skippedAtMs > 1000) this.#output.prove("book", sent);
  }

  onDiff(diff: Diff): void {
    if (this.#restarts.follow(diff.last, diff.sent.venueMs)) {
      if (this.isLive) {
        this.#break({ cause: "ids-restarted", detail: `from ${this.reached} to ${diff.first}` });
      } else this.#takeHeld();
    }
    this.#apply(diff);
  }

  /** Returns false for a snapshot that is older than the diffs at hand, so that another is needed. */
  onSnapshot(snapshot: Message, id: number, sent: SendTime): boolean {
    const next = this.#held.find((diff) => judge(id, true, diff) !== "skip");
    if (next ? judge(id, true, next) === "gap" : id < (this.reached ?? -1)) return false;
    if (this.needsJoinFirst && id > (this.#held.at(-1)?.last ?? Infinity)) return false;
    this.needsJoinFirst = false;
    this.#snapshotAt = { elapsedMs: this.#output.timeline.clock.elapsed(), venueMs: sent.venueMs };
    if (this.reached !== undefined) {
      if (id > this.reached) this.#ahead = snapshot;
      else this.#compare(snapshot, snapshot);
      return true;
    }
    if (next && next.message.exchangeMs < snapshot.exchangeMs) {
      [snapshot.exchangeMs, snapshot.exchangeNanosInMs] = [
        next.message.exchangeMs,
        next.message.exchangeNanosInMs,
      ];
      sent = next.sent;
    }
    this.#restarts.forgetAbove(id);
    this.reached = id;
    this.auditedAt = sent;
    this.#isJoining = true;
    this.#edges = this.#edgesOf(snapshot);
    const held = this.#takeHeld();
    this.#publish(snapshot, sent);
    for (const diff of held) {
      // A held diff can be used only from now on, and receive times must not run backwards.
      diff.message.recvMs = snapshot.recvMs;
      diff.message.recvNanosInMs = snapshot.recvNanosInMs;
      this.#apply(diff);
    }
    return true;
  }

  #apply(diff: Diff): void {
    if (this.reached === undefined) return this.#hold(diff);
    const verdict = judge(this.reached, this.#isJoining, diff);
    if (verdict === "skip") return this.#skip(diff);
    if (verdict === "gap") {
      const ids = { firstMissingId: BigInt(this.reached + 1), lastMissingId: BigInt(lastMissingId(diff)) };
      this.#break({ cause: "lost-diff", ...ids.lastMissingId >= ids.firstMissingId && ids });
      return this.#hold(diff);
    }
    this.reached = diff.last;
    this.#isJoining = false;
    // The recorder completes a queued message in place, so a refresh keeps a copy.
    if (this.#isRefreshing || this.#isAuditing) {
      this.#hold({ ...diff, message: structuredClone(diff.message) });
    }
    this.#publish(diff.message, diff.sent);
    if (this.#ahead === undefined) return;
    if (diff.last >= this.#ahead.venueSeq!) this.#compare(this.#ahead, diff.message);
    else if (this.#isPastSnapshot(diff)) {
      this.#ahead = undefined;
      this.cancelAudit();
    }
  }

  #skip(diff: Diff): void {
    this.#skippedAtMs = this.#output.timeline.clock.elapsed();
    if (!this.#isJoining || !this.#isPastSnapshot(diff)) return;
    const detail = `the snapshot has the id ${this.reached}, and the diffs have come to ${diff.last}`;
    this.#break({ cause: "unjoined-snapshot", since: this.auditedAt, detail });
    this.needsJoinFirst = true;
    this.#hold(diff);
  }

  /** A socket that lags delivers old diffs for a long time, and a capture that is played fast delivers new ones at once. */
  #isPastSnapshot({ sent }: Diff): boolean {
    const { elapsedMs, venueMs = -Infinity } = this.#snapshotAt;
    return this.#output.timeline.clock.elapsed() - elapsedMs > JOIN_MS &&
      (sent.venueMs ?? Infinity) - venueMs > JOIN_MS;
  }

  #publish(message: Message, sent: SendTime): void {
    this.#output.publish(message, this.#inspect);
    if (this.isLive) this.#output.prove("book", sent);
  }

  /** There is no checksum, so between audits a crossed book is the only sign of one that has gone wrong. */
  readonly #inspect = (): void => {
    if (this.#output.book.isCrossed) this.#break({ cause: "crossed-book" });
    else if (!this.#isJoining) this.#watchEdges();
  };

  #break(facts: Omit<GapStart, "stream">): void {
    this.reset();
    this.#output.openGap({ stream: "book", ...facts });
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

  #edgesOf({ changes, priceScale }: Message): Edges {
    const prices = [BID, ASK].map((side) => {
      const levels = changes.filter((level) => level.side === side);
      return levels.length >= this.#limit ? levels.at(-1)!.price : undefined;
    });
    return { prices, scale: priceScale };
  }

  #watchEdges(): void {
    const { book } = this.#output;
    const margin = Math.floor(this.#limit * EDGE_SHARE);
    for (let side = BID; side <= ASK; side++) {
      const edge = edgeOf(this.#edges, side, book);
      const ladder = book.sides[side];
      if (edge === undefined || (ladder.depth > margin && !ladder.isBetter(edge, ladder.priceAt(margin)))) {
        continue;
      }
      this.#isRefreshing = true;
      if (ladder.depth > 0 && !ladder.isBetter(edge, ladder.priceAt(0))) continue;
      this.#output.openGap({ stream: "book", cause: "depth-exhausted" });
    }
  }

  /**
   * Brings a later snapshot up to the live book with the diffs since, and compares the two. Where they
   * agree, the snapshot adds the levels that only it knows. Where they differ, it replaces the book.
   */
  #compare(snapshot: Message, latest: Message): void {
    const output = this.#output;
    const { book } = output;
    const fresh = new Levels();
    const id = Number(snapshot.venueSeq);
    const edges = this.#edgesOf(snapshot);
    fresh.applyMessage(snapshot);
    for (const diff of this.#takeHeld()) if (diff.last > id) fresh.applyMessage(diff.message);
    fresh.widen(book);
    book.widen(fresh);
    const hasPassed = agreeWithin(book, fresh, [this.#edges, edges]);
    if (hasPassed) {
      for (const { side, price, size } of book.snapshot()) {
        if (fresh.sides[side].isBetter(edgeOf(edges, side, book) ?? price, price)) {
          fresh.sides[side].set(price, size);
        }
      }
    } else {
      const detail = "the book differed from a fresh snapshot";
      output.openGap({ stream: "book", cause: "audit-failed", since: this.auditedAt, detail });
    }
    const { last } = output.evidence.book;
    this.#edges = edges;
    this.#ahead = undefined;
    this.#isRefreshing = this.#isAuditing = false;
    this.auditedAt = last;
    const { priceScale, sizeScale } = fresh;
    const receivedMs = latest.recvMs + latest.recvNanosInMs / 1e6;
    const current = output.message("snapshot", this.reached!, fresh.snapshot(), receivedMs, last?.venueMs);
    output.publishWholeBook({ ...current, recvNanosInMs: latest.recvNanosInMs, priceScale, sizeScale });
    output.noteAudit(hasPassed);
  }
}
