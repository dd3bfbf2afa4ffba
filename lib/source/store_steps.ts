import { Levels } from "../book/levels.ts";
import { concerns, spanOfGap } from "../core/coverage.ts";
import type { Gap } from "../core/events.ts";
import type { Cursor } from "../core/row.ts";
import { Instant, type TimeBase, timesOf, U64_END } from "../core/time.ts";
import {
  additionsOf,
  bookAt,
  readCoverage,
  ReplayCursor,
  type SymbolFolder,
  withView,
} from "../persist/internal.ts";
import { type BookStep, NO_CHANGE } from "./book_steps.ts";
import type { StepQuery } from "./source_reader.ts";

/** The reading goes this far past a range, to meet its first later message even if the clock has stepped back. */
const OVERRUN_NS = 3_600_000_000_000n;

/**
 * A stored symbol's book after each message. As in `book --at`, a time stands for the place before the first
 * later message, so that no message is left out between two others.
 */
export class StoreSteps implements Cursor<BookStep> {
  readonly #rows: ReplayCursor;
  readonly #step: BookStep;
  readonly #until: Instant | undefined;
  /** Whether the book from before the range has yet to be given. */
  #hasOpening: boolean;
  readonly #onProgress: StepQuery["onProgress"];
  #rowsRead = 0;
  #isInMessage = false;
  #isPast = false;

  constructor(folder: SymbolFolder, query: StepQuery, timeBase: TimeBase) {
    const { fromNs = 0n, toNs, withTrades, onWarning } = query;
    const { book, last, hasLateBooks } = withView(folder, (view) => ({
      ...fromNs > 0n ? bookAt(view, fromNs - 1n, timeBase) : { book: new Levels(), last: undefined },
      hasLateBooks: additionsOf(view).some(({ isLate, extents }) => isLate && extents.book),
    }));
    const onGap = query.onGap && ((gap: Gap): void => {
      const [from, to] = spanOfGap(gap, timeBase);
      if (to >= fromNs && from <= (toNs ?? U64_END) && (withTrades || concerns(gap, "book"))) {
        query.onGap!(gap);
      }
    });
    this.#rows = new ReplayCursor([folder], {
      // Setting the levels of the book's last number once more does no harm.
      ...last && !hasLateBooks && !withTrades ? { fromSequence: last.seq } : { fromNs: query.fromNs },
      toNs: toNs === undefined ? undefined : toNs + OVERRUN_NS,
      streams: withTrades ? undefined : ["book"],
      timeBase,
      onGap,
      onWarning,
    });
    this.#until = toNs === undefined ? undefined : new Instant(toNs, timeBase);
    this.#onProgress = query.onProgress;
    this.#hasOpening = last !== undefined;
    this.#step = {
      id: folder.id,
      book,
      scale: book,
      times: timesOf(last?.exchangeNs ?? 0n, last?.recvNs ?? 0n),
      rawTimes: undefined,
      rank: 0,
      isRecovery: false,
      coverage: readCoverage(folder),
    };
  }

  async fill(): Promise<boolean> {
    this.#onProgress?.(this.#rowsRead, undefined);
    return this.#hasOpening || (!this.#isPast && await this.#rows.fill());
  }

  next(): BookStep | undefined {
    const step = this.#step;
    if (this.#hasOpening) return this.#hasOpening = false, step;
    for (let row; !this.#isPast && (row = this.#rows.next());) {
      if (!this.#isInMessage) {
        this.#isPast = this.#until !== undefined && this.#until.offsetOf(row) > 0;
        if (this.#isPast) break;
        step.rank = NO_CHANGE;
      }
      this.#rowsRead++;
      if (!row.isTrade) step.rank = Math.min(step.rank, step.book.applyRow(row));
      this.#isInMessage = row.more;
      if (row.more) continue;
      step.times = row;
      return step;
    }
  }

  close(): void {
    this.#rows.close();
  }
}
