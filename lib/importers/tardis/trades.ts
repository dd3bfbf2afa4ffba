import { Row } from "../../core/row.ts";
import { copyTimes } from "../../core/time.ts";
import { BadRow, type Cells, Level, USE_ORIGINAL, Words } from "../csv/cells.ts";
import type { TradeIds } from "../importer.ts";
import { unescaped } from "./gaps.ts";
import { START, SymbolState, SymbolTable } from "./symbol_table.ts";
import { hasRisingIds } from "./venues.ts";

/** In the order of BID, ASK and UNKNOWN. */
const AGGRESSORS = new Words("sell", "buy", "unknown");

class TradesState extends SymbolState {
  tradeIds: TradeIds = "none";
}

/** Tardis's `trades`. */
export class TradesTable extends SymbolTable<TradesState> {
  readonly columns = [...START, "id", "side", "price", "amount"];
  protected readonly stream = "trades";
  readonly #row = Object.assign(new Row({ venue: "", symbol: "" }), { isTrade: true });
  readonly #level = new Level();

  protected newState(): TradesState {
    const { venueSeq, tradeId } = this.#row;
    let tradeIds: TradeIds = hasRisingIds(this.exchange) ? "rising" : "unique";
    // Our export writes the store's own number where the venue gave none, so its ids promise nothing.
    if (this.isOwn || (venueSeq ?? tradeId) === undefined) tradeIds = "none";
    return Object.assign(new TradesState(this.announce(tradeIds)), { tradeIds });
  }

  row(cells: Cells): void {
    const row = this.#row;
    const level = this.#level;
    this.takeStart(cells);
    const id = cells.id();
    row.side = cells.word(AGGRESSORS);
    cells.decimal(level.price);
    cells.decimal(level.size);
    if (!cells.end()) return;

    row.venueSeq = typeof id === "string" ? undefined : id;
    row.tradeId = typeof id !== "string" || id === "" ? undefined : this.isOwn ? unescaped(id) : id;
    const state = this.stateOfRow();
    if (state.tradeIds === "rising" && row.venueSeq === undefined) {
      throw new BadRow(`the id is not a whole number, as this exchange's are; ${USE_ORIGINAL}`);
    }
    if (level.size.units < 0) throw new BadRow(`the amount is negative; ${USE_ORIGINAL}`);
    if (level.size.units === 0) this.reading.intake.count("skipped", "trades of unknown size");
    level.widen(state);
    row.priceScale = state.priceScale;
    row.sizeScale = state.sizeScale;
    row.price = level.priceAt(state);
    row.size = level.sizeAt(state);
    this.stamp(state);
    copyTimes(state, row);
    state.intake.trade(row);
  }
}
