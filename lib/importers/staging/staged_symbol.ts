import { CUT_OFF } from "../../core/added_coverage.ts";
import { loadChange, loadMessage } from "../../core/convert.ts";
import {
  concerns,
  earliest,
  type Evidence,
  gapEndedAt,
  gapStartingAt,
  latest,
  momentOf,
  spanOfGap,
} from "../../core/coverage.ts";
import { type Gap, type StreamName, STREAMS, type SymbolId } from "../../core/events.ts";
import {
  type AddedSpan,
  boundsOfGap,
  claimOutside,
  ExtentFinder,
  gapBetween,
  type Incoming,
} from "../../core/incoming.ts";
import { change, type Message } from "../../core/message.ts";
import { BID, Row } from "../../core/row.ts";
import { earlier, Spans } from "../../core/spans.ts";
import type { Times } from "../../core/time.ts";
import { RowList } from "../../host/row_list.ts";
import type { Spool } from "../../host/spool.ts";
import type { Intake, SymbolFacts, SymbolIntake } from "../importer.ts";
import { StagedTrades } from "./staged_trades.ts";
import { missingBetween, type Run } from "./trade_runs.ts";

/** Beyond this many gaps, each further one lengthens the last. */
const MOST_GAPS = 10_000;

/** What one file has of one symbol, waiting on the disk until all of the file is known to be sound. */
export class StagedSymbol implements SymbolIntake {
  readonly id: SymbolId;
  readonly #facts: SymbolFacts;
  readonly #intake: Intake;
  readonly #trades: StagedTrades;
  readonly #book: RowList;
  readonly #bookTimes = new ExtentFinder();
  readonly #reach = { book: new ExtentFinder(), trades: new ExtentFinder() };
  readonly #evidence: Record<StreamName, Evidence> = { book: "assumed", trades: "assumed" };
  readonly #gaps: Gap[] = [];
  readonly #row: Row;

  constructor(id: SymbolId, facts: SymbolFacts, spool: Spool, intake: Intake) {
    this.id = id;
    this.#facts = facts;
    this.#intake = intake;
    this.#book = new RowList(spool, id);
    this.#trades = new StagedTrades(id, facts, () => new RowList(spool, id), intake);
    this.#row = new Row(id);
  }

  get bookRows(): number {
    return this.#book.count;
  }

  /** How many levels of each side the book is sure to have. One that starts without a snapshot has none. */
  get bookLevels(): number {
    return this.#gaps.some(({ cause }) => cause === "partial-book") ? 0 : this.#facts.bookLevels ?? Infinity;
  }

  trade(row: Row): void {
    this.#trades.add(row);
  }

  book(message: Message): void {
    if (!this.#intake.wants("book") || (message.changes.length === 0 && message.kind === "diff")) return;
    // An empty snapshot needs a row too. The book that applies it drops this removal.
    const changes = message.changes.length > 0 ? message.changes : [change(BID, 0, 0)];
    const row = loadMessage(this.#row, message);
    row.venueSeq = message.venueSeq;
    for (let i = 0; i < changes.length; i++) this.#book.add(loadChange(row, changes, i));
    this.#bookTimes.add(message);
  }

  gap(facts: Omit<Gap, keyof SymbolId>): void {
    const gap = { ...facts, ...this.id };
    if (this.#gaps.length < MOST_GAPS) return void this.#gaps.push(gap);
    const last = this.#gaps.pop()!;
    const { cause, toNs, toExchangeNs } = gap;
    const stream = last.stream === gap.stream ? gap.stream : "both";
    this.#gaps.push({
      ...this.id,
      ...gapStartingAt(boundsOfGap(last)[0]),
      stream,
      cause,
      toNs,
      toExchangeNs,
    });
  }

  reach(stream: StreamName, times: Times, evidence?: Evidence): void {
    this.#reach[stream].add(times);
    if (evidence) this.#evidence[stream] = evidence;
  }

  /** Call when the file has been read. Undefined if it had nothing of this symbol. */
  async finish(name: string): Promise<Incoming | undefined> {
    const [trades, book] = [this.#trades, this.#book];
    await trades.finish();
    const extents = { book: this.#bookTimes.extent, trades: trades.times.extent };
    const reaches = STREAMS.map((stream) => [...extents[stream] ?? [], ...this.#reach[stream].extent ?? []]);
    if (reaches.flat().length === 0) return undefined;
    const last = latest(reaches.flat());
    // The last event lies within a gap that never ended.
    const end = momentOf((base) => last[base] + 1n);
    const stated = this.#gaps.map((gap) => gap.toNs === undefined ? gapEndedAt(gap, end) : gap);
    const runs = trades.runs.all;
    const spans = STREAMS.flatMap((stream, i): AddedSpan[] => {
      if (reaches[i].length === 0) return [];
      const claim = {
        stream,
        evidence: this.#evidence[stream],
        from: earliest(reaches[i]),
        to: latest(reaches[i]),
      };
      if (stream === "trades" && runs.length > 0) {
        return runs.map((run) => ({ stream, evidence: "ids", ...run }));
      }
      // What is proved lifts the gaps that it reaches into, so it must not reach into its own.
      if (claim.evidence === "ids") return claimOutside(claim, stated);
      // Any data lifts a cut-off gap, so this file's own stays out of it.
      const parts = claimOutside(claim, stated.filter(({ cause }) => cause === CUT_OFF));
      return parts.map((part, at) => ({
        ...part,
        firstDay: at === 0 ? this.#facts.days?.[0] : undefined,
        lastDay: at === parts.length - 1 ? this.#facts.days?.[1] : undefined,
      }));
    });
    return {
      id: this.id,
      name,
      extents,
      spans,
      gaps: [...stated, ...this.#gapsBetween(runs, stated)],
      rows: (stream) => stream === "book" ? book.rows() : trades.rows(),
    };
  }

  #gapsBetween(runs: readonly Run[], stated: readonly Gap[]): Gap[] {
    const known = new Spans();
    for (const gap of stated) if (concerns(gap, "trades")) known.add(spanOfGap(gap, "exchange"));
    return runs.slice(1).flatMap((next, i) => {
      const [{ to }, ids] = [runs[i], missingBetween(runs[i], next)];
      if (known.holds([earlier(to.exchange, next.from.exchange), next.from.exchange])) return [];
      const cause = ids.firstMissingId === undefined ? "ids-restarted" : "skipped-trade-id";
      return gapBetween(to, next.from, { ...this.id, stream: "trades", cause, ...ids });
    });
  }
}
