import { yieldToEventLoop } from "../../core/clock.ts";
import { type Claim, earliest, latest, type Moment } from "../../core/coverage.ts";
import type { Exact } from "../../core/decimal.ts";
import { OrderflowError, plural } from "../../core/errors.ts";
import { nameOf, type SymbolId } from "../../core/events.ts";
import { type AddedSpan, ExtentFinder } from "../../core/incoming.ts";
import { Row, type RowIterator } from "../../core/row.ts";
import { later, Spans } from "../../core/spans.ts";
import { joinNs, U64_END } from "../../core/time.ts";
import { contentOf } from "../../importers/staging/staged_trades.ts";
import { missingBetween, type Run, TradeRuns } from "../../importers/staging/trade_runs.ts";
import type { JoinOptions } from "../../persist/internal.ts";
import { mergeBySpans } from "./merge_by_spans.ts";
import { gapsAtEdges, type MergedStream, MergeInput, ReceiveOrder, sharedGap } from "./merge_input.ts";

/** Trades that are further apart than this are ordered by time, as their ids may be of two counts. */
const WINDOW_MS = 60_000;

interface Head {
  readonly rows: RowIterator;
  readonly input: number;
  row: Row | undefined;
}

/** A trade that was passed on, and the stores that have shown it. */
interface Taken {
  readonly ms: number;
  readonly content: string;
  stores: number;
}

const isBefore = (a: Row, b: Row): boolean =>
  Math.abs(a.exchangeMs - b.exchangeMs) > WINDOW_MS ? a.exchangeMs < b.exchangeMs : a.venueSeq! < b.venueSeq!;

/** The trades of several stores, each once by its id. Of two versions, the earlier store's is kept. */
class TradesById implements RowIterator {
  /** The trades that more than one store has. */
  shared = 0;
  disputes = 0;
  /** The first few of their ids. */
  readonly disputed: Exact[] = [];
  /** The store of the last row. */
  input = 0;
  readonly #heads: Head[];
  readonly #order = new ReceiveOrder();
  #recent = [new Map<Exact, Taken[]>(), new Map<Exact, Taken[]>()];
  #recentFromMs = 0;
  #given: Head | undefined;

  constructor(inputs: readonly MergeInput[]) {
    this.#heads = inputs.map((each, input) => {
      const rows = each.rows("trades");
      return { rows, input, row: rows.next() };
    });
  }

  next(): Row | undefined {
    for (;;) {
      if (this.#given) this.#given.row = this.#given.rows.next();
      let first: Head | undefined;
      for (const head of this.#heads) {
        if (head.row && (!first || isBefore(head.row, first.row!))) first = head;
      }
      if (!(this.#given = first)) return undefined;
      if (this.#wasTaken(first.row!, 1 << first.input)) continue;
      this.input = first.input;
      this.#order.apply(first.row!);
      return first.row;
    }
  }

  close(): void {
    for (const { rows } of this.#heads) rows.close?.();
  }

  #wasTaken(row: Row, store: number): boolean {
    if (row.exchangeMs > this.#recentFromMs + WINDOW_MS) {
      [this.#recent, this.#recentFromMs] = [[new Map(), this.#recent[0]], row.exchangeMs];
    }
    const [id, content] = [row.venueSeq!, contentOf(row)];
    const same = this.#recent[0].get(id) ?? this.#recent[1].get(id) ?? [];
    // One store may have two trades under an id, and then both are trades.
    const others = same.filter(({ stores, ms }) =>
      !(stores & store) && Math.abs(ms - row.exchangeMs) <= WINDOW_MS
    );
    const match = others.find((taken) => taken.content === content) ?? others[0];
    if (!match) {
      this.#recent[0].set(id, [...same, { ms: row.exchangeMs, content, stores: store }]);
      return false;
    }
    match.stores |= store;
    if (match.content === content) this.shared++;
    else if (this.disputes++ < 5) this.disputed.push(id);
    return true;
  }
}

/** Whether a store proves a span whole, as where the venue gave an id to a trade that it then voided. */
function isVouchedFor(inputs: readonly MergeInput[], from: Moment, to: Moment): boolean {
  return inputs.some(({ coverage }) =>
    coverage.hasEveryTrade("exchange", [from.exchange, later(from.exchange, to.exchange)])
  );
}

/** Merges the trades of a venue whose ids are consecutive. Only the ids that every store lacks are a gap. */
export async function mergeTradesById(
  inputs: readonly MergeInput[],
  id: SymbolId,
  { signal, onWarning }: JoinOptions,
): Promise<MergedStream> {
  const [trades, runs, times] = [new TradesById(inputs), new TradeRuns(), new ExtentFinder()];
  const covered = inputs.map((input) => input.covered("trades").filter(({ evidence }) => evidence === "ids"));
  const whole = covered.map((claims) => {
    const spans = new Spans();
    for (const { from, to } of claims) spans.add([from.exchange, to.exchange]);
    return spans;
  });
  let [unshared, lastMs, isClaimedByOther] = [0, 0, false];
  try {
    for (let row; (row = trades.next());) {
      runs.add(row.venueSeq!, row);
      times.add(row);
      if (row.exchangeMs !== lastMs) {
        const ns = joinNs(lastMs = row.exchangeMs, 0);
        isClaimedByOther = whole.some((spans, i) =>
          i !== trades.input && spans.holds([ns - 1n, ns + 1_000_000n])
        );
      }
      unshared += +isClaimedByOther;
      if (times.count % 8192 === 0) await yieldToEventLoop(20), signal?.throwIfAborted();
    }
  } finally {
    trades.close();
  }
  if (unshared > 2 * (trades.shared + trades.disputes) + 1) {
    throw new OrderflowError(
      `The stores have different trade ids of ${
        nameOf(id)
      } for the same time, such as single and aggregate trades, ` +
        "and joining them would count volume twice. Merge only stores of one kind.",
    );
  }
  if (trades.disputes > 0) {
    onWarning(
      `The stores disagree about ${plural(trades.disputes, "trade")} of ${nameOf(id)} (id ${
        trades.disputed.join(", ")
      }${trades.disputes > 5 ? ", ..." : ""}). Each is taken from the first store that has it.`,
    );
  }
  // A store's evidence may reach beyond its trades, into the quiet before and after them.
  const around = (at: Moment): Claim[] =>
    covered.flat().filter(({ from, to }) => from.exchange <= at.exchange && at.exchange <= to.exchange);
  const joined: Run[] = [];
  for (const run of runs.all) {
    const last = joined.at(-1);
    if (!last || !isVouchedFor(inputs, last.to, run.from)) joined.push(run);
    else joined[joined.length - 1] = { from: last.from, to: run.to, ids: [last.ids[0], run.ids[1]] };
  }
  const spans = joined.map((run, i): AddedSpan & Run => {
    const [before, after] = [joined[i - 1]?.to.exchange ?? -1n, joined[i + 1]?.from.exchange ?? U64_END];
    const starts = around(run.from).map(({ from }) => from).filter(({ exchange }) => exchange > before);
    const ends = around(run.to).map(({ to }) => to).filter(({ exchange }) => exchange < after);
    return {
      stream: "trades",
      evidence: "ids",
      ids: run.ids,
      from: earliest([run.from, ...starts]),
      to: latest([run.to, ...ends]),
    };
  });
  if (spans.length === 0) return mergeBySpans(inputs, id, "trades", { signal, onWarning });
  const gaps = spans.slice(1).map((next, i) =>
    sharedGap(inputs, { ...id, stream: "trades", ...missingBetween(spans[i], next) }, spans[i].to, next.from)
  );
  return {
    spans,
    gaps: [...gaps, ...gapsAtEdges(inputs, id, "trades", spans)],
    extent: times.extent,
    rows: () => new TradesById(inputs),
  };
}
