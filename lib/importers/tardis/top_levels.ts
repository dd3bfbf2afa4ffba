import { type Exact, shift } from "../../core/decimal.ts";
import { type Change, change } from "../../core/message.ts";
import { ASK, BID } from "../../core/row.ts";
import { copyTimes } from "../../core/time.ts";
import { BadRow, type Cells, Level, USE_ORIGINAL } from "../csv/cells.ts";
import { emptyMessage, type Reading, START, SymbolState, SymbolTable } from "./symbol_table.ts";

const SIDES = [BID, ASK];

/** One side's levels, best first. The arrays are reused, so only the first `depth` count. */
class Side {
  readonly prices: Exact[] = [];
  readonly sizes: Exact[] = [];
  depth = 0;

  shift(priceDigits: number, sizeDigits: number): void {
    for (let rank = 0; rank < this.depth; rank++) {
      this.prices[rank] = shift(this.prices[rank], priceDigits);
      this.sizes[rank] = shift(this.sizes[rank], sizeDigits);
    }
  }
}

class TopState extends SymbolState {
  readonly sides = [new Side(), new Side()];
  isStarted = false;
}

/** One level's two columns. */
class Slot extends Level {
  readonly side: number;
  readonly isSizeFirst: boolean;
  /** How many of its two cells the row has filled. */
  filled = 0;

  constructor(side: number, isSizeFirst: boolean) {
    super();
    this.side = side;
    this.isSizeFirst = isSizeFirst;
  }

  take(cells: Cells): void {
    this.filled = 0;
    for (let i = 0; i < 2; i++) {
      if (cells.skipEmpty()) continue;
      cells.decimal((i === 0) === this.isSizeFirst ? this.size : this.price);
      this.filled++;
    }
  }
}

const isBetter = (side: number, a: Exact, b: Exact): boolean => side === BID ? a > b : a < b;

/** Adds a change for each level of `from` that `other` lacks, as a removal, or has otherwise, as it is. */
function addChanges(changes: Change[], side: number, from: Side, other: Side, isRemoval: boolean): void {
  for (let rank = 0, at = 0; rank < from.depth; rank++) {
    const price = from.prices[rank];
    while (at < other.depth && isBetter(side, other.prices[at], price)) at++;
    const isShared = at < other.depth && other.prices[at] === price;
    if (isShared && (isRemoval || other.sizes[at] === from.sizes[rank])) continue;
    changes.push(change(side, price, isRemoval ? 0 : from.sizes[rank]));
  }
}

/**
 * Tardis's `quotes` and `book_snapshot_N`, where each row shows the top of the book. A symbol's first
 * row is a snapshot, and each later one gives what has changed.
 */
export class TopLevelsTable extends SymbolTable<TopState> {
  readonly columns = [...START];
  protected readonly stream = "book";
  readonly #slots: Slot[] = [];
  readonly #next = [new Side(), new Side()];

  constructor(reading: Reading) {
    super(reading);
    const ranks = this.head.cells.map((name) => Number(/^(?:asks|bids)\[(\d\d?)\]\./.exec(name)?.[1] ?? -1));
    const depth = Math.max(...ranks) + 1;
    if (depth === 0) {
      this.columns.push("ask_amount", "ask_price", "bid_price", "bid_amount");
      this.#slots.push(new Slot(ASK, true), new Slot(BID, false));
    }
    for (let rank = 0; rank < depth; rank++) {
      for (const name of ["asks", "bids"]) {
        this.columns.push(`${name}[${rank}].price`, `${name}[${rank}].amount`);
      }
      this.#slots.push(new Slot(ASK, false), new Slot(BID, false));
    }
  }

  protected newState(): TopState {
    return new TopState(this.announce("none", this.#slots.length / 2));
  }

  row(cells: Cells): void {
    this.takeStart(cells);
    for (const slot of this.#slots) slot.take(cells);
    if (!cells.end()) return;

    const state = this.stateOfRow();
    this.checkOrder(state);
    this.#widen(state);
    this.#fillNext(state);
    this.stamp(state);
    const message = emptyMessage(state.isStarted ? "diff" : "snapshot", state);
    // Removals come first, so that the levels which follow get their true ranks.
    for (const side of SIDES) addChanges(message.changes, side, state.sides[side], this.#next[side], true);
    for (const side of SIDES) {
      const [before, now] = [state.sides[side], this.#next[side]];
      addChanges(message.changes, side, now, before, false);
      state.sides[side] = now;
      this.#next[side] = before;
    }
    copyTimes(state, message);
    if (message.changes.length === 0 && state.isStarted) return state.intake.reach("book", message);
    state.isStarted = true;
    state.intake.book(message);
  }

  #widen(state: TopState): void {
    const { priceScale, sizeScale } = state;
    for (const slot of this.#slots) if (slot.filled === 2) slot.widen(state);
    if (priceScale === state.priceScale && sizeScale === state.sizeScale) return;
    for (const side of state.sides) side.shift(state.priceScale - priceScale, state.sizeScale - sizeScale);
  }

  #fillNext(state: TopState): void {
    for (const side of this.#next) side.depth = 0;
    for (const slot of this.#slots) {
      if (slot.filled === 1) throw new BadRow(`a level has only one of price and amount; ${USE_ORIGINAL}`);
      if (slot.filled === 0 || slot.size.units === 0) continue;
      if (slot.size.units < 0) throw new BadRow(`an amount is negative; ${USE_ORIGINAL}`);
      const side = this.#next[slot.side];
      const price = slot.priceAt(state);
      if (side.depth > 0 && !isBetter(slot.side, side.prices[side.depth - 1], price)) {
        throw new BadRow(`the levels are not in order of price, best first; ${USE_ORIGINAL}`);
      }
      side.prices[side.depth] = price;
      side.sizes[side.depth++] = slot.sizeAt(state);
    }
  }
}
