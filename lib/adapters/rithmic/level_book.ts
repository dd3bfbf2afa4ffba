import { formatDecimal } from "../../core/decimal.ts";
import type { Entry } from "../shared/symbol_output.ts";

const isSamePrice = (a: Entry, b: Entry): boolean =>
  formatDecimal(a.price.units, a.price.scale) === formatDecimal(b.price.units, b.price.scale);

/** Turns the events of a bridge that keys its book by level, as of_runtime does, into changes by price. */
export class LevelBook {
  /** What each level of each side holds, the one set last coming last. */
  readonly #sides = [new Map<number, Entry>(), new Map<number, Entry>()];

  /** An entry replaces whatever its level held, and one of size 0 empties the level whatever its price. */
  apply(level: number, entry: Entry): Entry[] {
    const levels = this.#sides[entry.side];
    const old = levels.get(level);
    const isKept = entry.size.units !== 0n;
    levels.delete(level);
    if (isKept) levels.set(level, entry);
    if (!old || (isKept && isSamePrice(old, entry))) return isKept ? [entry] : [];
    // While a bridge shifts its levels one by one, a price stands on two of them, and must outlast the first.
    const left = [...levels.values()].findLast((other) => isSamePrice(other, old));
    return [left ?? { ...old, size: { units: 0n, scale: 0 } }, ...isKept ? [entry] : []];
  }
}
