import type { Tape } from "../adapters/tape.ts";
import type { Coverage, Moment } from "../core/coverage.ts";
import type { StreamName } from "../core/events.ts";
import { earlier } from "../core/spans.ts";
import { nsOfReading } from "../core/time.ts";
import { type Period, readPeriods } from "../persist/evidence_log.ts";
import type { SymbolWriter } from "../persist/symbol_writer.ts";

/** Stores how far one stream of a run is proved. */
export class PeriodKeeper {
  readonly #writer: SymbolWriter;
  readonly #tape: Tape;
  readonly #stream: StreamName;
  #period: Period;
  /** The sum of the clock's steps when evidence was last stored; undefined before the first. */
  #savedStepsMs: number | undefined;

  /** It goes on with the stream's last period if that has the same evidence and no other writer came between. */
  constructor(writer: SymbolWriter, tape: Tape, stream: StreamName, before: Coverage) {
    this.#writer = writer;
    this.#tape = tape;
    this.#stream = stream;
    const last = readPeriods(writer.folder).findLast((period) => period.stream === stream);
    const [evidence, seq, to] = [tape.evidence[stream].kind, writer.seq[stream], before.lastEvidence(stream)];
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
    // Events without a period would read as another writer's, and count as assumed.
    writer.notePeriod(this.#period, true);
  }

  /** Whether the stored evidence lacks the present difference of the clocks, which tells after a crash when the last line was sent. */
  get hasNewClocks(): boolean {
    const { timeline, evidence } = this.#tape;
    return this.#savedStepsMs !== timeline.watch.steppedMs && evidence[this.#stream].last !== undefined;
  }

  countAudit(hasPassed: boolean): void {
    const { audits, failedAudits } = this.#period;
    this.#period = { ...this.#period, audits: audits + 1, failedAudits: failedAudits + +!hasPassed };
  }

  /** Call only when every item that the adapter has queued is stored. */
  save(isEnded: boolean): void {
    const { timeline, evidence: { [this.#stream]: { first, reach } } } = this.#tape;
    let { from, to }: { from?: Moment; to?: Moment } = this.#period;
    const mustLast = this.hasNewClocks;
    if (first && reach) {
      to = this.#tape.momentOf(reach);
      this.#savedStepsMs = timeline.watch.steppedMs;
      from ??= this.#tape.firstMomentOf(first);
      // After the clock has stepped back to before the start, the period would otherwise end before it began.
      const steppedTo = timeline.watch.lowestReadingSince(first.elapsedMs);
      if (steppedTo !== undefined) from = { ...from, receive: earlier(from.receive, nsOfReading(steppedTo)) };
    }
    this.#period = { ...this.#period, from, to, untilSeq: this.#writer.seq[this.#stream], isEnded };
    this.#writer.notePeriod(this.#period, mustLast);
  }
}
