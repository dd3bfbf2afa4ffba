import { EVERY_TOKEN } from "../../binary/books/feed_rows.ts";
import { addRow } from "../../core/convert.ts";
import type { Moment } from "../../core/coverage.ts";
import { type Gap, STREAMS, type SymbolId } from "../../core/events.ts";
import { ExtentFinder, gapBetween, momentOfTimes } from "../../core/incoming.ts";
import type { Message } from "../../core/message.ts";
import { forEachRow } from "../../core/row.ts";
import { timesOf } from "../../core/time.ts";
import type { InputFile, Intake, SymbolIntake } from "../../importers/importer.ts";
import { FEED } from "../feed_source.ts";
import type { FeedSource, SourceOptions } from "../source.ts";

/** Passes a feed's chosen tokens to an intake, each as a symbol. */
export async function readFeed(
  files: readonly InputFile[],
  { feed, signal, onProgress, onWarning }: Pick<SourceOptions, "signal" | "onProgress" | "onWarning"> & {
    feed: Omit<FeedSource, "feed">;
  },
  intake: Intake,
): Promise<void> {
  const reader = FEED.readerOf({ ...feed, feed: files.map(({ path }) => path) })!;
  const symbols = new Map<SymbolId, { intake: SymbolIntake; message?: Message; hasBook?: boolean }>();
  const gaps: Gap[] = [];
  const times = new ExtentFinder();
  /** A packet capture's clock less the exchange's, at its first event. */
  let offsetNs: bigint | undefined;
  await forEachRow(reader.rows({ signal, onProgress, onWarning, onGap: (gap) => gaps.push(gap) }), (row) => {
    let symbol = symbols.get(row.id);
    if (!symbol) {
      symbols.set(
        row.id,
        symbol = { intake: intake.symbol({ ...row.id, tradeIds: "none", isOrdered: true }) },
      );
    }
    if (row.recvMs === 0) [row.recvMs, row.recvNanosInMs] = [row.exchangeMs, row.exchangeNanosInMs];
    offsetNs ??= momentOfTimes(row).receive - momentOfTimes(row).exchange;
    row.venueSeq = row.seq;
    times.add(row);
    if (row.isTrade) return symbol.intake.trade(row);
    const message = symbol.message = addRow(symbol.message, row);
    if (row.more) return;
    if (!symbol.hasBook) message.kind = "snapshot";
    [symbol.message, symbol.hasBook] = [undefined, true];
    symbol.intake.book(message);
  });
  const at = (exchange: bigint): Moment => ({ exchange, receive: exchange + offsetNs! });
  for (const { intake: own } of symbols.values()) {
    for (const stream of STREAMS) {
      for (const { exchange, receive } of times.extent!) own.reach(stream, timesOf(exchange, receive));
    }
    for (const { venue: _, symbol: __, ...gap } of gaps.filter((each) => reader.speaksFor(each))) {
      const { fromNs, toNs } = gap;
      // The missing numbers are the whole stream's, and no trade ids.
      own.gap(
        gapBetween(at(fromNs), at(toNs!), {
          ...EVERY_TOKEN,
          ...gap,
          firstMissingId: undefined,
          lastMissingId: undefined,
        }),
      );
    }
  }
  if (symbols.size < (feed.tokens?.length ?? 0)) {
    intake.count("skipped", "chosen tokens that have no events", feed.tokens!.length - symbols.size);
  }
}
