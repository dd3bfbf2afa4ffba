import { isSameBook } from "../../book/levels.ts";
import { yieldToEventLoop } from "../../core/clock.ts";
import { type Coverage, earliest, type Evidence, latest } from "../../core/coverage.ts";
import { type Exact, subtract } from "../../core/decimal.ts";
import { messageOf, OrderflowError, plural } from "../../core/errors.ts";
import { type Gap, type StreamName, STREAMS, type SymbolId } from "../../core/events.ts";
import { joinNs, type TimeBase } from "../../core/time.ts";
import { readGaps } from "../format/gap_log.ts";
import { Block, encodeBlock, totalOf } from "../index/blocks.ts";
import { type Period, readPeriods } from "../format/evidence_log.ts";
import { wasCheckedByFirstRelease } from "../format/first_release.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { unlessDamaged } from "../persist_error.ts";
import { additionsOf, extentOfStream } from "../read/additions.ts";
import { lastRemovedPosition, lastSeqOf } from "../read/ends.ts";
import { findHoles } from "../read/holes.ts";
import { type Landmark, landmarkOf, Neighbours } from "../read/neighbours.ts";
import { type Fault, LineChecks } from "./line_checks.ts";
import { type LineCursor, lineNumberAt } from "../read/line_cursor.ts";
import { readCoverage } from "../read/read_coverage.ts";
import type { StoreSegment } from "../read/segment.ts";
import { SymbolView, withView } from "../read/symbol_view.ts";
import { damageGap } from "./salvage.ts";

/** How much of one stream is covered. */
export interface StreamCoverage {
  /** The stream. */
  readonly stream: StreamName;
  /** The share of the symbol's span, from 0 to 1. */
  readonly coverage: number;
  /** What that rests on; empty if the stream never had any evidence. */
  readonly evidence: readonly Evidence[];
}

/** What `verify` found in one symbol. */
export interface VerifyReport extends SymbolId {
  /** The events that were read. */
  readonly events: number;
  /** The first receive time in Unix nanoseconds; absent if no line has one. */
  readonly firstNs?: bigint;
  /** The last receive time. */
  readonly lastNs?: bigint;
  /** The share of the symbol's span, from 0 to 1, in which every stream is covered. */
  readonly coverage: number;
  /** The same for each stream that the symbol has, or that was to be recorded. */
  readonly streams: readonly StreamCoverage[];
  /** How often the recorder compared the book with a fresh snapshot. */
  readonly audits: number;
  /** How often the two differed. Each such audit is a gap too. */
  readonly failedAudits: number;
  /** Every gap. */
  readonly gaps: readonly Gap[];
  /** What is wrong, each with its place. The store is sound when this is empty. */
  readonly damage: readonly string[];
  /** Whole messages that left the book crossed, as happens in an auction. */
  readonly crossedStates: number;
  /** What is worth knowing but is no damage. */
  readonly notes: readonly string[];
}

const SHOWN_FAULTS = 20;
const REPAIR = "run `orderflow verify --repair`";

/** Compares a stream's index with the lines as they go by. */
class IndexCheck {
  readonly #segment: StoreSegment;
  readonly #stream: StreamName;
  readonly #ahead: Block[];
  readonly #seen: Block[] = [];
  #current = new Block();
  isSound = true;

  constructor(segment: StoreSegment, stream: StreamName) {
    this.#segment = segment;
    this.#stream = stream;
    this.#ahead = segment.blocks(stream).toReversed();
  }

  note(lines: LineCursor, checks: LineChecks): void {
    this.#current.note(lines.row, 1);
    const stored = this.#ahead.at(-1);
    if (!stored || lines.lineEnd < stored.end) return;
    const checkpoint = this.#segment.checkpoint(stored);
    this.isSound &&= this.#agrees(this.#current, stored) &&
      (!checkpoint || isSameBook(checkpoint, checks.book));
    this.#seen.push(this.#current);
    this.#ahead.pop();
    this.#current = new Block();
  }

  finish(): boolean {
    const summary = this.#segment.summary(this.#stream);
    return this.isSound && (!summary || this.#agrees(totalOf([...this.#seen, this.#current]), summary));
  }

  #agrees(actual: Block, stored: Block): boolean {
    // Sums of floats depend on where blocks were cut, and are only drawn.
    const { start, end, mark, checkpoint, bought, sold } = stored;
    const whole = Object.assign(new Block(), actual, { start, end, mark, checkpoint, bought, sold });
    return encodeBlock(this.#stream, whole).join() === encodeBlock(this.#stream, stored).join();
  }
}

class Verifier {
  readonly damage: string[] = [];
  faults = 0;
  /** The first wrong line of each kind in a segment, and every hole in its numbers. */
  readonly wrongLines: { segment: StoreSegment; kind: Fault["kind"]; line: Landmark; afterSeq: Exact }[] = [];
  #lastSeq: Exact = 0;
  events = 0;
  firstNs: bigint | undefined;
  lastNs: bigint | undefined;

  /** Finding a line's number reads the file up to it, so messages are made only while they are shown. */
  report(message: () => string): void {
    if (this.faults++ < SHOWN_FAULTS) this.damage.push(message());
  }

  async readSegment(
    segment: StoreSegment,
    checks: LineChecks,
    onRead: (bytes: number) => void,
  ): Promise<void> {
    const indexes = STREAMS.map((stream) => new IndexCheck(segment, stream));
    const cursors = STREAMS.map((stream) => segment.lines(stream));
    for (const lines of cursors) lines.onBadLine = (error) => this.report(() => error().message);
    const hasRow = cursors.map((lines) => lines.advance());
    let [lastMs, lastNanosInMs] = [0, 0];
    for (let count = 1; hasRow[0] || hasRow[1]; count++) {
      const next = hasRow[0] && (!hasRow[1] || cursors[0].row.seq <= cursors[1].row.seq) ? 0 : 1;
      const lines = cursors[next];
      const { row } = lines;
      const fault = checks.check(row);
      if (fault) {
        const file = segment.piece(STREAMS[next]).file();
        this.report(() =>
          `Line ${
            lineNumberAt(file, lines.lineStart)
          } of "${file.path}" is wrong: ${fault.why}. To count it as a gap, ${REPAIR}.`
        );
        const isKnown = fault.kind === "book" && this.wrongLines.at(-1)?.segment === segment;
        if (!isKnown) {
          this.wrongLines.push({ segment, kind: fault.kind, line: landmarkOf(row), afterSeq: this.#lastSeq });
        }
      }
      if (!row.opening && !row.more) this.#lastSeq = row.seq;
      indexes[next].note(lines, checks);
      if (!row.opening) this.events++;
      // A restated book has the time of its last change, and a trade may have come since.
      if (row.recvMs > 0 && !(row.opening && this.lastNs !== undefined)) {
        this.firstNs ??= joinNs(row.recvMs, row.recvNanosInMs);
        lastMs = row.recvMs;
        lastNanosInMs = row.recvNanosInMs;
      }
      hasRow[next] = lines.advance();
      if (count % 65_536 !== 0) continue;
      onRead(cursors[0].lineStart + cursors[1].lineStart);
      await yieldToEventLoop();
    }
    if (lastMs > 0) this.lastNs = joinNs(lastMs, lastNanosInMs);
    for (const [i, stream] of STREAMS.entries()) {
      const isWhole = segment.open || (segment.file(stream)?.size() ?? 0) === segment.end(stream);
      if (indexes[i].finish() && isWhole) continue;
      const { path } = segment.piece(stream).file();
      this.report(() =>
        `"${path}" does not match its index, so one was changed; if the lines are right, ${REPAIR}.`
      );
    }
  }
}

function notesOn(view: SymbolView, checks: LineChecks): string[] {
  const lacksIndex = (segment: StoreSegment): boolean =>
    segment.open ? segment.end("book") - segment.indexed("book").end > 16 << 20 : !segment.summary("book");
  const unindexed = view.segments.filter(lacksIndex).length;
  return [
    ...view.tornTails(),
    ...STREAMS.filter((stream) => view.openSegment.open![stream]?.isLeftOver).map((stream) =>
      `${stream}.jsonl is left over from an earlier segment, as a backup may leave it, and is not read.`
    ),
    view.removedUpTo > 0 && `Retention has removed the first ${plural(view.removedUpTo, "segment")}.`,
    unindexed > 0 &&
    `The index is missing for ${plural(unindexed, "segment")}, which slows seeking; ${REPAIR}.`,
    checks.unsortedLines > 0 &&
    `Sequence numbers go back at ${plural(checks.unsortedLines, "line")}; merged reads sort them.`,
    checks.lostInCrash > 0 &&
    `A power loss took ${
      plural(checks.lostInCrash, "run")
    } of the last lines; the next recording stores that as a gap.`,
    checks.crossedStates > 0 && `The book is crossed after ${plural(checks.crossedStates, "message")}.`,
  ].filter((note) => note !== false);
}

/** Reads every line of a symbol, and checks order, segments, index and book. */
export async function verifySymbol(
  folder: SymbolFolder,
  base: TimeBase = "receive",
  onProgress?: (done: number, total: number) => void,
  verifier: Verifier = new Verifier(),
): Promise<VerifyReport> {
  const fail = (error: unknown): void => {
    if (!(error instanceof OrderflowError)) throw error;
    verifier.report(() => messageOf(error));
  };
  let view: SymbolView | undefined;
  let coverage: Coverage | undefined;
  let periods: Period[] = [];
  const notes: string[] = [];
  let crossedStates = 0;
  try {
    view = new SymbolView(folder);
    periods = readPeriods(folder, (why) => notes.length === 0 && notes.push(why));
    coverage = readCoverage(folder, fail);
    const checks = new LineChecks(
      // A gap that has been filled still explains the lines that it lost.
      [...coverage.gaps, ...readGaps(folder, () => {})],
      wasCheckedByFirstRelease(folder.id.venue) ||
        periods.some(({ stream, evidence }) => stream === "book" && evidence === "ids"),
      view.commit?.state === "closed" ? undefined : view.commit?.durableSeq,
      additionsOf(view),
    );
    for (const { missingPath } of findHoles(view, readGaps(folder, () => {}))) {
      if (missingPath) {
        verifier.report(() =>
          `"${missingPath}" is missing. Copy it again, or ${REPAIR} to keep it as a gap.`
        );
      }
    }
    for (const mark of view.marks) {
      try {
        lastRemovedPosition(folder, mark);
      } catch (error) {
        fail(error);
      }
    }
    let isContinuous = false;
    const sizes = view.segments.map((segment) =>
      STREAMS.reduce(
        (sum, stream) => sum + (segment.open ? segment.end(stream) : segment.summary(stream)?.end ?? 0),
        0,
      )
    );
    const total = sizes.reduce((sum, size) => sum + size, 0);
    let done = 0;
    for (const [i, segment] of view.segments.entries()) {
      checks.startSegment(isContinuous && segment.id === view.segments[i - 1].id + 1);
      isContinuous = await verifier.readSegment(segment, checks, (bytes) => onProgress?.(done + bytes, total))
        .then(() => true, (error) => (fail(error), false));
      for (const name of [...STREAMS, "checkpoints"] as const) segment.release(name);
      done += sizes[i];
    }
    crossedStates = checks.crossedStates;
    if (additionsOf(view).some(({ isLate }) => isLate)) {
      const ends = STREAMS.flatMap((stream) => unlessDamaged(() => extentOfStream(view!, stream)) ?? []);
      [verifier.firstNs, verifier.lastNs] = [earliest(ends).receive, latest(ends).receive];
    }
    notes.push(...notesOn(view, checks));
  } catch (error) {
    fail(error);
  } finally {
    view?.close();
  }
  const { events, firstNs, lastNs, damage, faults } = verifier;
  if (faults > SHOWN_FAULTS) damage.push(`There are ${faults - SHOWN_FAULTS} more faults.`);
  return {
    ...folder.id,
    events,
    firstNs,
    lastNs,
    coverage: coverage?.share(base) ?? 0,
    streams: coverage?.streams.map((stream) => ({
      stream,
      coverage: coverage.share(base, [stream]),
      evidence: coverage.evidenceOf(stream),
    })) ?? [],
    audits: periods.reduce((sum, period) => sum + period.audits, 0),
    failedAudits: periods.reduce((sum, period) => sum + period.failedAudits, 0),
    gaps: coverage?.gaps ?? [],
    damage,
    crossedStates,
    notes,
  };
}

/** The gaps that would stand for a symbol's lines which can be read, but cannot be right. */
export async function gapsForWrongLines(folder: SymbolFolder): Promise<Gap[]> {
  const verifier = new Verifier();
  await verifySymbol(folder, "receive", undefined, verifier);
  return withView(folder, (view) => {
    const [book, trades] = STREAMS.map((stream) => new Neighbours(view, stream, "sequence"));
    const withBookGap = new Set<number>();
    return verifier.wrongLines.flatMap(({ segment, kind, line, afterSeq }) => {
      const index = view.segments.findIndex(({ id }) => id === segment.id);
      const gaps: Gap[] = [];
      const detail = `the lines before seq ${line.seq} are incomplete or wrong`;
      // A book that differs from the next segment's opening may have been wrong since its own.
      const bookIndex = kind === "opening" ? index - 1 : index;
      if (kind !== "trade" && !withBookGap.has(bookIndex) && lastSeqOf(view.segments, "book") >= 0) {
        withBookGap.add(bookIndex);
        gaps.push(
          damageGap(
            view,
            bookIndex,
            "book",
            detail,
            kind === "opening" ? undefined : book.around(afterSeq).before,
          ),
        );
      }
      if (kind === "order" || kind === "trade") {
        const { before } = trades.around(afterSeq < line.seq ? afterSeq : subtract(line.seq, 1));
        gaps.push(
          damageGap(
            view,
            index,
            "trades",
            detail,
            before,
            trades.around(kind === "order" ? subtract(line.seq, 1) : line.seq).after,
          ),
        );
      }
      return gaps;
    });
  });
}
