import { Levels } from "../book/levels.ts";
import { OrderflowError, plural } from "../core/errors.ts";
import { nameOf } from "../core/events.ts";
import { forEachRow } from "../core/row.ts";
import { formatTime, type TimeBase } from "../core/time.ts";
import { describeGap } from "../persist/gap_log.ts";
import { ReplayCursor } from "../persist/replay_cursor.ts";
import { readStoredBook } from "../persist/stored_book.ts";
import { printBooks, RAW_SCALE, snapshotTable, writeSnapshot } from "./book_output.ts";
import type { Arguments } from "./command.ts";
import { formatOf, rootOf } from "./flags.ts";
import { findOneSymbol, folderAt, warnOfGap } from "./store_source.ts";
import { warn } from "./terminal.ts";

/** `orderflow book VENUE/SYMBOL`. */
export async function showStoreBook(
  args: Arguments,
  word: string,
  depth: number,
  atNs?: bigint,
  timeBase?: TimeBase,
): Promise<void> {
  const format = formatOf(args);
  const id = findOneSymbol(args, word);
  const folder = folderAt(rootOf(args), id);
  if (args.has("snapshots")) {
    const table = snapshotTable();
    const book = new Levels();
    await forEachRow(
      new ReplayCursor([folder], { toNs: atNs, timeBase, onGap: warnOfGap, onWarning: warn }),
      (row) => {
        if (!row.isTrade) book.applyRow(row);
        if (!row.more) writeSnapshot(table, row, book, args.has("raw") ? RAW_SCALE : book);
      },
    ).finally(() => table.flush());
    return;
  }
  const book = readStoredBook(folder, { atNs, timeBase, depth });
  if (book.sequence === undefined && atNs !== undefined) {
    throw new OrderflowError(
      `${nameOf(id)} has no book at ${formatTime(atNs)}; \`orderflow list\` shows the time that it covers.`,
    );
  }
  if (book.sequence === undefined) warn(`${nameOf(id)} has no book events.`);
  const lastGap = book.gaps.toSorted((a, b) => Number(a.fromNs - b.fromNs)).at(-1);
  if (lastGap && book.isStale) warn(`This book lies in a gap, and may be wrong. ${describeGap(lastGap)}`);
  else if (lastGap) {
    warn(`This book comes after ${plural(book.gaps.length, "gap")}. The latest: ${describeGap(lastGap)}`);
  }
  if (book.isPastEnd) {
    warn(
      `The data of ${nameOf(id)} ends before that time, so this is its last book, of ${
        formatTime(book.tsRecvNs!)
      }.`,
    );
  }
  printBooks([[id.symbol, book]], format, args.has("raw"));
}
