import type { SymbolId } from "../core/events.ts";
import type { Cursor } from "../core/row.ts";
import type { BookStep } from "../source/book_steps.ts";
import { QuoteBuilder, type QuoteRow, type QuoteRule } from "./quote_builder.ts";

/** A long silence has any number of rows on a grid, so timers and signals get a chance after this many. */
const BATCH_ROWS = 8192;

/** The quotes of all the symbols of one source. */
export class QuoteCursor implements Cursor<QuoteRow> {
  readonly #steps: Cursor<BookStep>;
  readonly #rule: QuoteRule;
  readonly #signal: AbortSignal | undefined;
  readonly #builders = new Map<SymbolId, QuoteBuilder>();
  #builder: QuoteBuilder | undefined = undefined;
  /** The message that waits until the grid has reached it. */
  #waiting: BookStep | undefined = undefined;
  /** After the last message: the symbols whose grid goes on, the next one last. */
  #ending: QuoteBuilder[] | undefined = undefined;
  #needsSteps = true;
  #budget = 0;

  constructor(steps: Cursor<BookStep>, rule: QuoteRule, signal?: AbortSignal) {
    this.#signal = signal;
    this.#steps = steps;
    this.#rule = rule;
  }

  async fill(): Promise<boolean> {
    this.#signal?.throwIfAborted();
    this.#budget = BATCH_ROWS;
    if (this.#needsSteps && !await this.#steps.fill()) this.#ending = [...this.#builders.values()].reverse();
    this.#needsSteps = false;
    return this.#ending?.length !== 0;
  }

  next(): QuoteRow | undefined {
    if (this.#budget-- <= 0) return undefined;
    if (this.#ending) return this.#nextAtEnd(this.#ending);
    for (let step; (step = this.#waiting ?? this.#steps.next());) {
      const builder = this.#builderOf(step);
      this.#waiting = builder.takeGridRowBefore(step) ? step : undefined;
      if (this.#waiting || builder.apply(step)) return builder;
    }
    this.#needsSteps = true;
  }

  close(): void | Promise<void> {
    return this.#steps.close();
  }

  #nextAtEnd(builders: QuoteBuilder[]): QuoteRow | undefined {
    while (builders.length > 0 && !builders.at(-1)!.takeLastGridRow()) builders.pop();
    return builders.at(-1);
  }

  #builderOf(step: BookStep): QuoteBuilder {
    if (this.#builder?.id === step.id) return this.#builder;
    return this.#builder = this.#builders.get(step.id) ??
      this.#builders.getOrInsert(step.id, new QuoteBuilder(step, this.#rule));
  }
}
