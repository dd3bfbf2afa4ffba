import { EVIDENCE, type Evidence, type Moment } from "../../core/coverage.ts";
import { type Exact, exact } from "../../core/decimal.ts";
import { OrderflowError } from "../../core/errors.ts";
import { type StreamName, STREAMS } from "../../core/events.ts";
import { readText, replaceFile, withFile } from "../../host/disk.ts";
import type { SymbolFolder } from "./folder.ts";
import { Fields } from "./line_parser.ts";
import { attempt } from "../persist_error.ts";

// Events show how far a busy stream is whole. What they cannot show, such as a quiet stretch that the
// venue confirmed, stands in the file `evidence`. The few lines that readers need to judge the events
// are synced. Losing any other only loses a claim, and a line that cannot be read is passed over.

/** A stretch of a stream that was recorded with one kind of evidence, perhaps over several runs. */
export interface Period {
  readonly stream: StreamName;
  /** Counts from 1 in each stream. A later line with the same number replaces the earlier one. */
  readonly number: number;
  readonly evidence: Evidence;
  /** The stream's last sequence number before the period; -1 for none. */
  readonly afterSeq: Exact;
  /** Its last one when this was written. `to` holds only if the lines reach that far. */
  readonly untilSeq: Exact;
  /** The first and the last evidence; absent while there has been none. */
  readonly from?: Moment;
  readonly to?: Moment;
  /** Where the period's own kind of evidence ends, if only signs of life reach from there to `to`. */
  readonly provedTo?: Moment;
  /** A provider's note of where the stream stood, for its next run. */
  readonly resume?: string;
  /** How often the book was compared with a fresh snapshot, and how often it differed. */
  readonly audits: number;
  readonly failedAudits: number;
  /** Whether the recorder stopped in good order, so that any later lines are another writer's. */
  readonly isEnded: boolean;
}

const keyOf = ({ stream, number }: Period): string => `${stream} ${number}`;

export function encodePeriod(period: Period): string {
  const times = Object.entries({ from: period.from, to: period.to, proved: period.provedTo }).map((
    [key, at],
  ) => at ? `,"${key}_ns":${at.receive},"${key}_exchange_ns":${at.exchange}` : "");
  const resume = period.resume === undefined ? "" : `,"resume":${JSON.stringify(period.resume)}`;
  return `{"schema":1,"stream":"${period.stream}","period":${period.number},"evidence":"${period.evidence}",` +
    `"after_seq":${period.afterSeq},"until_seq":${period.untilSeq}${times.join("")}${resume},` +
    `"audits":${period.audits},"failed_audits":${period.failedAudits},"ended":${period.isEnded}}`;
}

export function parsePeriod(text: string): Period {
  const fields = new Fields(text);
  const moment = (key: string): Moment | undefined => {
    const receive = fields.optionalInteger(`${key}_ns`);
    return receive === undefined ? undefined : { receive, exchange: fields.integer(`${key}_exchange_ns`) };
  };
  return {
    stream: STREAMS[fields.choice("stream", STREAMS)],
    number: Number(fields.integer("period")),
    evidence: EVIDENCE[fields.choice("evidence", EVIDENCE)],
    afterSeq: exact(fields.signed("after_seq")),
    untilSeq: exact(fields.signed("until_seq")),
    from: moment("from"),
    to: moment("to"),
    provedTo: moment("proved"),
    resume: fields.optionalText("resume"),
    audits: Number(fields.integer("audits")),
    failedAudits: Number(fields.integer("failed_audits")),
    isEnded: fields.flag("ended"),
  };
}

/** The latest state of each period, oldest first. */
export function readPeriods(folder: SymbolFolder, onBadLine?: (why: string) => void): Period[] {
  const path = folder.file("evidence");
  const periods = new Map<string, Period>();
  const lines = attempt("read", path, () => readText(folder.disk, path))?.split(/\r\n|[\r\n]/) ?? [];
  for (const [i, line] of lines.entries()) {
    try {
      if (line.trim() === "") continue;
      const period = parsePeriod(line);
      periods.set(keyOf(period), period);
    } catch (error) {
      if (!(error instanceof OrderflowError)) throw error;
      onBadLine?.(
        `Line ${i + 1} of "${path}" cannot be read (${error.message}), so what it proved does not count.`,
      );
    }
  }
  return [...periods.values()].sort((a, b) => a.number - b.number);
}

/** Past this size, the file is rewritten with only the latest line of each period. */
const REWRITE_BYTES = 16 << 10;

/** Writes a symbol's periods. The caller holds the symbol's lock. */
export class EvidenceLog {
  readonly #folder: SymbolFolder;
  readonly #lines = new Map<string, string>();
  /** A rewrite waits for the device, so the limit varies by name and symbols do not all reach it at once. */
  readonly #limit: number;
  #hasAppended = false;

  constructor(folder: SymbolFolder) {
    this.#folder = folder;
    const spread = [...folder.id.symbol].reduce((sum, char) => (sum * 31 + char.charCodeAt(0)) % 997, 0);
    this.#limit = REWRITE_BYTES * (1 + spread / 997);
    for (const period of readPeriods(folder)) this.#lines.set(keyOf(period), encodePeriod(period));
  }

  write(period: Period, mustLast: boolean): void {
    const line = encodePeriod(period);
    if (!mustLast && this.#lines.get(keyOf(period)) === line) return;
    this.#lines.set(keyOf(period), line);
    const size = withFile(this.#folder.disk, this.#folder.file("evidence"), "write", (file) => {
      const size = file.size();
      // The newline in front keeps this line apart from a torn one that a crash may have left.
      const start = this.#hasAppended || size === 0 ? "" : "\n";
      file.write(new TextEncoder().encode(`${start}${line}\n`), size);
      if (mustLast) file.sync();
      return size;
    });
    if (size === 0) this.#folder.disk.syncDirectory(this.#folder.path);
    this.#hasAppended = true;
    if (size > this.#limit) this.rewrite();
  }

  /** Leaves only the latest line of each period, on the device. */
  rewrite(): void {
    if (!this.#hasAppended) return;
    replaceFile(this.#folder.disk, this.#folder.file("evidence"), [...this.#lines.values(), ""].join("\n"));
    this.#folder.disk.syncDirectory(this.#folder.path);
    this.#hasAppended = false;
  }
}
