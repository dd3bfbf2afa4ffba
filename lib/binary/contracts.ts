import { parse } from "csv-parse/sync";
import { formatDecimal, parseDecimal } from "../core/decimal.ts";
import { messageOf, OrderflowError, plural, printable, quote, UsageError } from "../core/errors.ts";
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
  /** The stream that carries it, where the file has that. */
  readonly stream?: number;
}

type Fields = Record<
  "token" | "instrument" | "symbol" | "expiry" | "strike" | "series" | "fullName" | "lot" | "stream",
  string
>;

const DERIVATIVE = /^(FUT|OPT)/i;
/** Currency and interest rate contracts, which are all in the currency segment. */
const CURRENCY = /^(FUT|OPT|UND)(CUR|IR[CDT])$/i;
const PIPE_MASTER = /^\s*"?NEAT[A-Z]+"? *[|,;\t]/i;
const MONTHS = "JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC";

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
  // Without its expiry, a derivative's name would be its underlying's, or that of another expiry.
  const lacksExpiry = DERIVATIVE.test(fields.instrument) && !expiry;
  const kind = series ?? (expiry || lacksExpiry ? "FUT" : undefined);
  return {
    token,
    name: [symbol, expiry, strike, kind, lacksExpiry && token].filter(Boolean).join("-"),
    symbol,
    instrument: fields.instrument.toUpperCase(),
    expiry,
    strike,
    series,
    fullName: fields.fullName || undefined,
    lotSize: wholeNumber("lot size", fields.lot) || undefined,
    ...fields.stream !== "" && { stream: wholeNumber("stream", fields.stream) },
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
      stream: "",
    };
  };
}

function streamFields(row: string[]): Fields {
  if (row.length < 8) throw new OrderflowError(`it has ${row.length} fields, but a contract has 8`);
  const [, stream, token, instrument, symbol, expiry, strike, series] = row;
  return { token, instrument, symbol, expiry, strike, series, fullName: "", lot: "", stream };
}

/** A row of `contract.txt`, whose columns have no names. */
function pipeFields(row: string[]): Fields {
  if (row.length < 54) throw new OrderflowError(`it has ${row.length} fields, but a contract has 69`);
  const [token, , instrument, symbol, , , expiry, strike, series] = row;
  return { token, instrument, symbol, expiry, strike, series, fullName: row[53], lot: "", stream: "" };
}

/** NSE's own names of the monthly contracts, which are those with the last expiry of their month. */
function monthlyNames(contracts: readonly Contract[]): Map<Contract, string> {
  const dated = contracts.filter(({ expiry, fullName }) => expiry && !fullName && expiry.slice(8) >= "20");
  const names = new Map<Contract, string>();
  for (
    const month of Map.groupBy(dated, (c) => `${c.symbol} ${c.instrument} ${c.expiry!.slice(0, 7)}`).values()
  ) {
    const last = month.reduce((latest, { expiry }) => expiry! > latest ? expiry! : latest, "");
    for (const contract of month.filter(({ expiry }) => expiry === last)) {
      const { symbol, strike = "", series = "FUT" } = contract;
      const at = 3 * (Number(last.slice(5, 7)) - 1);
      names.set(contract, `${symbol}${last.slice(2, 4)}${MONTHS.slice(at, at + 3)}${strike}${series}`);
    }
  }
  return names;
}

/** When a stream file was made, by its first line; or the day in a master's name. */
function issuedOf(text: string, path: string): string | undefined {
  const seconds = /^\s*"?(\d{10})"?\s*[,;\t|]/.exec(text)?.[1];
  if (seconds) return formatMs((Number(seconds) + SECONDS_TO_1980) * 1000).slice(0, 10);
  const [, day, month, year] = /_([0-3]\d)([01]\d)(20\d\d)\.[^/]*$/.exec(path) ?? [];
  return Date.parse(`${year}-${month}-${day}`) ? `${year}-${month}-${day}` : undefined;
}

/** The separator that the first data row or header uses; spreadsheets choose their own. */
function delimiterOf(text: string): string {
  if (PIPE_MASTER.test(text)) return /^\s*"?\w+"? *(.)/.exec(text)![1];
  const match = /^\s*"?[CP]"? *([,;\t|]) *"?\d|"?TckrSymb"? *([,;\t|])/im.exec(text.slice(0, 1 << 16));
  return match?.[1] ?? match?.[2] ?? ",";
}

/** The contracts of one day, by token and by name. */
export class Contracts implements Iterable<Contract> {
  readonly #byToken = new Map<number, Contract>();
  #segment: Segment | undefined;
  #issued: string | undefined;

  /**
   * Reads a stream file (`fo_contract_stream_info.csv`), a master with named columns (`NSE_FO_contract_DDMMYYYY.csv`)
   * or a pipe-delimited one (`contract.txt`), plain or compressed. Tokens are reused, so take the feed's own day.
   */
  static async read(
    path: string,
    options: { readonly segment?: Segment; readonly onWarning?: (message: string) => void } = {},
  ): Promise<Contracts> {
    const text = await readUserText(path);
    const contracts = new Contracts();
    let line = 0;
    let master: ((row: string[]) => Fields) | undefined;
    let spreads = 0;
    const isPiped = PIPE_MASTER.test(text);
    const rows: [Fields, line: number][] = [];
    const take = (row: string[]): void => {
      const type = row[0].toUpperCase();
      // A pipe-delimited master has unused rows, without an instrument.
      if (isPiped) { if (!type.startsWith("NEAT") && row[2] !== "") rows.push([pipeFields(row), line]); }
      else if (!master && row.some((name) => /^fin.?instrm.?id$/i.test(name))) master = masterReader(row);
      else if (!master && type === "P") spreads++;
      else if (master || type === "C") rows.push([master ? master(row) : streamFields(row), line]);
      // What comes before the first contract is the file's count line or a title.
      else if (rows.length > 0) throw new OrderflowError(`its record type is ${quote(row[0])}, not C`);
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
      if (rows.some(([fields]) => CURRENCY.test(fields.instrument))) contracts.#segment = "cd";
      for (const [fields, at] of rows) {
        line = at;
        const contract = contractOf(fields, priceScaleOf(options.segment ?? contracts.#segment));
        contracts.#byToken.set(contract.token, contract);
      }
    } catch (error) {
      const place = error instanceof OrderflowError ? `line ${line} of ` : "";
      throw new OrderflowError(
        `Cannot read ${place}"${path}": ${messageOf(error)}. Use the file as NSE issues it.`,
      );
    }
    contracts.#issued = issuedOf(text, path);
    const { segment, onWarning = console.warn } = options;
    if (contracts.#segment && (segment ?? "cd") !== "cd") {
      onWarning(
        `"${path}" lists currency instruments, whose prices have 7 decimals; leave out --segment ${segment}.`,
      );
    }
    const undated = [...contracts].filter(({ instrument, expiry }) => DERIVATIVE.test(instrument) && !expiry);
    if (undated.length > 0) {
      onWarning(
        `"${path}" has ${plural(undated.length, "derivative")} without an expiry, such as token ${
          undated[0].token
        }, ` +
          `which is named ${undated[0].name}. Use the file as NSE issues it.`,
      );
    }
    if (contracts.size > 0 || master) return contracts;
    throw new OrderflowError(
      spreads > 0
        ? `"${path}" lists spreads, which have no names; use the same day's fo_contract_stream_info.csv.`
        : `"${path}" is not a contract file; use fo_contract_stream_info.csv or NSE_FO_contract_DDMMYYYY.csv, or their CM twins.`,
    );
  }

  /** `cd` if it lists currency instruments, which then sets the price scale. */
  get segment(): Segment | undefined {
    return this.#segment;
  }

  /** The Indian date on which it was issued, as `YYYY-MM-DD`, where its first line or its name says so. */
  get issued(): string | undefined {
    return this.#issued;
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
    const monthly = monthlyNames(all);
    const fullNameOf = (c: Contract): string => c.fullName ?? monthly.get(c) ?? c.name;
    const named = all.filter((c) => looseName(c.name) === wanted || looseName(fullNameOf(c)) === wanted);
    const found = named.length > 0 ? named : all.filter((c) => looseName(c.symbol) === wanted);
    if (found.length > 0) return found;
    const names = new Set(all.flatMap((c) => [c.symbol, c.name, fullNameOf(c)]));
    throw new UsageError(`The contract file has no instrument ${quote(name)}.${didYouMean(name, names)}`);
  }

  /** Each contract in turn. */
  [Symbol.iterator](): Iterator<Contract> {
    return this.#byToken.values();
  }
}
