import { concerns } from "../../core/coverage.ts";
import type { Exact } from "../../core/decimal.ts";
import { grouped } from "../../core/errors.ts";
import type { StreamName } from "../../core/events.ts";
import type { Message } from "../../core/message.ts";
import type { Scale } from "../../core/row.ts";
import type { Times } from "../../core/time.ts";
import { BadRow, type Cells, USE_ORIGINAL } from "../csv/cells.ts";
import type { Head } from "../csv/head.ts";
import { isMicroseconds, LastDigits } from "../csv/microseconds.ts";
import { readCsv, type Table } from "../csv/reader.ts";
import { cutOffGap } from "../days.ts";
import type { InputFile, Intake, SymbolIntake, TradeIds } from "../importer.ts";
import { labelOf } from "../input_file.ts";
import { EVERY_SYMBOL, type StatedGap, unescaped } from "./gaps.ts";
import type { Origin } from "./origin.ts";
import { venueOf } from "./venues.ts";

export const START = ["exchange", "symbol", "timestamp", "local_timestamp"];

const MOST_SYMBOLS = 100_000;
/** A collector's clock may be set back by this much. More means that somebody has sorted the rows. */
const STEP_BACK_US = 1_000_000;

/** One file, and where its rows go. */
export interface Reading {
  readonly file: InputFile;
  readonly head: Head;
  readonly origin: Origin;
  readonly intake: Intake;
}

/** What is kept of one symbol. Its times are those of its last event, and its scale only ever widens. */
export class SymbolState implements Times, Scale {
  readonly intake: SymbolIntake;
  priceScale = 0;
  sizeScale = 0;
  exchangeMs = 0;
  exchangeNanosInMs = 0;
  recvMs = 0;
  recvNanosInMs = 0;
  latestUs = 0;

  constructor(intake: SymbolIntake) {
    this.intake = intake;
  }
}

/** What all of Tardis's types share: the first four columns, and rows of any number of symbols. */
export abstract class SymbolTable<State extends SymbolState> implements Table {
  readonly head: Head;
  readonly hasHeader = true;
  abstract readonly columns: readonly string[];
  protected abstract readonly stream: StreamName;
  protected readonly reading: Reading;
  protected readonly isOwn: boolean;
  /** These four are of the row at hand. */
  protected exchange = "";
  protected symbol = "";
  protected exchangeUs = 0;
  protected localUs = 0;
  readonly #states = new Map<string, Map<string, State>>();
  readonly #gaps: Map<string, StatedGap[]>;
  readonly #lastDigits = new LastDigits();
  #symbols = 0;
  #state: State | undefined;

  constructor(reading: Reading) {
    this.reading = reading;
    this.head = reading.head;
    this.isOwn = reading.origin.isOwn;
    this.#gaps = Map.groupBy(reading.origin.gaps, ({ symbol }) => symbol);
  }

  abstract row(cells: Cells): void;
  /** Called at a symbol's first row. */
  protected abstract newState(): State;
  /** Called for each symbol after the file's last row. */
  protected finish(_state: State, _isCutOff: boolean): void {}

  async read(): Promise<void> {
    const { file, intake, origin } = this.reading;
    if (!intake.wants(this.stream)) return;
    const ending = await readCsv(file, intake, this);
    for (const state of [...this.#states.values()].flatMap((states) => [...states.values()])) {
      this.finish(state, ending === "cut-off");
      if (ending === "cut-off" && origin.days && state.recvMs > 0) {
        state.intake.gap(cutOffGap(this.stream, state, origin.days[1]));
      }
    }
    this.#lastDigits.report(file, intake);
    if (ending === "unended") {
      intake.warn(
        `The last line of ${labelOf(file)} has no end. If the file was cut off, so is its last number.`,
      );
    }
  }

  protected takeStart(cells: Cells): void {
    const exchange = cells.name();
    const symbol = cells.name();
    if (exchange !== this.exchange || symbol !== this.symbol) {
      this.exchange = exchange;
      this.symbol = symbol;
      this.#state = undefined;
    }
    // A time beyond 2^53 is rounded here, and refused in `stateOfRow`.
    this.exchangeUs = Number(cells.integer());
    this.localUs = Number(cells.integer());
  }

  /** Checks the row's start, and returns its symbol's state. */
  protected stateOfRow(): State {
    if (!isMicroseconds(this.exchangeUs)) this.#checkOddTime(this.exchangeUs);
    if (!isMicroseconds(this.localUs)) this.#checkOddTime(this.localUs);
    return this.#state ??= this.#states.get(this.exchange)?.get(this.symbol) ?? this.#addSymbol();
  }

  /** Our own export may have early times, and 0 where a store had none. */
  #checkOddTime(time: Exact): void {
    if (this.isOwn && time < 1e15) return;
    throw new BadRow(
      `the time ${time} is not microseconds since 1970, which have 16 digits; ${USE_ORIGINAL}`,
    );
  }

  #addSymbol(): State {
    if (this.exchange === "" || this.symbol === "") {
      throw new BadRow(`the exchange or the symbol is empty; ${USE_ORIGINAL}`);
    }
    if (++this.#symbols > MOST_SYMBOLS) {
      throw new BadRow(`the file has more than ${grouped(MOST_SYMBOLS)} symbols; split it`);
    }
    const state = this.newState();
    const states = this.#states.get(this.exchange) ?? new Map<string, State>();
    this.#states.set(this.exchange, states.set(this.symbol, state));
    return state;
  }

  /** Announces the row's symbol, with the gaps that are stated for it. */
  protected announce(tradeIds: TradeIds, bookLevels?: number): SymbolIntake {
    const { intake, origin: { days } } = this.reading;
    const symbol = this.isOwn ? unescaped(this.symbol) : this.symbol;
    const taker = intake.symbol({
      ...venueOf(this.exchange),
      symbol,
      tradeIds,
      days,
      ...bookLevels && { bookLevels },
    });
    for (const { exchange, gap } of [symbol, EVERY_SYMBOL].flatMap((name) => this.#gaps.get(name) ?? [])) {
      if (exchange === this.exchange && concerns(gap, this.stream)) taker.gap(gap);
    }
    return taker;
  }

  /** Gives the row's times to `times`. */
  protected stamp(times: Times): void {
    times.exchangeMs = Math.floor(this.exchangeUs / 1000);
    times.exchangeNanosInMs = (this.exchangeUs - times.exchangeMs * 1000) * 1000 | 0;
    times.recvMs = Math.floor(this.localUs / 1000);
    times.recvNanosInMs = (this.localUs - times.recvMs * 1000) * 1000 | 0;
    this.#lastDigits.add(times.recvNanosInMs);
  }

  /** A book comes out wrong if its rows are not in the order of their arrival. */
  protected checkOrder(state: State): void {
    if (this.localUs >= state.latestUs) state.latestUs = this.localUs;
    else if (this.isOwn) return;
    else if (state.latestUs - this.localUs <= STEP_BACK_US) {
      this.reading.intake.count("noted", "book messages whose local_timestamp steps back");
    } else {
      throw new BadRow(
        `local_timestamp steps back by more than a second, so the rows are out of order; ${USE_ORIGINAL}`,
      );
    }
  }
}

/** A book message without levels or times. */
export function emptyMessage(kind: Message["kind"], { priceScale, sizeScale }: Scale): Message {
  return {
    kind,
    venueSeq: undefined,
    changes: [],
    priceScale,
    sizeScale,
    exchangeMs: 0,
    exchangeNanosInMs: 0,
    recvMs: 0,
    recvNanosInMs: 0,
  };
}
