import { Levels } from "../../book/levels.ts";
import { add, type Exact, exact, subtract } from "../../core/decimal.ts";
import { checkedLine, checkedValue } from "./blocks.ts";

/** Each side is price step and size in turn, worst level first. Numbers beyond 2^53 are strings. */
interface StoredCheckpoint {
  end: number;
  scale: [number, number];
  sides: (number | string)[][];
}

const store = (value: Exact): number | string => typeof value === "number" ? value : String(value);
const load = (value: number | string): Exact => typeof value === "number" ? value : exact(BigInt(value));

/** The book after the first `end` bytes of a segment's book stream. */
export function encodeCheckpoint(book: Levels, end: number): Uint8Array {
  const sides = book.sides.map((ladder) => {
    const flat: (number | string)[] = [];
    let previous: Exact = 0;
    for (let rank = ladder.depth - 1; rank >= 0; rank--) {
      flat.push(store(subtract(ladder.priceAt(rank), previous)), store(ladder.sizeAt(rank)));
      previous = ladder.priceAt(rank);
    }
    return flat;
  });
  return checkedLine({ end, scale: [book.priceScale, book.sizeScale], sides } satisfies StoredCheckpoint);
}

export function decodeCheckpoint(line: Uint8Array, end: number): Levels | undefined {
  const stored = checkedValue<StoredCheckpoint>(line);
  if (stored?.end !== end) return undefined;
  const book = new Levels();
  [book.priceScale, book.sizeScale] = stored.scale;
  stored.sides.forEach((flat, side) => {
    let price: Exact = 0;
    for (let i = 0; i < flat.length; i += 2) {
      book.sides[side].set(price = add(price, load(flat[i])), load(flat[i + 1]));
    }
  });
  return book;
}
