import { isSameBook, Levels } from "../../book/levels.ts";
import { nextMessage } from "../../core/convert.ts";
import type { Coverage, Moment } from "../../core/coverage.ts";
import { type Incoming, momentOfTimes } from "../../core/incoming.ts";
import type { Message } from "../../core/message.ts";
import type { RowIterator } from "../../core/row.ts";
import { type Span, Spans } from "../../core/spans.ts";
import { U64_END } from "../../core/time.ts";
import type { SymbolFolder } from "../format/folder.ts";
import { extentOfStream } from "../read/additions.ts";
import { bookAt, type BookState } from "../read/book_at.ts";
import { withView } from "../read/symbol_view.ts";

/** A time for which the store has no book: it is not covered, and has no lines. */
interface Vacancy {
  /** Its ends by the exchange's clock. */
  readonly span: Span;
  /** The stored book before it. */
  readonly before: BookState;
}

function vacanciesOf(folder: SymbolFolder, coverage: Coverage, [from, to]: readonly Moment[]): Vacancy[] {
  return withView(folder, (view) => {
    const [first] = extentOfStream(view, "book") ?? [];
    const taken = new Spans();
    for (const { fromNs, toNs } of coverage.spans("book", "exchange")) taken.add([fromNs, toNs]);
    if (first) taken.add([first.exchange, first.exchange]);
    return taken.outside([0n, U64_END]).filter((span) => span[1] > from.exchange && span[0] <= to.exchange)
      .map((span) => ({
        span,
        before: first && span[1] > first.exchange
          ? bookAt(view, span[1] === U64_END ? undefined : span[1] - 1n, "exchange")
          : { book: new Levels() },
      }));
  });
}

/** Passes on the incoming book for the times in which the store has none. Two books of one time are never mixed. */
export class NewBook {
  /** The messages that were left out. */
  known = 0;
  /** The times that it has passed on, which reach back to the stored book where the one continues the other. */
  readonly stretches: { from: Moment; to: Moment }[] = [];
  /** The final incoming book, if all of its messages were left out. */
  lastLeftOut: Levels | undefined;
  /** The exchange time of the last message that was left out, and how many levels the incoming book then had. */
  leftOutAt: { ns: bigint; levels: number } | undefined;
  readonly #rows: RowIterator;
  readonly #vacancies: Vacancy[];
  readonly #storedBook: () => Levels;
  readonly #book = new Levels();
  #isInside = false;

  /** `storedBook` gives the book that the next message will be applied to. */
  constructor(folder: SymbolFolder, coverage: Coverage, incoming: Incoming, storedBook: () => Levels) {
    this.#rows = incoming.rows("book");
    this.#vacancies = vacanciesOf(folder, coverage, incoming.extents.book!).reverse();
    this.#storedBook = storedBook;
  }

  next(): Message | undefined {
    for (let message; (message = nextMessage(this.#rows));) {
      if (this.#isInside && this.#vacancies.at(-1)!.span[1] === U64_END) return message;
      const at = momentOfTimes(message);
      this.#leaveVacanciesBefore(at);
      const vacancy = this.#vacancies.at(-1);
      if (this.#isInside) return this.#applied(message);
      const { last } = vacancy?.before ?? {};
      if (
        vacancy && at.exchange >= vacancy.span[0] &&
        (!last || (at.exchange >= last.exchangeNs && at.receive > last.recvNs))
      ) {
        return this.#enter(vacancy, message, at);
      }
      this.#applied(message);
      this.known++;
      this.leftOutAt = { ns: at.exchange, levels: this.#book.count };
    }
    if (this.leftOutAt && this.stretches.length === 0) {
      this.lastLeftOut = this.#book;
    }
  }

  close(): void {
    this.#rows.close?.();
  }

  #applied(message: Message): Message {
    this.#book.applyMessage(message);
    return message;
  }

  #leaveVacanciesBefore({ exchange, receive }: Moment): void {
    for (
      let vacancy;
      (vacancy = this.#vacancies.at(-1)) && vacancy.span[1] <= exchange;
      this.#vacancies.pop()
    ) {
      if (this.#isInside) {
        this.stretches.at(-1)!.to = {
          exchange: vacancy.span[1],
          receive: receive - exchange + vacancy.span[1],
        };
      }
      this.#isInside = false;
    }
  }

  #enter({ span, before: { book, last } }: Vacancy, message: Message, at: Moment): Message {
    const continues = last && this.#book.count > 0 && isSameBook(this.#book, book);
    const from = continues ? { exchange: span[0], receive: last.recvNs + span[0] - last.exchangeNs } : at;
    this.stretches.push({ from, to: { exchange: U64_END, receive: U64_END } });
    this.#isInside = true;
    const fits = message.kind === "snapshot" || isSameBook(this.#book, this.#storedBook());
    this.#applied(message);
    const { priceScale, sizeScale } = this.#book;
    return fits
      ? message
      : { ...message, kind: "snapshot", changes: this.#book.snapshot(), priceScale, sizeScale };
  }
}
