import { Levels } from "../book/levels.ts";
import { isRoutineWait, LAG_LIMIT_MS, spanOfGap } from "../core/coverage.ts";
import { OrderflowError, plural } from "../core/errors.ts";
import { nameOf } from "../core/events.ts";
import { forEachRow } from "../core/row.ts";
import { formatTime, type TimeBase } from "../core/time.ts";
import { formatDuration } from "../core/units.ts";
import { describeGap } from "../persist/format/gap_log.ts";
import { ReplayCursor } from "../persist/read/replay_cursor.ts";
import { readStoredBook, type StoredBook } from "../persist/read/stored_book.ts";
import { printBooks, RAW_SCALE, snapshotTable, writeSnapshot } from "../cli/book_output.ts";
import type { Arguments } from "../cli/command.ts";
import { formatOf, rootOf } from "../cli/flags.ts";
import { findOneSymbol, folderAt, warnOfGap } from "../cli/store_source.ts";
import { warn } from "../cli/terminal.ts";

function warnOfCoverage({ gaps, isStale }: StoredBook, atNs: bigint | undefined, base: TimeBase): void {
  const faults = gaps.filter((gap) => !isRoutineWait(gap))
    .sort((a, b) => Number(spanOfGap(a, base)[1] - spanOfGap(b, base)[1]));
  const last = faults.at(-1);
  if (!isStale) {
    if (last) {
      warn(`This book comes after ${plural(faults.length, "gap")}. The latest: ${describeGap(last, base)}`);
    }
  } else if (last && (atNs === undefined || spanOfGap(last, base)[1] >= atNs)) {
    warn(`This book lies in a gap, and may be wrong. ${describeGap(last, base)}`);
  } else {warn(
      "This book lies in a gap, and may be wrong: no evidence shows that it was current at that time.",
    );}
}

function isCrossed({ bids, asks }: StoredBook): boolean {
  return bids.length > 0 && asks.length > 0 && bids[0].price >= asks[0].price;
}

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
      new ReplayCursor([folder], {
        toNs: atNs,
        timeBase,
        onGap: (gap) => warnOfGap(gap, timeBase),
        onWarning: warn,
      }),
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
  warnOfCoverage(book, atNs, timeBase ?? "receive");
  if (!book.isStale && book.lateMs >= LAG_LIMIT_MS) {
    warn(
      `Data was arriving ${
        formatDuration(book.lateMs)
      } late at that time, so the venue's book had moved on; use --clock exchange to see it.`,
    );
  }
  if (isCrossed(book)) {
    warn(
      "This book is crossed. That is normal in an auction; a Rithmic bridge may need `record --book-by level`.",
    );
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
