import type { Source } from "../source/source.ts";
import { isRoutineWait } from "../core/coverage.ts";
import { OrderflowError, quote } from "../core/errors.ts";
import { type Gap, nameOf, type SymbolId } from "../core/events.ts";
import { didYouMean, looseName } from "../core/suggest.ts";
import type { Table } from "../output/table.ts";
import type { TimeBase } from "../core/time.ts";
import { systemDisk } from "../host/disk.ts";
import { describeGap, listAll, SymbolFolder } from "../persist/internal.ts";
import type { Arguments } from "./command.ts";
import { feedSourceOf, namesFeed } from "./feed_source.ts";
import { FEED_FLAGS, rootOf } from "./flags.ts";
import { warn } from "./terminal.ts";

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

export const folderAt = (root: string, id: SymbolId): SymbolFolder => new SymbolFolder(systemDisk, root, id);

function findOneSymbol(args: Arguments, word: string): SymbolId {
  const [id, ...others] = findSymbols(rootOf(args), word);
  args.refuse(Object.keys(FEED_FLAGS), "is for feed files, and this is a stored symbol");
  if (others.length === 0) return id;
  throw new OrderflowError(
    `${quote(word)} may mean ${
      [id, ...others].slice(0, 5).map(nameOf).join(" or ")
    }; name one as VENUE/SYMBOL.`,
  );
}

/** A SOURCE: a feed file, or one stored symbol. */
export async function sourceOf(args: Arguments): Promise<Source> {
  const word = args.only("a source: VENUE/SYMBOL, or a feed file");
  return namesFeed(word)
    ? await feedSourceOf(args, word)
    : { root: rootOf(args), ...findOneSymbol(args, word) };
}

/** Every recording begins with a moment's wait for its first book, which is not worth a warning each time. */
const isWorthWarning = (gap: Gap): boolean => !isRoutineWait(gap) || gap.toNs! - gap.fromNs > 1_000_000_000n;

export function warnOfGap(gap: Gap, base?: TimeBase): void {
  if (isWorthWarning(gap)) warn(describeGap(gap, base));
}

/** Rounds down, so that only whole coverage reads 100. */
export function writePercent(table: Table, share: number): void {
  table.decimal(Math.floor(share * 100_000), 3);
}
