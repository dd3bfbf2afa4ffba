import type { Gap } from "../../core/events.ts";
import type { SymbolOutput } from "../shared/symbol_output.ts";

/** What a subscription may lack. Each is the cause of a gap. */
export type Shortfall = "no-depth" | "no-volume";

/** Keeps one gap open for as long as a subscription lacks something, through reconnections too, and warns of it once. */
export class Shortfalls {
  readonly #output: SymbolOutput;
  readonly #warn: (message: string) => void;
  readonly #warned = new Set<string>();

  constructor(output: SymbolOutput, warn: (message: string) => void) {
    this.#output = output;
    this.#warn = warn;
  }

  begin(cause: Shortfall, stream: Gap["stream"], detail: string): void {
    this.#output.openGap({ stream, cause, detail, outlastsSnapshot: true });
    if (!this.#warned.has(detail)) this.#warn(detail);
    this.#warned.add(detail);
  }

  end(cause: Shortfall, stream: Gap["stream"], venueMs?: number): void {
    this.#output.closeGaps(cause, stream, venueMs);
  }
}
