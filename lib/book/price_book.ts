import { loadEvent } from "../core/convert.ts";
import type { MarketEvent } from "../core/events.ts";
import { Row } from "../core/row.ts";
import { type Depth, topOf, type TopOfBook } from "./depth.ts";
import { Levels } from "./levels.ts";

/** One symbol's book by price, built from live or stored events. */
export class PriceBook {
  readonly #levels = new Levels();
  readonly #row = new Row({ venue: "", symbol: "" });

  /** Applies a book event; a trade changes nothing. The scale widens when an event needs it. */
  apply(event: MarketEvent): void {
    if (event.kind === "book") this.#levels.applyRow(loadEvent(this.#row, event));
  }

  /** The best bid and ask. */
  top(): TopOfBook {
    return topOf(this.depth(1));
  }

  /** The best `levels` of each side; all of them by default. */
  depth(levels?: number): Depth {
    return this.#levels.depth(levels);
  }
}
