import { OrderflowError, quote } from "../core/errors.ts";
import { keyOf, nameOf, type SymbolId } from "../core/events.ts";
import { didYouMean, looseName } from "../core/suggest.ts";
import { systemDisk } from "../host/disk.ts";
import { listAll } from "../persist/internal.ts";
import { fitsPattern, isPattern, nearestTo } from "../core/pattern.ts";
import type { StoreSource } from "./source.ts";

export const emptyStore = (root: string): string =>
  `The store "${root}" ${
    systemDisk.stat(root) ? "is empty" : "does not exist"
  }; record something first, or name another with --root.`;

/** The ways in which a word may name a symbol, most exact first: each gives the word's key and the symbol's. */
const RULES: [ofWord: (word: string) => string, ofId: (id: SymbolId) => string][] = [
  [(word) => word, nameOf],
  [(word) => word.replace(/\/$/, ""), (id) => id.venue],
  [looseName, (id) => looseName(nameOf(id))],
  [looseName, (id) => looseName(id.venue)],
  [looseName, (id) => looseName(id.symbol)],
];

/** A store's symbols by name. It lists the store once, however many words are looked up. */
export class SymbolFinder {
  readonly root: string;
  #all: SymbolId[] | undefined;
  readonly #byRule: Map<string, SymbolId[]>[] = [];

  constructor(root: string) {
    this.root = root;
  }

  get all(): SymbolId[] {
    return this.#all ??= listAll(systemDisk, this.root);
  }

  /** What several words name, each once; everything, without a word. */
  findAll(words: readonly string[]): SymbolId[] {
    if (words.length === 0) return this.all;
    return [...new Map(words.flatMap((word) => this.find(word)).map((id) => [keyOf(id), id])).values()];
  }

  /** The symbols that a word names: `VENUE/SYMBOL`, a venue, a symbol or a pattern, in any case and with any separators. All, without one. */
  find(word: string | undefined): SymbolId[] {
    const { all, root } = this;
    if (word === undefined) return all;
    if (all.length === 0) throw new OrderflowError(emptyStore(root));
    for (const [i, [ofWord, ofId]] of RULES.entries()) {
      const found = (this.#byRule[i] ??= Map.groupBy(all, ofId)).get(ofWord(word));
      if (found) return found;
    }
    // `record --symbol` takes a list with commas, so people write one here too.
    const parts = word.split(",").map((part) => part.trim()).filter(Boolean);
    if (word.includes(",") && parts.length > 0) return this.findAll(parts);
    if (isPattern(word)) return this.#matching(word);
    const nearest = didYouMean(word, all.map(nameOf)) ||
      didYouMean(word, all.flatMap(({ venue, symbol }) => [venue, symbol]));
    throw new OrderflowError(
      `The store "${root}" has no ${quote(word)}.${nearest || " `orderflow list` shows what it holds."}`,
    );
  }

  /** A pattern is `VENUE/SYMBOL` with stars in either part, or a symbol's alone, which may have a slash too. */
  #matching(pattern: string): SymbolId[] {
    const { all, root } = this;
    const [, venue, symbol] = /^([^/]*)\/(.*)$/s.exec(pattern) ?? [];
    const byBoth = venue === undefined
      ? []
      : all.filter((id) => fitsPattern(venue, id.venue) && fitsPattern(symbol || "*", id.symbol));
    const found = byBoth.length > 0
      ? byBoth
      : all.filter((id) =>
        fitsPattern(pattern, id.symbol) && (venue === undefined || id.symbol.includes("/"))
      );
    if (found.length > 0) return found;
    throw new OrderflowError(
      `Nothing in the store "${root}" matches ${quote(pattern)}.${nearestTo(pattern, all.map(nameOf))}`,
    );
  }
}

/**
 * The stored symbols that some names stand for, each once. A name is `VENUE/SYMBOL`, a venue, a symbol, or a
 * pattern such as `BINANCE/*USDT`. One that matches nothing is an error.
 */
export function findSources(root: string, ...names: string[]): StoreSource[] {
  return new SymbolFinder(root).findAll(names).map((id) => ({ root, ...id }));
}
