import { OrderflowError, quote } from "../core/errors.ts";
import { nameOf, type SymbolId } from "../core/events.ts";
import { didYouMean, looseName } from "../core/suggest.ts";
import { systemDisk } from "../host/disk.ts";
import { listAll } from "../persist/internal.ts";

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

  /** The symbols that a word names: `VENUE/SYMBOL`, a venue or a symbol, in any case and with any separators. All, without one. */
  find(word: string | undefined): SymbolId[] {
    const { all, root } = this;
    if (word === undefined) return all;
    if (all.length === 0) throw new OrderflowError(emptyStore(root));
    for (const [i, [ofWord, ofId]] of RULES.entries()) {
      const found = (this.#byRule[i] ??= groupedBy(all, ofId)).get(ofWord(word));
      if (found) return found;
    }
    const nearest = didYouMean(word, all.map(nameOf)) ||
      didYouMean(word, all.flatMap(({ venue, symbol }) => [venue, symbol]));
    throw new OrderflowError(
      `The store "${root}" has no ${quote(word)}.${nearest || " `orderflow list` shows what it holds."}`,
    );
  }
}

function groupedBy(ids: readonly SymbolId[], keyOf: (id: SymbolId) => string): Map<string, SymbolId[]> {
  const groups = new Map<string, SymbolId[]>();
  for (const id of ids) groups.get(keyOf(id))?.push(id) ?? groups.set(keyOf(id), [id]);
  return groups;
}
