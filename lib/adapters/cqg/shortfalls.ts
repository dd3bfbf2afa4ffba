import type { Gap } from "../../core/events.ts";
import type { Tape } from "../shared/tape.ts";

/** What a subscription may lack. Each is the cause of a gap. */
export type Shortfall = "no-depth" | "no-volume";

/** Keeps one gap open for as long as a subscription lacks something, through reconnections too, and warns of it once. */
export class Shortfalls {
  readonly #tape: Tape;
  readonly #warn: (message: string) => void;
  readonly #warned = new Set<string>();

  constructor(tape: Tape, warn: (message: string) => void) {
    this.#tape = tape;
    this.#warn = warn;
  }

  begin(cause: Shortfall, stream: Gap["stream"], detail: string): void {
    this.#tape.openGap({ stream, cause, detail, outlastsSnapshot: true });
    if (!this.#warned.has(detail)) this.#warn(detail);
    this.#warned.add(detail);
  }

  end(cause: Shortfall, stream: Gap["stream"], venueMs?: number): void {
    this.#tape.closeGaps(cause, stream, venueMs);
  }
}
