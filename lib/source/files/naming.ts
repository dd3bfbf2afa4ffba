import { builtIn } from "../../adapters/factory.ts";
import { listOf, OrderflowError, quote, UsageError } from "../../core/errors.ts";
import type { SymbolId } from "../../core/events.ts";
import { fitsPattern } from "../../core/pattern.ts";
import { oneOf } from "../../core/suggest.ts";
import type { Intake, SymbolFacts } from "../../importers/importer.ts";

/** What the user says of files that do not say it themselves. */
export interface FileNaming {
  /** `VENUE/SYMBOL` to store under, or a venue alone. */
  readonly as?: string;
  /** Whose frames a capture has. With `market`, it names the venue too. */
  readonly provider?: string;
  /** The provider's market. */
  readonly market?: string;
  /** Only these symbols of a file that has several. A feed's are tokens or, with `contracts`, names. */
  readonly symbols?: readonly string[];
}

/** The venue of a file that is only read, and names no market. */
const UNKNOWN_VENUE = "UNKNOWN";

/** Gives the symbols of files their names in a store. */
export class Naming {
  readonly hint: Intake["hint"];
  readonly #venue: string | undefined;
  readonly #symbol: string | undefined;
  readonly #marketVenue: string | undefined;
  readonly #chosen: readonly string[] | undefined;
  readonly #mayLackMarket: boolean;
  /** The symbols that the files have named, and those of them that were taken. */
  readonly #seen = new Set<string>();
  readonly #taken = new Set<string>();

  constructor({ as, provider, market, symbols }: FileNaming, mayLackMarket: boolean) {
    const [, venue, symbol] = /^([^/]+)(?:\/(.+)?)?$/.exec(as?.trim() ?? "") ?? [];
    if (as !== undefined && venue === undefined) {
      throw new UsageError(`--as cannot be ${quote(as)}; write it as VENUE/SYMBOL.`);
    }
    if (market !== undefined && provider === undefined) throw new UsageError("--market needs --provider.");
    const owners = Object.entries(builtIn).flatMap(([name, { markets = {} }]) =>
      Object.entries(markets).map(([key, each]) => ({ provider: name, market: key, venue: each.venue }))
    );
    const owner = owners.find((each) => each.venue === venue?.toUpperCase());
    // `binance/btcusdt` must not become a second symbol beside the recorded one.
    [this.#venue, this.#symbol] = owner ? [owner.venue, symbol?.toUpperCase()] : [venue, symbol];
    this.hint = owner;
    if (provider !== undefined) {
      const name = oneOf("The provider", provider, Object.keys(builtIn));
      const markets = builtIn[name].markets ?? {};
      const keys = Object.keys(markets);
      const key = market === undefined
        ? keys.length === 1 ? keys[0] : undefined
        : oneOf("The market", market, keys);
      this.hint = { provider: name, market: key ?? (owner?.provider === name ? owner.market : undefined) };
      this.#marketVenue = markets[key ?? ""]?.venue;
      if (market !== undefined && owner && owner.venue !== this.#marketVenue) {
        throw new UsageError(
          `--market ${key} is the venue ${this.#marketVenue}, and --as names ${owner.venue}; leave out the one that is wrong.`,
        );
      }
    }
    this.#chosen = symbols;
    this.#mayLackMarket = mayLackMarket;
  }

  /** Whether every file goes under one symbol. */
  get hasOneSymbol(): boolean {
    return this.#symbol !== undefined;
  }

  /** Undefined for a symbol that was not chosen. */
  idOf(facts: SymbolFacts, label: string): SymbolId | undefined {
    if (facts.symbol !== undefined) {
      this.#seen.add(facts.symbol);
      if (this.#chosen && !this.#chosen.some((name) => fitsPattern(name, facts.symbol!))) return undefined;
      if (this.#taken.add(facts.symbol).size > 1 && this.hasOneSymbol) {
        throw new UsageError(
          `${listOf([...this.#taken])} cannot all be stored as ${this.#venue}/${this.#symbol}; ` +
            `name the venue alone, with --as ${this.#venue}, or choose one with --token.`,
        );
      }
    }
    if (this.#marketVenue && facts.venue && facts.venue !== this.#marketVenue && !this.#venue) {
      throw new UsageError(`${label} is of ${facts.venue}, not of ${this.#marketVenue}; leave out --market.`);
    }
    if (!this.hasOneSymbol && this.#venue && this.#venue.toUpperCase() === facts.symbol?.toUpperCase()) {
      const example = facts.venue ?? facts.likelyVenues?.[0] ?? "VENUE";
      throw new UsageError(
        `--as ${this.#venue} names the symbol of ${label}, and no venue; write it as in --as ${example}/${facts.symbol}.`,
      );
    }
    const venue = this.#venue ?? facts.venue ?? this.#marketVenue;
    const symbol = this.#symbol ?? facts.symbol;
    if (venue && symbol) return { venue, symbol };
    if (this.#mayLackMarket) return { venue: venue ?? UNKNOWN_VENUE, symbol: symbol ?? UNKNOWN_VENUE };
    const choices = (venue ? [venue] : facts.likelyVenues ?? ["VENUE"]).map((each) =>
      `--as ${each}/${symbol ?? "SYMBOL"}`
    );
    throw new UsageError(
      `${label} does not name its ${venue ? "symbol" : "market"}; add ${choices.join(" or ")}.`,
    );
  }

  /** Call at the end: each symbol that was chosen must have been found. */
  checkChoice(): void {
    const seen = [...this.#seen];
    const missing = this.#chosen?.find((name) => !seen.some((symbol) => fitsPattern(name, symbol)));
    if (missing === undefined) return;
    throw new OrderflowError(
      `No file has the symbol ${quote(missing)}${
        seen.length > 0 ? `; they have ${listOf(seen.sort())}` : ""
      }.`,
    );
  }
}
