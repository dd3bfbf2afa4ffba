import { compare, shortest } from "../../core/decimal.ts";
import type { SymbolId } from "../../core/events.ts";
import { ExtentFinder } from "../../core/incoming.ts";
import { Row, type RowIterator } from "../../core/row.ts";
import { RowList } from "../../host/row_list.ts";
import type { Intake, SymbolFacts, TradeIds } from "../importer.ts";
import { type RowOrder, sortRows } from "./sort_rows.ts";
import { TradeRuns } from "./trade_runs.ts";

/** A repeat of a trade with a text id is known for at least this many trades. */
const RECENT_IDS = 1000;
/** Receive times that step back by less than this are left as they are. */
const DISORDER_MS = 1000;
const ROWS_BETWEEN_PAUSES = 1 << 16;

const byId: RowOrder = (a, b) => compare(a.venueSeq ?? 0, b.venueSeq ?? 0);
const byArrival: RowOrder = (a, b) => a.recvMs - b.recvMs || a.recvNanosInMs - b.recvNanosInMs;

/** What tells two trades with one id apart. */
export const contentOf = (row: Row): string =>
  `${row.exchangeMs} ${shortest(row.price, row.priceScale)} ${shortest(row.size, row.sizeScale)} ${row.side}`;

/** One file's trades of one symbol, in order and each once. While they come in order, they are written only once. */
export class StagedTrades {
  runs = new TradeRuns();
  times = new ExtentFinder();
  #list: RowList;
  readonly #newList: () => RowList;
  readonly #intake: Pick<Intake, "count" | "pause">;
  readonly #ids: TradeIds;
  readonly #hasNumbers: boolean;
  readonly #isOrdered: boolean;
  /** The trades that came after a later one. From the first of them on, all wait to be sorted. */
  #unsorted = 0;
  #reusedIds = 0;
  /** The trade before, and the contents of the earlier ones that had its id. */
  readonly #last: Row;
  #sameId: string[] = [];
  #recent = [new Set<string>(), new Set<string>()];

  constructor(
    id: SymbolId,
    facts: SymbolFacts,
    newList: () => RowList,
    intake: Pick<Intake, "count" | "pause">,
  ) {
    this.#ids = facts.tradeIds;
    this.#isOrdered = facts.isOrdered === true;
    this.#hasNumbers = this.#ids === "consecutive" || this.#ids === "rising";
    this.#list = newList();
    this.#newList = newList;
    this.#intake = intake;
    this.#last = new Row(id);
  }

  add(row: Row): void {
    row.isTrade = true;
    row.more = false;
    const last = this.#last;
    const isBack = this.#hasNumbers ? row.venueSeq! < last.venueSeq! : row.recvMs < last.recvMs - DISORDER_MS;
    if (isBack && !this.#isOrdered) this.#unsorted++;
    if (this.#unsorted === 0) this.#take(row);
    else {
      this.#list.add(row);
      this.#remember(row);
    }
  }

  /** Call when the file has been read. */
  async finish(): Promise<void> {
    const intake = this.#intake;
    if (this.#unsorted > 0) {
      intake.count("noted", "trades that were out of order, and were sorted", this.#unsorted);
      const order = this.#hasNumbers ? byId : byArrival;
      const sorted = await sortRows(this.#list.rows(), order, this.#newList, () => intake.pause());
      [this.#list, this.runs, this.times] = [this.#newList(), new TradeRuns(), new ExtentFinder()];
      [this.#last.venueSeq, this.#reusedIds, this.#recent] = [undefined, 0, [new Set(), new Set()]];
      for (let row, count = 1; (row = sorted.next()); count++) {
        this.#take(row);
        if (count % ROWS_BETWEEN_PAUSES === 0) await intake.pause();
      }
    }
    if (this.#reusedIds > 0) {
      intake.count("noted", "different trades under an id that another has", this.#reusedIds);
    }
  }

  rows(): RowIterator {
    const rows = this.#list.rows();
    return {
      next(): Row | undefined {
        for (let row; (row = rows.next());) if (row.size !== 0) return row;
      },
    };
  }

  #take(row: Row): void {
    if (!this.#isOrdered && this.#isRepeat(row)) return this.#intake.count("skipped", "duplicate trades");
    this.#remember(row);
    this.#list.add(row);
    if (row.size !== 0) this.times.add(row);
    if (this.#ids === "consecutive") this.runs.add(row.venueSeq!, row);
  }

  #remember(row: Row): void {
    const last = this.#last;
    last.venueSeq = row.venueSeq;
    last.exchangeMs = row.exchangeMs;
    last.recvMs = row.recvMs;
    last.side = row.side;
    last.price = row.price;
    last.size = row.size;
    last.priceScale = row.priceScale;
    last.sizeScale = row.sizeScale;
  }

  #isRepeat(row: Row): boolean {
    if (!this.#hasNumbers) return this.#ids === "unique" && this.#wasRecent(row);
    if (row.venueSeq !== this.#last.venueSeq) {
      if (this.#sameId.length > 0) this.#sameId = [];
      return false;
    }
    const content = contentOf(row);
    if (content === contentOf(this.#last) || this.#sameId.includes(content)) return true;
    this.#sameId = [...this.#sameId.slice(-16), contentOf(this.#last)];
    this.#reusedIds++;
    return false;
  }

  #wasRecent(row: Row): boolean {
    const id = row.tradeId ?? row.venueSeq;
    if (id === undefined) return false;
    const key = `${id} ${contentOf(row)}`;
    const [newer, older] = this.#recent;
    if (newer.has(key) || older.has(key)) return true;
    if (newer.add(key).size >= RECENT_IDS) this.#recent = [new Set(), newer];
    return false;
  }
}
