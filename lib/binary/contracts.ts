import { parse } from "csv-parse/sync";
import { formatDecimal, parseDecimal } from "../core/decimal.ts";
import { messageOf, OrderflowError, printable, quote, UsageError } from "../core/errors.ts";
import { LIMITS } from "../core/limits.ts";
import { didYouMean, looseName } from "../core/suggest.ts";
import { formatMs } from "../core/time.ts";
import { readUserText } from "../host/text_file.ts";
import { priceScaleOf, type Segment } from "./market_segment.ts";

/** An instrument, as a contract file describes it. */
export interface Contract {
  /** Its number in that day's feed. */
  readonly token: number;
  /** Symbol, expiry, strike and type in one word: `NIFTY-2026-10-06-17350-CE`, `SBIN-EQ`. */
  readonly name: string;
  /** The ticker of the share or the underlying, which many contracts share. */
  readonly symbol: string;
  /** Such as `EQUITY`, `FUTIDX` or `OPTSTK`. */
  readonly instrument: string;
  /** `YYYY-MM-DD`. */
  readonly expiry?: string;
  /** Rupees, as an exact decimal. */
  readonly strike?: string;
  /** `CE` or `PE` for options; the series, such as `EQ`, for shares. */
  readonly series?: string;
  /** NSE's own full name, where the file has one. */
  readonly fullName?: string;
  /** Units in a lot, where the file has it. */
  readonly lotSize?: number;
}

type Fields = Record<
  "token" | "instrument" | "symbol" | "expiry" | "strike" | "series" | "fullName" | "lot",
  string
>;

/** Contract times count seconds from 1980 on the Indian clock, so this gives the Indian date. */
const SECONDS_TO_1980 = 315_532_800;

/** A whole number, which the exchange or a spreadsheet may have written as `1.4E+09`. */
function wholeNumber(what: string, text: string): number {
  // A spreadsheet may also group digits, or add a decimal comma.
  const plain = /^\d{1,3}([,.' \u00a0\u202f]\d{3})+$/.test(text) && !/^\d+(,\d+)*\.000$/.test(text)
    ? text.replace(/\D/g, "")
    : text;
  try {
    const { units, scale } = parseDecimal(plain.replace(/,(\d*(?:[eE].*)?)$/, ".$1") || "0");
    if (scale === 0 && units < 2n ** 40n && units > -(2n ** 40n)) return Number(units);
  } catch {
    // Reported below, with the field's name.
  }
  throw new OrderflowError(`its ${what} is ${quote(text)}, which is not a whole number`);
}

function contractOf(fields: Fields, priceScale: number): Contract {
  const token = wholeNumber("token", fields.token);
  if (fields.token === "" || fields.symbol === "") throw new OrderflowError("it has no token or no symbol");
  if (/e/i.test(fields.expiry)) {
    throw new OrderflowError(`a spreadsheet has rounded its expiry to ${quote(fields.expiry)}`);
  }
  const seconds = wholeNumber("expiry", fields.expiry);
  const units = wholeNumber("strike", fields.strike);
  const expiry = seconds > 0 ? formatMs((seconds + SECONDS_TO_1980) * 1000).slice(0, 10) : undefined;
  const strike = units > 0 ? formatDecimal(units, priceScale) : undefined;
  const series = /^(XX)?$/i.test(fields.series) ? undefined : fields.series.toUpperCase();
  const symbol = printable(fields.symbol.toUpperCase());
  return {
    token,
    name: [symbol, expiry, strike, series ?? (expiry && "FUT")].filter(Boolean).join("-"),
    symbol,
    instrument: fields.instrument.toUpperCase(),
    expiry,
    strike,
    series,
    fullName: fields.fullName || undefined,
    lotSize: wholeNumber("lot size", fields.lot) || undefined,
  };
}

/** Reads the rows of a master file, whose header names its columns. */
function masterReader(header: string[]): (row: string[]) => Fields {
  const columns = header.map((name) => name.toLowerCase().replace(/[^a-z0-9]/g, ""));
  const isCash = !columns.includes("xprydt");
  if (!columns.includes("tckrsymb")) throw new OrderflowError("its header has no column TckrSymb");
  return (row) => {
    const field = (name: string): string => row[columns.indexOf(name.toLowerCase())] ?? "";
    return {
      token: field("FinInstrmId"),
      instrument: isCash ? "EQUITY" : field("FinInstrmNm"),
      symbol: field("TckrSymb"),
      expiry: field("XpryDt"),
      strike: field("StrkPric"),
      series: field(isCash ? "SctySrs" : "OptnTp"),
      fullName: field(isCash ? "FinInstrmNm" : "StockNm"),
      lot: field("NewBrdLotQty"),
    };
  };
}

function streamFields(row: string[]): Fields {
  if (row.length < 8) throw new OrderflowError(`it has ${row.length} fields, but a contract has 8`);
  const [, , token, instrument, symbol, expiry, strike, series] = row;
  return { token, instrument, symbol, expiry, strike, series, fullName: "", lot: "" };
}

/** The separator that the first data row or header uses; spreadsheets choose their own. */
function delimiterOf(text: string): string {
  const match = /^\s*"?[CP]"? *([,;\t|]) *"?\d|"?TckrSymb"? *([,;\t|])/im.exec(text.slice(0, 1 << 16));
  return match?.[1] ?? match?.[2] ?? ",";
}

/** The contracts of one day, by token and by name. */
export class Contracts implements Iterable<Contract> {
  readonly #byToken = new Map<number, Contract>();

  /**
   * Reads a stream file (`fo_contract_stream_info.csv`) or a master with named columns
   * (`NSE_FO_contract_DDMMYYYY.csv`), plain or compressed. Tokens are reused, so take the feed's own day.
   */
  static async read(path: string, options: { readonly segment?: Segment } = {}): Promise<Contracts> {
    const text = await readUserText(path);
    const contracts = new Contracts();
    let line = 0;
    let master: ((row: string[]) => Fields) | undefined;
    let spreads = 0;
    const take = (row: string[]): void => {
      const type = row[0].toUpperCase();
      if (!master && row.some((name) => /^fin.?instrm.?id$/i.test(name))) master = masterReader(row);
      else if (!master && type === "P") spreads++;
      else if (master || type === "C") {
        const contract = contractOf(master ? master(row) : streamFields(row), priceScaleOf(options.segment));
        contracts.#byToken.set(contract.token, contract);
      } // What comes before the first contract is the file's count line or a title.
      else if (contracts.size > 0) throw new OrderflowError(`its record type is ${quote(row[0])}, not C`);
    };
    try {
      parse(text, {
        delimiter: delimiterOf(text),
        trim: true,
        relax_column_count: true,
        relax_quotes: true,
        max_record_size: LIMITS.lineBytes,
        on_record(fields: string[], context) {
          line = context.lines;
          const row = fields.map((field) => field.trim());
          if (row.some(Boolean)) take(row);
          return undefined;
        },
      });
    } catch (error) {
      const place = error instanceof OrderflowError ? `line ${line} of ` : "";
      throw new OrderflowError(
        `Cannot read ${place}"${path}": ${messageOf(error)}. Use the file as NSE issues it.`,
      );
    }
    if (contracts.size > 0 || master) return contracts;
    throw new OrderflowError(
      spreads > 0
        ? `"${path}" lists spreads, which have no names; use the same day's fo_contract_stream_info.csv.`
        : `"${path}" is not a contract file; use fo_contract_stream_info.csv or NSE_FO_contract_DDMMYYYY.csv, or their CM twins.`,
    );
  }

  /** How many contracts there are. */
  get size(): number {
    return this.#byToken.size;
  }

  /** The contract with this token. */
  get(token: number): Contract | undefined {
    return this.#byToken.get(token);
  }

  /** The contracts with this name or full name, or else all with this symbol. Throws if there are none. */
  find(name: string): Contract[] {
    const wanted = looseName(name);
    const all = [...this];
    const named = all.filter((c) => looseName(c.name) === wanted || looseName(c.fullName ?? "") === wanted);
    const found = named.length > 0 ? named : all.filter((c) => looseName(c.symbol) === wanted);
    if (found.length > 0) return found;
    const names = new Set(all.flatMap((c) => [c.symbol, c.name, c.fullName ?? c.name]));
    throw new UsageError(`The contract file has no instrument ${quote(name)}.${didYouMean(name, names)}`);
  }

  /** Each contract in turn. */
  [Symbol.iterator](): Iterator<Contract> {
    return this.#byToken.values();
  }
}
