import { type Exact, exact, shift } from "../../core/decimal.ts";
import { OrderflowError } from "../../core/errors.ts";
import type { Scale } from "../../core/row.ts";
import { U64_END } from "../../core/time.ts";

/** A row that cannot be used. Its message is a phrase with the cause and the cure; the reader adds the place. */
export class BadRow extends OrderflowError {}

export const USE_ORIGINAL = "correct the line, or use the file as it was downloaded";

/** A decimal cell at the smallest scale that holds it. It is reused from row to row. */
export class Amount {
  units: Exact = 0;
  scale = 0;
}

/** A price and a size. */
export class Level {
  readonly price = new Amount();
  readonly size = new Amount();

  /** Widens `scale` as far as this level needs. */
  widen(scale: Scale): void {
    if (this.price.scale > scale.priceScale) scale.priceScale = this.price.scale;
    if (this.size.scale > scale.sizeScale) scale.sizeScale = this.size.scale;
  }

  priceAt({ priceScale }: Scale): Exact {
    return shift(this.price.units, priceScale - this.price.scale);
  }

  sizeAt({ sizeScale }: Scale): Exact {
    return shift(this.size.units, sizeScale - this.size.scale);
  }
}

/** The lower-case words that a column may hold. Each starts with another letter. */
export class Words {
  readonly texts: readonly string[];
  readonly bytes: readonly Uint8Array[];
  /** Each word's index, by its first byte in either case; -1 for other bytes. */
  readonly byInitial = new Int8Array(256).fill(-1);

  constructor(...texts: string[]) {
    this.texts = texts;
    this.bytes = texts.map((text) => new TextEncoder().encode(text));
    this.bytes.forEach(([initial], index) => this.byInitial[initial] = this.byInitial[initial - 32] = index);
  }
}

export const BOOLEANS = new Words("false", "true");

/** One row's cells, which are taken from left to right. */
export interface Cells {
  /** A whole number that is not negative, such as an id or a time. */
  integer(): Exact;
  decimal(into: Amount): void;
  /** The index of the cell's word, in any case. */
  word(words: Words): number;
  /** Text that many rows repeat. */
  name(): string;
  /** A number if the cell is one below 2^64 without a leading zero, or else its text. */
  id(): Exact | string;
  skip(): void;
  /** Takes the cell only if it is empty. */
  skipEmpty(): boolean;
  /** Call after the last cell. If it is false, the values mean nothing, and the row will come again. */
  end(): boolean;
}

/** What `Cells.id` makes of a cell's text. */
export function idOf(text: string): Exact | string {
  return /^(0|[1-9]\d{0,19})$/.test(text) && BigInt(text) < U64_END ? exact(BigInt(text)) : text;
}
