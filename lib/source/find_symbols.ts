import { OrderflowError, quote } from "../core/errors.ts";
import { nameOf, type SymbolId } from "../core/events.ts";
import { didYouMean, looseName } from "../core/suggest.ts";
import { systemDisk } from "../host/disk.ts";
import { listAll } from "../persist/internal.ts";

export const emptyStore = (root: string): string =>
  `The store "${root}" ${
    systemDisk.stat(root) ? "is empty" : "does not exist"
  }; record something first, or name another with --root.`;

/** The stored symbols that a word names: `VENUE/SYMBOL`, a venue or a symbol, in any case and with any separators. */
export function findSymbols(root: string, word: string | undefined): SymbolId[] {
  const all = listAll(systemDisk, root);
  if (word === undefined) return all;
  if (all.length === 0) throw new OrderflowError(emptyStore(root));
  const loose = looseName(word);
  const rules = [
    (id: SymbolId) => nameOf(id) === word,
    (id: SymbolId) => id.venue === word.replace(/\/$/, ""),
    (id: SymbolId) => looseName(nameOf(id)) === loose,
    (id: SymbolId) => looseName(id.venue) === loose,
    (id: SymbolId) => looseName(id.symbol) === loose,
  ];
  const found = rules.map((rule) => all.filter(rule)).find((ids) => ids.length > 0);
  if (found) return found;
  const nearest = didYouMean(word, all.map(nameOf)) ||
    didYouMean(word, all.flatMap(({ venue, symbol }) => [venue, symbol]));
  throw new OrderflowError(
    `The store "${root}" has no ${quote(word)}.${nearest || " `orderflow list` shows what it holds."}`,
  );
}
