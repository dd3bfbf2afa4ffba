import { CUT_OFF, NOT_IMPORTED } from "../../core/added_coverage.ts";
import { concerns, type Coverage, spanOfGap } from "../../core/coverage.ts";
import { type Exact, shortest } from "../../core/decimal.ts";
import type { Gap } from "../../core/events.ts";
import { type Incoming, placeInGap } from "../../core/incoming.ts";
import type { Row, RowIterator } from "../../core/row.ts";
import { later, Spans } from "../../core/spans.ts";
import { joinNs, msOf } from "../../core/time.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { type RowsInTime, rowsInTime } from "../read/timed_rows.ts";

/** Two sources, or the order of ids and that of time, may disagree about a trade's place by this much. */
const WINDOW_MS = 10_000;

/** What identifies a stored trade. */
interface Known {
  readonly key: string | Exact;
  readonly content: string;
  readonly ms: number;
  isMatched: boolean;
}

function knownOf(row: Row): Known {
  const content = `${shortest(row.price, row.priceScale)} ${shortest(row.size, row.sizeScale)} ${row.side}`;
  return {
    key: row.tradeId ?? row.venueSeq ?? `at ${row.exchangeMs}`,
    content,
    ms: row.exchangeMs,
    isMatched: false,
  };
}

/** Passes on the incoming trades that the store lacks, and finds out whether the two can be the same market's. */
export class NewTrades implements RowIterator {
  /** Those that the store has already. */
  known = 0;
  /** The ids of those that it has otherwise. The stored ones stay. */
  readonly disputed: (string | Exact)[] = [];
  readonly #incoming: RowIterator;
  readonly #stored: RowsInTime;
  readonly #hasUniqueIds: boolean;
  /** Where each side says that it has every trade. */
  readonly #whole = { incoming: new Spans(), stored: new Spans() };
  readonly #gaps: Gap[];
  readonly #byKey = new Map<string | Exact, Known[]>();
  #window: Known[] = [];
  #oldest = 0;
  #head: Row | undefined;
  #contradictions = 0;
  #firstContradictionMs = Infinity;

  constructor(folder: SymbolFolder, coverage: Coverage, incoming: Incoming) {
    const [from, to] = incoming.extents.trades!;
    const marginNs = BigInt(WINDOW_MS) * 1_000_000n;
    const spans = incoming.spans.filter(({ stream }) => stream === "trades");
    this.#incoming = incoming.rows("trades");
    this.#hasUniqueIds = spans.some(({ ids }) => ids);
    for (const span of spans) this.#whole.incoming.add([span.from.exchange, span.to.exchange]);
    for (const { evidence, fromNs, toNs } of coverage.spans("trades", "exchange")) {
      if (evidence !== "assumed") this.#whole.stored.add([fromNs, toNs]);
    }
    this.#gaps = coverage.gaps.filter((gap) =>
      concerns(gap, "trades") && ![NOT_IMPORTED, CUT_OFF].includes(gap.cause)
    )
      .sort((a, b) => Number(spanOfGap(b, "exchange")[0] - spanOfGap(a, "exchange")[0]));
    const range = { fromNs: later(0n, from.exchange - marginNs), toNs: to.exchange + marginNs };
    this.#stored = rowsInTime(folder, { ...range, timeBase: "exchange", streams: ["trades"] });
    this.#stored.refresh();
    this.#head = this.#stored.next();
  }

  /** If the two are not the same trades, the time at which that first shows. Ask when all have been read. */
  get conflictMs(): number | undefined {
    return this.#contradictions > this.known ? this.#firstContradictionMs : undefined;
  }

  next(): Row | undefined {
    for (let row; (row = this.#incoming.next());) {
      this.#moveTo(row.exchangeMs);
      const own = knownOf(row);
      const same = this.#byKey.get(own.key)?.filter(({ ms, isMatched }) =>
        !isMatched && Math.abs(ms - own.ms) <= 1
      ) ??
        [];
      const match = same.find(({ content }) => content === own.content);
      if (match) [match.isMatched, this.known] = [true, this.known + 1];
      else if (same.length > 0 && this.#hasUniqueIds) {
        same[0].isMatched = true;
        this.disputed.push(own.key);
      } else return this.#placed(row);
    }
    this.#moveTo(Infinity);
  }

  close(): void {
    this.#stored.close();
    this.#incoming.close?.();
  }

  #placed(row: Row): Row {
    this.#judge("stored", row.exchangeMs);
    const [ns, gaps] = [joinNs(row.exchangeMs, 0), this.#gaps];
    while (gaps.length > 0 && spanOfGap(gaps.at(-1)!, "exchange")[1] < ns) gaps.pop();
    const gap = gaps.at(-1);
    if (!gap || msOf(spanOfGap(gap, "exchange")[0]) > row.exchangeMs) return row;
    // An id far from the missing ones is of another kind.
    if (
      gap.firstMissingId !== undefined &&
      !gaps.some((each) => each.firstMissingId! <= row.venueSeq! && row.venueSeq! <= each.lastMissingId!)
    ) {
      this.#contradict(row.exchangeMs);
    }
    const hasOwnReceiveTime = row.recvMs !== row.exchangeMs || row.recvNanosInMs !== row.exchangeNanosInMs;
    if (hasOwnReceiveTime) row.isFilled = true;
    else placeInGap(row, gap);
    return row;
  }

  /** Notes a trade that one side lacks, though it claims that time. The very ends of a claim may be shared. */
  #judge(lacking: "incoming" | "stored", ms: number): void {
    if (this.#whole[lacking].holds([joinNs(ms, 0) - 1n, joinNs(ms + 1, 0)])) this.#contradict(ms);
  }

  #contradict(ms: number): void {
    this.#contradictions++;
    this.#firstContradictionMs = Math.min(this.#firstContradictionMs, ms);
  }

  #moveTo(ms: number): void {
    for (; this.#head && this.#head.exchangeMs <= ms + WINDOW_MS; this.#head = this.#stored.next()) {
      const known = knownOf(this.#head);
      this.#window.push(known);
      this.#byKey.get(known.key)?.push(known) ?? this.#byKey.set(known.key, [known]);
      this.#forgetBefore(Math.min(ms, known.ms) - WINDOW_MS);
    }
    this.#forgetBefore(ms - WINDOW_MS);
  }

  #forgetBefore(ms: number): void {
    for (let known; (known = this.#window[this.#oldest]) && known.ms < ms; this.#oldest++) {
      if (!known.isMatched) this.#judge("incoming", known.ms);
      const same = this.#byKey.get(known.key)!;
      if (same.length === 1) this.#byKey.delete(known.key);
      else same.shift();
    }
    if (this.#oldest > 4096 && this.#oldest > this.#window.length / 2) {
      [this.#window, this.#oldest] = [this.#window.slice(this.#oldest), 0];
    }
  }
}
