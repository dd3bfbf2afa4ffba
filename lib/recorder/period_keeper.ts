import type { SymbolOutput } from "../adapters/shared/symbol_output.ts";
import type { Coverage, Moment } from "../core/coverage.ts";
import type { StreamName } from "../core/events.ts";
import { earlier } from "../core/spans.ts";
import { nsOfReading } from "../core/time.ts";
import { type Period, readPeriods, type SymbolWriter } from "../persist/internal.ts";

/** Stores how far one stream of a run is proved. */
export class PeriodKeeper {
  readonly #writer: SymbolWriter;
  readonly #output: SymbolOutput;
  readonly #stream: StreamName;
  #period: Period;
  /** Whether this run gives the period its first evidence. */
  readonly #beginsHere: boolean;
  /** The sum of the clock's steps when evidence was last stored; undefined before the first. */
  #savedStepsMs: number | undefined;

  /** It goes on with the stream's last period if that has the same evidence and no other writer came between. */
  constructor(writer: SymbolWriter, output: SymbolOutput, stream: StreamName, before: Coverage) {
    this.#writer = writer;
    this.#output = output;
    this.#stream = stream;
    const last = readPeriods(writer.folder).findLast((period) => period.stream === stream);
    const [evidence, seq, to] = [
      output.evidence[stream].kind,
      writer.seq[stream],
      before.lastEvidence(stream),
    ];
    const goesOn = last?.evidence === evidence && !(last.isEnded && seq > last.untilSeq);
    const number = (last?.number ?? 0) + 1;
    // The time since the last evidence is inside the period. A gap states it, unless the trades' ids continue.
    // Without a last evidence, a power loss has taken the lines that the period's start spoke of.
    this.#period = goesOn
      ? {
        ...last,
        from: to && (last.from ?? before.firstEvidence(stream)),
        to,
        untilSeq: seq,
        isEnded: false,
        resume: last.untilSeq === seq ? last.resume : undefined,
      }
      : {
        stream,
        number,
        evidence,
        afterSeq: seq,
        untilSeq: seq,
        from: to,
        to,
        audits: 0,
        failedAudits: 0,
        isEnded: false,
      };
    this.#beginsHere = this.#period.from === undefined;
    // Events without a period would read as another writer's, and count as assumed.
    writer.notePeriod(this.#period, true);
  }

  /** Whether the stored evidence lacks the present difference of the clocks, which tells after a crash when the last line was sent. */
  get hasNewClocks(): boolean {
    const { timeline, evidence } = this.#output;
    return this.#savedStepsMs !== timeline.watch.steppedMs && evidence[this.#stream].last !== undefined;
  }

  countAudit(hasPassed: boolean): void {
    const { audits, failedAudits } = this.#period;
    this.#period = { ...this.#period, audits: audits + 1, failedAudits: failedAudits + +!hasPassed };
  }

  /** Call only when every item that the adapter has queued is stored. */
  save(isEnded: boolean): void {
    const { timeline, evidence: { [this.#stream]: { first, reach, resume } } } = this.#output;
    let { from, to }: { from?: Moment; to?: Moment } = this.#period;
    const mustLast = this.hasNewClocks;
    if (first && reach) {
      to = this.#output.momentOf(reach);
      this.#savedStepsMs = timeline.watch.steppedMs;
      // The start may lie before the venue's clock was known, so its place on that clock is taken anew.
      const start = this.#output.firstMomentOf(first);
      from = this.#beginsHere ? { receive: from?.receive ?? start.receive, exchange: start.exchange } : from!;
      // After the clock has stepped back to before the start, the period would otherwise end before it began.
      const steppedTo = timeline.watch.lowestReadingSince(first.elapsedMs);
      if (steppedTo !== undefined) from = { ...from, receive: earlier(from.receive, nsOfReading(steppedTo)) };
    }
    const untilSeq = this.#writer.seq[this.#stream];
    this.#period = {
      ...this.#period,
      ...this.#provedPart(to),
      from,
      to,
      untilSeq,
      isEnded,
      resume: resume?.() ?? this.#period.resume,
    };
    this.#writer.notePeriod(this.#period, mustLast);
  }

  /** Where signs of life alone reach beyond the stronger evidence, says how far that goes. */
  #provedPart(to: Moment | undefined): Pick<Period, "provedTo"> {
    const { kind, last, reach } = this.#output.evidence[this.#stream];
    if (!last || !to) return {};
    return { provedTo: kind === "liveness" || last === reach ? undefined : this.#output.momentOf(last) };
  }
}
