import { spanOfGap } from "../../core/coverage.ts";
import { type Exact, exact } from "../../core/decimal.ts";
import type { Gap } from "../../core/events.ts";
import type { Row } from "../../core/row.ts";
import { Instant } from "../../core/time.ts";
import type { Block } from "../index/blocks.ts";
import type { SeqRange } from "./additions.ts";
import { EVERY_SEQ } from "./book_at.ts";
import type { ReadRange, RowQuery } from "./symbol_rows.ts";

/** Which rows, blocks and gaps a query is about. */
export class Bounds {
  readonly fromSeq: Exact;
  readonly toSeq: Exact;
  readonly from: Instant | undefined;
  readonly to: Instant | undefined;
  readonly #range: ReadRange;
  readonly #only: readonly SeqRange[] | undefined;

  constructor(range: RowQuery) {
    this.#only = range.only;
    const { fromSequence, toSequence, fromNs, toNs, timeBase = "receive" } = this.#range = range;
    this.fromSeq = fromSequence === undefined ? 0 : exact(BigInt(fromSequence));
    this.toSeq = toSequence === undefined ? Infinity : exact(BigInt(toSequence));
    this.from = fromNs === undefined ? undefined : new Instant(fromNs, timeBase);
    this.to = toNs === undefined ? undefined : new Instant(toNs, timeBase);
  }

  isPast(row: Row): boolean {
    return row.seq > this.toSeq || (this.to !== undefined && this.to.offsetOf(row) > 0);
  }

  holds(row: Row): boolean {
    return row.seq >= this.fromSeq && !this.isPast(row) &&
      (this.from === undefined || this.from.offsetOf(row) >= 0) &&
      this.#rangeEndingFrom(row.seq)[0] < row.seq;
  }

  precedes(block: Block): boolean {
    return block.seqMin > this.toSeq ||
      block.firstMs(this.#range.timeBase ?? "receive") > (this.to?.ms ?? Infinity);
  }

  touches(block: Block): boolean {
    return !block.isEmpty && !this.precedes(block) && block.seqMax >= this.fromSeq &&
      block.lastMs(this.#range.timeBase ?? "receive") >= (this.from?.ms ?? 0) &&
      this.#rangeEndingFrom(block.seqMin)[0] < block.seqMax;
  }

  covers(block: Block): boolean {
    const base = this.#range.timeBase ?? "receive";
    const [after, until] = this.#rangeEndingFrom(block.seqMin);
    return after < block.seqMin && block.seqMax <= until && block.seqMin >= this.fromSeq &&
      block.seqMax <= this.toSeq &&
      block.firstMs(base) > (this.from?.ms ?? -1) && block.lastMs(base) < (this.to?.ms ?? Infinity);
  }

  touchesGap(gap: Gap): boolean {
    const { afterSequence = 0n, untilSequence } = gap;
    const [fromNs, toNs] = spanOfGap(gap, this.#range.timeBase ?? "receive");
    return fromNs <= (this.#range.toNs ?? fromNs) && toNs >= (this.#range.fromNs ?? 0n) &&
      afterSequence < this.toSeq && (untilSequence === undefined || untilSequence + 1n >= this.fromSeq);
  }

  /** The first of the query's ranges that ends at `seq` or later. */
  #rangeEndingFrom(seq: Exact): SeqRange {
    const ranges = this.#only;
    if (ranges === undefined) return EVERY_SEQ;
    let [low, high] = [0, ranges.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (ranges[middle][1] < seq) low = middle + 1;
      else high = middle;
    }
    return ranges[low] ?? [Infinity, Infinity];
  }
}
