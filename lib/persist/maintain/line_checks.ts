import { isSameBook, Levels } from "../../book/levels.ts";
import { concerns } from "../../core/coverage.ts";
import { add, type Exact, subtract } from "../../core/decimal.ts";
import type { Gap } from "../../core/events.ts";
import { MAX_LEVEL } from "../../core/limits.ts";
import type { Row } from "../../core/row.ts";
import type { HeldAddition } from "../read/additions.ts";
import { isLoss } from "../read/loss.ts";

/** What is wrong with a line, and what that casts doubt on: both streams, a trade, the book, or the book of the segment before. */
export interface Fault {
  readonly kind: "order" | "trade" | "book" | "opening";
  readonly why: string;
}

const OPENS_OTHERWISE = "the segment does not start with the book that the one before it ends with";

/**
 * The rules that a symbol's rows obey, given in merged order. Lines with a `venue_seq` were numbered
 * and ranked by the recorder, so more is known of them than of lines that were stored as given.
 */
export class LineChecks {
  book = new Levels();
  /** Whole messages after which the best bid was at or above the best ask. */
  crossedStates = 0;
  /** Lines stored as given whose number is below the one before. */
  unsortedLines = 0;
  /** Holes in the numbers that a crash explains, and that no recording has stored as a gap yet. */
  lostInCrash = 0;
  readonly #gaps: readonly Gap[];
  /** A book that is proved by ids takes whole diffs of a continuous market, so a crossed one is wrong. */
  readonly #isNeverCrossed: boolean;
  readonly #durableSeq: Exact;
  readonly #additions: readonly HeldAddition[];
  #lastRecorded: Exact | undefined;
  readonly #lastSeq: Exact[] = [-1, -1];
  #unfinishedSeq: Exact | undefined;
  /** The book before the segment's opening lines, which they must equal. */
  #closingBook: Levels | undefined;

  /** `durableSeq` is given after a crash: lines beyond it may have been lost from one stream only. */
  constructor(
    gaps: readonly Gap[],
    isNeverCrossed: boolean,
    durableSeq: Exact = Infinity,
    additions: readonly HeldAddition[] = [],
  ) {
    this.#additions = additions;
    this.#gaps = gaps;
    this.#isNeverCrossed = isNeverCrossed;
    this.#durableSeq = durableSeq;
  }

  /** `isContinuous` says that the segment before was read to its end. */
  startSegment(isContinuous: boolean): void {
    this.#closingBook = isContinuous ? this.book : undefined;
    this.book = new Levels();
    if (!isContinuous) this.#lastRecorded = this.#unfinishedSeq = undefined;
  }

  /** Says what is wrong with the row, if anything. */
  check(row: Row): Fault | undefined {
    const continues = !row.isTrade && this.#unfinishedSeq === row.seq;
    const orderFault = continues || row.opening ? undefined : this.#checkOrder(row);
    const bookFault = row.isTrade ? undefined : this.#checkBook(row, continues);
    const why = orderFault ?? (row.size < 0 ? "its size is negative" : bookFault);
    if (why === undefined) return undefined;
    const kind = orderFault ? "order" : row.isTrade ? "trade" : why === OPENS_OTHERWISE ? "opening" : "book";
    const isInLoss = this.#gaps.some((gap) =>
      isLoss(gap) && (kind === "order" || concerns(gap, row.isTrade ? "trades" : "book")) &&
      gap.afterSequence! <= row.seq &&
      (gap.untilSequence === undefined || gap.untilSequence + 1n >= row.seq)
    );
    return isInLoss ? undefined : { kind, why };
  }

  #checkOrder(row: Row): string | undefined {
    const isRecorded = row.venueSeq !== undefined;
    if (!isRecorded && row.seq < this.#lastSeq[+row.isTrade]) this.unsortedLines++;
    this.#lastSeq[+row.isTrade] = row.seq;
    const previous = this.#lastRecorded;
    if (!isRecorded) return void (this.#lastRecorded = undefined);
    if (previous !== undefined && row.seq <= previous) {
      return `seq ${row.seq} is out of order or repeated, after seq ${previous}`;
    }
    this.#lastRecorded = row.seq;
    if (previous === undefined || row.seq === add(previous, 1)) return undefined;
    const lastMissing = subtract(row.seq, 1);
    const isStated = this.#gaps.some((gap) =>
      (gap.afterSequence ?? Infinity) <= previous && (gap.untilSequence ?? Infinity) >= lastMissing
    );
    if (isStated || this.#additionOf(lastMissing)?.wasCut) return undefined;
    if (previous >= this.#durableSeq) return void this.lostInCrash++;
    return `seq ${add(previous, 1)} to ${lastMissing} are missing before it, and no gap says so`;
  }

  #checkBook(row: Row, continues: boolean): string | undefined {
    const unfinished = continues ? undefined : this.#unfinishedSeq;
    this.#unfinishedSeq = row.more ? row.seq : undefined;
    const rank = Math.min(this.book.applyRow(row), MAX_LEVEL);
    if (unfinished !== undefined) return `the message with seq ${unfinished} before it lacks its last levels`;
    if (this.#closingBook && !(row.opening && row.more)) {
      const closing = this.#closingBook;
      this.#closingBook = undefined;
      if (!isSameBook(closing, row.opening ? this.book : new Levels())) {
        return OPENS_OTHERWISE;
      }
    }
    const isMisranked = row.venueSeq !== undefined && rank !== row.level;
    if (!isMisranked && (row.more || row.opening || !this.book.isCrossed)) return undefined;
    const isInGap = this.#gaps.some((gap) =>
      (gap.afterSequence ?? Infinity) < row.seq && (gap.untilSequence ?? Infinity) >= row.seq
    );
    if (isInGap) return undefined;
    if (isMisranked) {
      return `it says level ${row.level}, but the lines before it put its price at level ${rank}`;
    }
    this.crossedStates++;
    return this.#isNeverCrossed && !this.#additionOf(row.seq) ? "it leaves the book crossed" : undefined;
  }

  #additionOf(seq: Exact): HeldAddition | undefined {
    return this.#additions.find(({ afterSeq, untilSeq }) => afterSeq < seq && seq <= untilSeq);
  }
}
