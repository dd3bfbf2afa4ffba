import { OrderflowError, printable } from "../../core/errors.ts";
import type { Intake } from "../importer.ts";

/** The cure for bytes that break the format's rules. */
export const DAMAGED = "The file is damaged; download it again.";

/** Tells the user about one file. */
export class Report {
  /** Where the record in hand starts, counted in the unpacked file. */
  offset = 0;
  readonly #path: string;
  readonly #intake: Intake;
  readonly #topics = new Set<string>();

  constructor(path: string, intake: Intake) {
    this.#path = `"${printable(path)}"`;
    this.#intake = intake;
  }

  error(problem: string, cure: string): OrderflowError {
    return new OrderflowError(`Cannot read ${this.#path} at byte ${this.offset}: ${problem}. ${cure}`);
  }

  /** Warns only once on a topic, because a file of many instruments would repeat it for each. */
  warn(topic: string, message: string): void {
    if (this.#topics.has(topic)) return;
    this.#topics.add(topic);
    this.#intake.warn(`${this.#path}: ${message}`);
  }

  skipped(what: string, count = 1): void {
    this.#intake.count("skipped", what, count);
  }

  noted(what: string): void {
    this.#intake.count("noted", what, 1);
  }
}
