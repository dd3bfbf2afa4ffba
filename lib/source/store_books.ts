import { isRoutineWait, LAG_LIMIT_MS, spanOfGap } from "../core/coverage.ts";
import { OrderflowError, plural } from "../core/errors.ts";
import { nameOf } from "../core/events.ts";
import { formatTimeIn, type TimeBase } from "../core/time.ts";
import { formatDuration } from "../core/units.ts";
import { describeGap, readStoredBook, type StoredBook, type SymbolFolder } from "../persist/internal.ts";
import type { BookQuery } from "./source_reader.ts";
import { TimeZone } from "../core/zone.ts";

function warnOfCoverage(
  { gaps, isStale }: StoredBook,
  atNs: bigint | undefined,
  base: TimeBase,
  zone: TimeZone,
  warn: BookQuery["onWarning"],
): void {
  const faults = gaps.filter((gap) => !isRoutineWait(gap))
    .sort((a, b) => Number(spanOfGap(a, base)[1] - spanOfGap(b, base)[1]));
  const last = faults.at(-1);
  if (!isStale) {
    if (last) {
      warn(
        `This book comes after ${plural(faults.length, "gap")}. The latest: ${describeGap(last, base, zone)}`,
      );
    }
  } else if (last && (atNs === undefined || spanOfGap(last, base)[1] >= atNs)) {
    warn(`This book lies in a gap, and may be wrong. ${describeGap(last, base, zone)}`);
  } else {
    warn(
      "This book lies in a gap, and may be wrong: no evidence shows that it was current at that time.",
    );
  }
}

function isCrossed({ bids, asks }: StoredBook): boolean {
  return bids.length > 0 && asks.length > 0 && bids[0].price >= asks[0].price;
}

/** Reads a stored book, and warns of everything that makes it doubtful. */
export function readBookWithWarnings(
  folder: SymbolFolder,
  depth: number,
  { toNs: atNs, timeBase, timeZone, onWarning: warn }: BookQuery,
): StoredBook {
  const [{ id }, zone] = [folder, TimeZone.of(timeZone)];
  const book = readStoredBook(folder, { atNs, timeBase, depth });
  if (book.sequence === undefined && atNs !== undefined) {
    throw new OrderflowError(
      `${nameOf(id)} has no book at ${
        formatTimeIn(atNs, zone)
      }; \`orderflow list\` shows the time that it covers.`,
    );
  }
  if (book.sequence === undefined) warn(`${nameOf(id)} has no book events.`);
  warnOfCoverage(book, atNs, timeBase ?? "receive", zone, warn);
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
        formatTimeIn(book.tsRecvNs!, zone)
      }.`,
    );
  }
  return book;
}
