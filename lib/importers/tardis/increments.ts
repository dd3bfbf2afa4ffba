import type { Exact } from "../../core/decimal.ts";
import { grouped, plural } from "../../core/errors.ts";
import { type Change, change, type Message, widenMessage } from "../../core/message.ts";
import { copyTimes } from "../../core/time.ts";
import { BadRow, BOOLEANS, type Cells, Level, USE_ORIGINAL, Words } from "../csv/cells.ts";
import { gapBetween } from "../days.ts";
import { labelOf } from "../input_file.ts";
import { emptyMessage, START, SymbolState, SymbolTable } from "./symbol_table.ts";

/** In the order of BID and ASK. */
const SIDES = new Words("bid", "ask");
const MOST_LEVELS = 1_000_000;

class BookState extends SymbolState {
  /** The message whose rows are coming. Only a row of the same symbol can show that it is complete. */
  open: Message | undefined = undefined;
  openLocalUs = 0;
  openExchangeUs = 0;
  hasSnapshot = false;
  isStarted = false;
}

/** Tardis's `incremental_book_L2`. */
export class IncrementsTable extends SymbolTable<BookState> {
  readonly columns = [...START, "is_snapshot", "side", "price", "amount"];
  protected readonly stream = "book";
  readonly #level = new Level();
  #withoutSnapshot = 0;

  protected newState(): BookState {
    return new BookState(this.announce("none"));
  }

  override async read(): Promise<void> {
    await super.read();
    if (this.#withoutSnapshot === 0) return;
    this.reading.intake.warn(
      `${labelOf(this.reading.file)} has no snapshot for ${
        plural(this.#withoutSnapshot, "symbol")
      }, so no book ` +
        `can be built from those rows; use a file that begins at the start of its day.`,
    );
  }

  row(cells: Cells): void {
    const level = this.#level;
    this.takeStart(cells);
    const kind = cells.word(BOOLEANS) === 1 ? "snapshot" : "diff";
    const side = cells.word(SIDES);
    cells.decimal(level.price);
    cells.decimal(level.size);
    if (!cells.end()) return;

    const state = this.stateOfRow();
    if (level.size.units < 0) throw new BadRow(`the amount is negative; ${USE_ORIGINAL}`);
    if (kind === "diff" && !state.hasSnapshot) {
      this.checkOrder(state);
      return this.reading.intake.count("skipped", "rows before the first snapshot");
    }
    let message = state.open;
    if (message?.kind !== kind || this.localUs !== state.openLocalUs) message = this.#begin(state, kind);
    else if (this.exchangeUs !== state.openExchangeUs) {
      // Our export keeps each message's own time, where Tardis may give each level of a message another.
      if (this.isOwn) message = this.#begin(state, kind);
      else if (this.exchangeUs > state.openExchangeUs) this.#stampOpen(state, message);
    }
    if (level.price.scale > message.priceScale || level.size.scale > message.sizeScale) {
      level.widen(state);
      widenMessage(message, state);
    }
    if (message.changes.push(change(side, level.priceAt(message), level.sizeAt(message))) > MOST_LEVELS) {
      throw new BadRow(`more than ${grouped(MOST_LEVELS)} rows share one local_timestamp; ${USE_ORIGINAL}`);
    }
  }

  #stampOpen(state: BookState, message: Message): void {
    this.stamp(message);
    state.openLocalUs = this.localUs;
    state.openExchangeUs = this.exchangeUs;
  }

  #begin(state: BookState, kind: Message["kind"]): Message {
    this.checkOrder(state);
    if (kind === "snapshot" && this.#isSnapshotsRemovals(state)) state.open = undefined;
    this.#send(state);
    const message = state.open = emptyMessage(kind, state);
    this.#stampOpen(state, message);
    state.hasSnapshot = true;
    return message;
  }

  /** Our export writes what a snapshot removes as plain rows just before it. They are no message of their own. */
  #isSnapshotsRemovals({ open, openLocalUs, openExchangeUs }: BookState): boolean {
    return open?.kind === "diff" && openLocalUs === this.localUs && openExchangeUs === this.exchangeUs &&
      open.changes.every((level) => level.size === 0);
  }

  #send(state: BookState): void {
    const message = state.open;
    if (!message) return;
    if (message.kind === "snapshot") {
      message.changes = lastOfEachLevel(message.changes);
      // Tardis marks no disconnect. The snapshot that follows one is its only trace.
      if (state.isStarted && !this.isOwn) {
        const gap = gapBetween("book", "disconnect", state, message);
        state.intake.gap({ ...gap, detail: "the file starts again with a new snapshot" });
      }
    }
    state.isStarted = true;
    copyTimes(message, state);
    state.intake.book(message);
  }

  protected override finish(state: BookState, isCutOff: boolean): void {
    if (!state.hasSnapshot) this.#withoutSnapshot++;
    if (!isCutOff || !state.open) return this.#send(state);
    this.reading.intake.count("skipped", "rows of a message that may be cut off", state.open.changes.length);
  }
}

/** A snapshot's levels. A later row replaces an earlier one of its price, and an amount of 0 removes it. */
function lastOfEachLevel(changes: readonly Change[]): Change[] {
  const last = [new Map<Exact, Change>(), new Map<Exact, Change>()];
  for (const level of changes) last[level.side].set(level.price, level);
  return changes.filter((level) => level.size !== 0 && last[level.side].get(level.price) === level);
}
