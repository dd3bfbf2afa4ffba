import { grouped, OrderflowError, UsageError } from "../core/errors.ts";

/** The parts of a piece of work that have failed while the rest goes on. */
export class Faults {
  readonly #errors: OrderflowError[] = [];

  add(error: OrderflowError): void {
    this.#errors.push(error);
  }

  /** Keeps the failure of one part. Anything that would fail the others too is thrown. */
  async tolerate(work: () => Promise<void>, signal: AbortSignal | undefined): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (!(error instanceof OrderflowError) || error instanceof UsageError || signal?.aborted) throw error;
      this.add(error);
    }
  }

  /** Call at the end: throws one error for all of them. */
  check(): void {
    const [first, ...more] = this.#errors;
    if (!first) return;
    const shown = this.#errors.slice(0, 20).map(({ message }) => message).join(" ");
    throw more.length === 0
      ? first
      : new OrderflowError(`${grouped(more.length + 1)} parts failed, and the rest is done. ${shown}`);
  }
}
