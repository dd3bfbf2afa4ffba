import { CUT_OFF } from "../../core/added_coverage.ts";
import { grouped, quote } from "../../core/errors.ts";
import { dateOfDay, DAY_MS } from "../../core/time.ts";
import type { Intake } from "../importer.ts";
import type { Header } from "./header.ts";
import { dayOf, type FileContext, Instrument } from "./instrument.ts";
import { mainPublisherOf } from "./publishers.ts";
import type { MarketRecord } from "./record.ts";
import type { Report } from "./report.ts";
import { SymbolMap } from "./symbol_map.ts";
import { SymbolOutput } from "./symbol_output.ts";

const MAX_SYMBOLS = 100_000;

const LEVELS_OF_SCHEMA: Readonly<Record<string, number>> = { "mbp-1": 1, tbbo: 1, "mbp-10": 10 };

/** Leads each record of a file to the symbol that it belongs to. */
export class Instruments {
  readonly #intake: Intake;
  readonly #file: FileContext;
  readonly #names: SymbolMap;
  readonly #bySymbol = new Map<string, Instrument>();
  /** Where the records of a publisher and an id go, until the day or a name changes. */
  readonly #routes = new Map<number, Instrument[]>();
  #day = 0;
  #mainPublisher: number | undefined;
  #isInSnapshot = false;

  constructor(header: Header, intake: Intake, report: Report) {
    this.#intake = intake;
    this.#file = { header, report, orders: { resting: 0 }, wantsBook: intake.wants("book") };
    this.#names = new SymbolMap(header.mappings, report);
    this.#mainPublisher = mainPublisherOf(header.dataset);
  }

  get isEmpty(): boolean {
    return this.#bySymbol.size === 0;
  }

  rename(id: number, name: string): void {
    this.#names.setLive(id, name);
    this.#routes.clear();
  }

  take(record: MarketRecord): void {
    const day = dayOf(record);
    if (day !== this.#day) {
      this.#day = day;
      this.#routes.clear();
    }
    const key = record.publisher * 2 ** 32 + record.instrument;
    let route = this.#routes.get(key);
    if (!route) {
      route = this.#symbolsOf(record).map((symbol) => this.#instrumentOf(symbol, record.instrument));
      this.#routes.set(key, route);
    }
    for (const instrument of route) instrument.take(record);
    this.#isInSnapshot = record.isSnapshot;
  }

  finish(isCutOff: boolean): void {
    const { days } = this.#file.header;
    const endMs = days && (days[1] + 1) * DAY_MS;
    const endOfDays = endMs === undefined
      ? undefined
      : { exchangeMs: endMs, exchangeNanosInMs: 0, recvMs: endMs, recvNanosInMs: 0 };
    for (const instrument of this.#bySymbol.values()) {
      instrument.finish({ isCutOff, isInSnapshot: this.#isInSnapshot });
      // Only a file of whole days claims anything after its last record.
      if (isCutOff && days) instrument.output.interrupt(CUT_OFF);
      instrument.output.finish(endOfDays);
    }
  }

  #symbolsOf({ instrument, publisher }: MarketRecord): string[] {
    const { report } = this.#file;
    const names = this.#names.namesOf(instrument, this.#day);
    if (names.length === 0) {
      report.warn(
        "unnamed",
        `it has no symbol for instrument ${instrument} on ${dateOfDay(this.#day)}. Such instruments go by ` +
          `their ids, which a venue may reuse on another day. For names, ask Databento for the data by symbol.`,
      );
      names.push(String(instrument));
    }
    if ((this.#mainPublisher ??= publisher) === publisher) return names;
    report.warn(
      "publishers",
      `its dataset has several publishers, each with its own book and trades. They are kept apart by ` +
        `the publisher's number, as in ${quote(`${names[0]}@${publisher}`)}.`,
    );
    return names.map((name) => `${name}@${publisher}`);
  }

  #instrumentOf(symbol: string, id: number): Instrument {
    const before = this.#bySymbol.get(symbol);
    if (before?.id === id) return before;
    // A symbol gets another id when it rolls to the next contract, and on some venues every day.
    before?.finish({ isCutOff: false, isInSnapshot: false });
    if (this.#file.header.isContinuous) before?.output.interrupt("contract-roll");
    const instrument = new Instrument(id, before?.output ?? this.#newOutput(symbol), this.#file);
    this.#bySymbol.set(symbol, instrument);
    return instrument;
  }

  #newOutput(symbol: string): SymbolOutput {
    const { header: { dataset, days }, report } = this.#file;
    if (this.#bySymbol.size === MAX_SYMBOLS) {
      throw report.error(
        `it has more than the limit of ${grouped(MAX_SYMBOLS)} symbols`,
        "Ask Databento for fewer symbols in a file.",
      );
    }
    const bookLevels = LEVELS_OF_SCHEMA[this.#file.header.schema];
    const intake = this.#intake.symbol({
      venue: dataset || undefined,
      symbol,
      tradeIds: "none",
      days,
      ...bookLevels && { bookLevels },
    });
    return new SymbolOutput({ venue: dataset, symbol }, intake);
  }
}
