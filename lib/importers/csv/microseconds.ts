import { labelOf } from "../input_file.ts";
import type { InputFile, Intake } from "../importer.ts";

/** With this many, the chance that all end in 0 by themselves is one in a million million. */
const TELLING_TIMES = 12;

/** Microseconds from 2001 to 2223. They have 16 digits, and a `number` divides them by 1,000 safely. */
export const isMicroseconds = (time: number | bigint): time is number => time >= 1e15 && time < 8e15;

/** Notices times that have lost their 16th digit, as a spreadsheet keeps only 15. */
export class LastDigits {
  #isSeen = false;
  #telling = 0;
  #last = 0;

  add(nanosInMs: number): void {
    if (this.#isSeen || nanosInMs === this.#last) return;
    this.#last = nanosInMs;
    if (nanosInMs % 10_000 !== 0) this.#isSeen = true;
    else if (nanosInMs % 100_000 !== 0) this.#telling++;
  }

  report(file: InputFile, intake: Intake): void {
    if (this.#isSeen || this.#telling < TELLING_TIMES) return;
    intake.warn(
      `Every time in ${labelOf(file)} ends in 0, so a spreadsheet has probably dropped its 16th digit, and ` +
        `those of long ids and amounts too. Use the file as it was downloaded.`,
    );
  }
}
