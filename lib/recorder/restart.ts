import { type Coverage, earliest, type Evidence, gapStartingAt, type Moment } from "../core/coverage.ts";
import { add, type Exact } from "../core/decimal.ts";
import type { Gap } from "../core/events.ts";
import {
  landmarkOf,
  readPeriods,
  type SymbolFolder,
  SymbolRows,
  type SymbolWriter,
  unlessDamaged,
  withView,
} from "../persist/internal.ts";

/** After a power loss, one stream may have lost more than the other. This finds the last event before such a hole. */
function lastBeforeHole({ folder, found }: SymbolWriter): { seq: Exact; at?: Moment } | undefined {
  if (!found.commit || found.commit.state === "closed") return undefined;
  const rows = new SymbolRows(folder, { fromSequence: found.commit.durableSeq });
  let whole: { seq: Exact; at?: Moment } = { seq: found.commit.durableSeq };
  try {
    rows.refresh();
    for (let row; (row = rows.next());) {
      if (row.seq > add(whole.seq, 1) && row.venueSeq !== undefined) {
        return { seq: whole.seq, at: whole.at ?? landmarkOf(row) };
      }
      whole = { seq: row.seq, at: landmarkOf(row) };
    }
    return undefined;
  } catch {
    // A malformed line was reported when the writer opened; what follows it cannot be vouched for.
    return whole;
  } finally {
    rows.close();
  }
}

/** The provider's note of where a symbol's trades stood, if the stored trades end exactly there. */
export function recallTrades(folder: SymbolFolder): string | undefined {
  const period = readPeriods(folder).findLast(({ stream }) => stream === "trades");
  const isCurrent = period?.resume &&
    unlessDamaged(() => withView(folder, (view) => view.lastPosition().seq.trades)) === period.untilSeq;
  return isCurrent ? period.resume : undefined;
}

/** Where the gap since the last recording of a symbol begins. */
export class Restart {
  readonly #writer: SymbolWriter;
  readonly #before: Coverage;
  readonly #hole: ReturnType<typeof lastBeforeHole>;
  readonly #afterSequence: bigint;

  /** `before` is the coverage that the last recording left. */
  constructor(writer: SymbolWriter, before: Coverage) {
    this.#writer = writer;
    this.#before = before;
    this.#hole = lastBeforeHole(writer);
    this.#afterSequence = BigInt(this.#hole?.seq ?? (writer.lastSeq < 0 ? 0 : writer.lastSeq));
  }

  /** The gap of one stream or of both, from its last evidence of the kind that this run can give. */
  gapIn(stream: Gap["stream"], kind?: Evidence): Gap {
    const { folder, found: { commit } } = this.#writer;
    const before = this.#before;
    const streams = stream === "both" ? before.streams : [stream];
    const ends = [...streams.map((name) => before.lastEvidence(name, kind)), this.#hole?.at].filter((end) =>
      end !== undefined
    );
    const end = {
      receive: before.extent("receive")?.[1] ?? 0n,
      exchange: before.extent("exchange")?.[1] ?? 0n,
    };
    return {
      ...folder.id,
      stream,
      cause: "restart",
      ...gapStartingAt(ends.length > 0 ? earliest(ends) : end),
      afterSequence: this.#afterSequence,
      detail: commit && commit.state !== "closed"
        ? "the last recording did not end in good order"
        : undefined,
    };
  }
}
