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
  #hasSavedEvidence = false;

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
    this.#period = goesOn
      ? { ...last, from: last.from ?? before.firstEvidence(stream), to, untilSeq: seq, isEnded: false }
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
    writer.notePeriod(this.#period);
  }

  /** Whether this run's first evidence has yet to be stored. After a crash, its two clocks tell when the last line was sent. */
  get hasFirstEvidence(): boolean {
    return !this.#hasSavedEvidence && this.#tape.evidence[this.#stream].reach !== undefined;
  }

  countAudit(hasPassed: boolean): void {
    const { audits, failedAudits } = this.#period;
    this.#period = { ...this.#period, audits: audits + 1, failedAudits: failedAudits + +!hasPassed };
  }

  /** Call only when every item that the adapter has queued is stored. */
  save(isEnded: boolean): void {
    const { timeline, evidence: { [this.#stream]: { first, reach } } } = this.#tape;
    let { from, to }: { from?: Moment; to?: Moment } = this.#period;
    if (first && reach) {
      this.#hasSavedEvidence = true;
      to = this.#tape.momentOf(reach);
      from ??= this.#tape.firstMomentOf(first);
      // After the clock has stepped back to before the start, the period would otherwise end before it began.
      const steppedTo = timeline.watch.lowestReadingSince(first.elapsedMs);
      if (steppedTo !== undefined) from = { ...from, receive: earlier(from.receive, nsOfReading(steppedTo)) };
    }
    this.#period = { ...this.#period, from, to, untilSeq: this.#writer.seq[this.#stream], isEnded };
    this.#writer.notePeriod(this.#period);
  }
}
