import { type Exact, exact } from "../../core/decimal.ts";
import { OrderflowError, quote } from "../../core/errors.ts";
import { integerOf, isObject, type JsonObject, parseExactObject } from "../../core/json.ts";
import { LIMITS, MAX_LEVEL } from "../../core/limits.ts";
import { type Row, UNKNOWN } from "../../core/row.ts";
import { copyTimes, timesOf, U64_END } from "../../core/time.ts";

/** The fields of one stored line, with checks that throw a phrase for the error message. */
export class Fields {
  readonly #fields: JsonObject;

  constructor(line: string | JsonObject) {
    if (typeof line === "string" && line.includes("\0")) throw new OrderflowError("it holds zero bytes");
    this.#fields = typeof line === "string" ? parseExactObject(line.replace(/^\uFEFF/, "")) : line;
    const schema = this.optionalInteger("schema") ?? 1n;
    if (schema > 1n) throw new OrderflowError(`it has schema ${schema}, which needs a newer orderflow`);
    // A key in the wrong case would read as absent, and an absent scale as 0.
    for (const key of Object.keys(this.#fields)) this.#fields[key.trim().toLowerCase()] ??= this.#fields[key];
  }

  optionalInteger(key: string, end: bigint = U64_END): bigint | undefined {
    if ((this.#fields[key] ?? undefined) === undefined) return undefined;
    const value = this.signed(key);
    if (value < 0n || value >= end) {
      throw new OrderflowError(`its "${key}" is ${value}, outside 0 to ${end - 1n}`);
    }
    return value;
  }

  integer(key: string, end?: bigint): bigint {
    return this.optionalInteger(key, end) ?? this.#wrong(key, "an integer");
  }

  signed(key: string): bigint {
    return integerOf(this.#fields[key]) ?? this.#wrong(key, "an integer");
  }

  optionalText(key: string): string | undefined {
    const value = this.#fields[key];
    return typeof value === "string" ? value : undefined;
  }

  text(key: string): string {
    return this.optionalText(key) ?? this.#wrong(key, "text");
  }

  /** The position of the field's value among `choices`. */
  choice(key: string, choices: readonly string[]): number {
    const value = this.optionalText(key)?.trim().toLowerCase();
    const index = choices.findIndex((choice) => choice.toLowerCase() === value);
    return index >= 0 ? index : this.#wrong(key, choices.join(" or "));
  }

  list(key: string, ifAbsent?: []): Fields[] {
    const value = this.#fields[key] ?? ifAbsent;
    return Array.isArray(value) && value.every(isObject)
      ? value.map((each) => new Fields(each))
      : this.#wrong(key, "a list");
  }

  flag(key: string): boolean {
    const value = this.#fields[key] ?? false;
    return typeof value === "boolean" ? value : this.#wrong(key, "true or false");
  }

  #wrong(key: string, expected: string): never {
    const value = this.#fields[key];
    if (value === undefined) throw new OrderflowError(`it has no "${key}"`);
    throw new OrderflowError(
      `its "${key}" is ${quote(typeof value === "string" ? value : JSON.stringify(value))}, not ${expected}`,
    );
  }
}

const SCALE_END = BigInt(LIMITS.scale + 1);
const optional = (value: bigint | undefined): Exact | undefined =>
  value === undefined ? undefined : exact(value);

/** Whether what came as one line is several, which end in CR alone. */
export const hasCrLineEnds = (text: string): boolean => /\}\s*\r\s*\{/.test(text);

/** Reads a line in any spelling that JSON allows. `row.isTrade` says which stream it is from. */
export function parseLine(text: string, row: Row): void {
  if (hasCrLineEnds(text)) throw new OrderflowError("its lines end in CR alone, not in LF or CRLF");
  const fields = new Fields(text);
  row.seq = exact(fields.integer("seq"));
  row.venueSeq = optional(fields.optionalInteger("venue_seq"));
  row.price = exact(fields.signed("price"));
  row.size = exact(fields.signed("size"));
  row.side = fields.choice(row.isTrade ? "aggressor" : "side", ["Bid", "Ask"]);
  if (row.isTrade && fields.flag("side_unknown")) row.side = UNKNOWN;
  row.level = row.isTrade ? 0 : Number(fields.integer("level", BigInt(MAX_LEVEL + 1)));
  row.isDelete = !row.isTrade && fields.choice("action", ["Upsert", "Delete"]) === 1;
  row.priceScale = Number(fields.optionalInteger("price_scale", SCALE_END) ?? 0);
  row.sizeScale = Number(fields.optionalInteger("size_scale", SCALE_END) ?? 0);
  copyTimes(
    timesOf(fields.optionalInteger("ts_exchange_ns") ?? 0n, fields.optionalInteger("ts_recv_ns") ?? 0n),
    row,
  );
  row.tradeId = row.isTrade ? fields.optionalText("trade_id") : undefined;
  row.isFilled = row.isTrade && fields.flag("filled");
  row.snapshot = !row.isTrade && fields.flag("snapshot");
  row.opening = !row.isTrade && fields.flag("opening");
  row.more = !row.isTrade && fields.flag("more");
}
