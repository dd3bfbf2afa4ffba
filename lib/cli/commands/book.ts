import { OrderflowError } from "../../core/errors.ts";
import { forEachRow, RAW_SCALE } from "../../core/row.ts";
import { Instant, msOn, parseTimeIn } from "../../core/time.ts";
import { type OpenSources, openSources } from "../../source/open_sources.ts";
import { readerOf } from "../../source/readers.ts";
import type { StepQuery } from "../../source/source_reader.ts";
import { BookPrinter, snapshotTable, writeSnapshot } from "../book_output.ts";
import { type Command, positiveNumber } from "../command.ts";
import {
  clockFlag,
  FEED_FLAGS,
  FORMAT_FLAG,
  formatOf,
  RANGE_FLAGS,
  rangeOf,
  RAW_FLAG,
  ROOT_FLAG,
  zoneOf,
} from "../flags.ts";
import { progressBar } from "../progress.ts";
import { namedSources } from "../sources.ts";
import { warnOfGap } from "../store_source.ts";
import { report, warn } from "../terminal.ts";

/** Of several sources, one that has no book to show does not hide the others. Returns the exit code. */
async function printBooks(
  { readers, options }: OpenSources<StepQuery>,
  depth: number,
  printer: BookPrinter,
): Promise<number> {
  let exitCode = 0;
  for (const reader of readers) {
    const onWarning = (message: string): void =>
      warn(readers.length > 1 && !message.includes(reader.name) ? `${reader.name}: ${message}` : message);
    try {
      for (const [symbol, book] of await reader.books(depth, { ...options, onWarning })) {
        printer.add({ venue: reader.gapSymbol.venue, symbol }, book);
      }
    } catch (error) {
      if (readers.length === 1 || !(error instanceof OrderflowError)) throw error;
      report("error", error.message);
      exitCode = 1;
    }
  }
  printer.flush();
  return exitCode;
}

async function printSnapshots(
  { readers, options, calendar }: OpenSources<StepQuery>,
  isRaw: boolean,
  hasNames: boolean,
): Promise<void> {
  const table = snapshotTable(hasNames);
  for (const reader of readers) {
    const clock = options.timeBase ?? reader.defaultTimeBase;
    const from = options.fromNs ? new Instant(options.fromNs, clock) : undefined;
    const onGap: StepQuery["onGap"] = (gap) => {
      // A feed's losses are summed up at its end.
      if (!reader.hasOnlyExchangeCoverage) warnOfGap(gap, clock, calendar.zone);
    };
    const steps = reader.bookSteps({ ...options, withTrades: true, hasRawTimes: isRaw, onGap });
    await forEachRow(steps, ({ id, book, scale, times, rawTimes }) => {
      if ((from && from.offsetOf(times) < 0) || !calendar.holds(msOn(clock, times))) return;
      writeSnapshot(table, rawTimes ?? times, book, isRaw ? RAW_SCALE : scale);
      if (hasNames) table.text(id.symbol), table.text(id.venue);
      table.endRow();
    }).finally(() => table.flush());
  }
  table.flush();
}

export const command: Command = {
  usage: "SOURCE... [FLAGS]",
  about: "Shows the order book of stored symbols or files, or each token's book in a feed.",
  flags: {
    depth: { value: "N|all", help: "The levels of each side (default: 10)" },
    at: { value: "TIME", help: "The book at this time, not at the end" },
    snapshots: { help: "Print five levels after each message, as CSV; --from and the like choose which" },
    ...RANGE_FLAGS,
    ...clockFlag("receive in a store, exchange in a feed"),
    ...FEED_FLAGS,
    ...FORMAT_FLAG,
    ...RAW_FLAG,
    ...ROOT_FLAG,
  },
  examples: [
    "book BINANCE/BTCUSDT --at 2026-01-05T09:15:00Z",
    "book feed.bin --depth all --format csv",
    "book feed.bin --token 26000 --snapshots",
  ],
  async run(args) {
    const depth =
      args.read("depth", (text) => text.toLowerCase() === "all" ? Infinity : positiveNumber(text)) ?? 10;
    if (!args.has("snapshots")) {
      args.refuse(
        ["from", "to", "date", "last", "session"],
        "is for --snapshots; give the time of one book with --at",
      );
    } else if (args.has("at")) args.refuse(["to", "date"], "does not go with --at, which sets the end");
    const range = rangeOf(args);
    const toNs = args.read("at", (text) => parseTimeIn(text, zoneOf(args))) ?? range.toNs;
    const [format, isRaw] = [formatOf(args), args.has("raw")];
    const { sources, isMany } = await namedSources(args);
    const onProgress = progressBar(readerOf(sources[0]).progressUnit);
    using open = await openSources<StepQuery>(sources, { ...range, toNs, onWarning: warn, onProgress });
    if (open.readers.length === 0) throw new OrderflowError(`"${args.positionals[0]}" has no events.`);
    const hasNames = isMany || open.readers.length > 1;
    if (args.has("snapshots")) return await printSnapshots(open, isRaw, hasNames);
    return await printBooks(open, depth, new BookPrinter(format, isRaw, hasNames));
  },
};
