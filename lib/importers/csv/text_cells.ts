import { type Exact, exact, parseDecimal, unitsAt } from "../../core/decimal.ts";
import { messageOf, quote } from "../../core/errors.ts";
import { U64_END } from "../../core/time.ts";
import { type Amount, BadRow, type Cells, idOf, USE_ORIGINAL, type Words } from "./cells.ts";
import { cellsOf, type Head } from "./head.ts";

type Mark = "." | ",";

/** A number whose one mark could as well set off thousands. */
const AMBIGUOUS = /^[+-]?[1-9]\d{0,2}[.,]\d{3}$/;
const WITH_MARK = /^[+-]?\d*([.,])\d+(e[+-]?\d+)?$/i;
/** How a spreadsheet shows a number of twelve digits or more. It saves only the digits that it shows. */
const SHORTENED = /^-?\d([.,]\d{1,9})?E\+(1[1-9]|[2-9]\d)$/;
const ROUNDED = "which a spreadsheet has rounded, so its digits are lost; use the file as it was downloaded";

const markOf = (text: string): Mark | undefined =>
  AMBIGUOUS.test(text) ? undefined : WITH_MARK.exec(text)?.[1] as Mark | undefined;

/** The decimal mark that a file's first numbers prove. Between commas, a decimal comma needs quotes. */
function markOfFile({ delimiter, sample }: Head): Mark | undefined {
  const lines = delimiter === "," ? sample.filter((line) => line.includes('"')) : sample;
  const mark = lines.flatMap((line) => cellsOf(line, delimiter)).map(markOf).find(Boolean);
  return mark ?? (delimiter === "," ? "." : undefined);
}

/** Reads a row that `csv-parse` has split, however it was saved, or throws a `BadRow`. */
export class TextCells implements Cells {
  /** The file's decimal mark, once a number has shown it. */
  mark: Mark | undefined;
  readonly #names: readonly string[];
  readonly #places: readonly number[];
  #record: readonly string[] = [];
  #column = 0;

  /** `places` has the place in a record of each of the columns `names`. */
  constructor(head: Head, names: readonly string[], places: readonly number[]) {
    this.mark = markOfFile(head);
    this.#names = names;
    this.#places = places;
  }

  begin(record: readonly string[]): void {
    this.#record = record;
    this.#column = 0;
  }

  end(): boolean {
    return true;
  }

  #next(): string {
    return this.#record[this.#places[this.#column++]];
  }

  #bad(text: string, why: string): BadRow {
    const name = this.#names[this.#column - 1];
    return new BadRow(
      text === "" ? `${name} is empty; ${USE_ORIGINAL}` : `${name} is ${quote(text)}, ${why}`,
    );
  }

  integer(): Exact {
    const text = this.#next();
    // A table of floats writes whole numbers with ".0".
    const digits = /^(\d{1,20})([.,]00?)?$/.exec(text)?.[1];
    if (digits && digits.length < 16) return Number(digits);
    if (digits && BigInt(digits) < U64_END && (digits === text || digits.length === 16)) {
      return exact(BigInt(digits));
    }
    const isRounded = /^\d([.,]\d+)?e\+?\d+$/i.test(text);
    throw this.#bad(
      text,
      isRounded ? ROUNDED : `which is not a whole number in plain digits; ${USE_ORIGINAL}`,
    );
  }

  decimal(into: Amount): void {
    const text = this.#next();
    if (SHORTENED.test(text)) throw this.#bad(text, ROUNDED);
    this.mark ??= markOf(text);
    if (
      /\d/.test(text) && text.includes(this.mark === "," ? "." : ",") || (!this.mark && AMBIGUOUS.test(text))
    ) {
      throw this.#bad(
        text,
        "where a mark may set off decimals or thousands; save numbers with a decimal point and no grouping",
      );
    }
    try {
      const value = parseDecimal(text.replace(",", "."));
      into.units = unitsAt(value, value.scale);
      into.scale = value.scale;
    } catch (error) {
      const isNumber = /^[+-]?\d+([.,]\d*)?(e[+-]?\d+)?$/i.test(text);
      const why = isNumber ? `out of range (${messageOf(error).replace(/\.$/, "")})` : "not a number";
      throw this.#bad(text, `which is ${why}; ${USE_ORIGINAL}`);
    }
  }

  word({ texts }: Words): number {
    const text = this.#next();
    const index = texts.indexOf(text.toLowerCase());
    if (index < 0) throw this.#bad(text, `and must be ${texts.join(" or ")}; ${USE_ORIGINAL}`);
    return index;
  }

  name(): string {
    const text = this.#next();
    if (text.includes("\uFFFD")) throw this.#bad(text, "which is not UTF-8; save the file as UTF-8");
    if (SHORTENED.test(text)) throw this.#bad(text, ROUNDED);
    return text;
  }

  id(): Exact | string {
    return idOf(this.name());
  }

  skip(): void {
    this.#column++;
  }

  skipEmpty(): boolean {
    const isEmpty = this.#record[this.#places[this.#column]] === "";
    if (isEmpty) this.#column++;
    return isEmpty;
  }
}
