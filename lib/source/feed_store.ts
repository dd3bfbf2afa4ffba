import { type FeedSource, openRows, type SourceOptions } from "./source.ts";
import { OrderflowError, UsageError } from "../core/errors.ts";
import type { Gap } from "../core/events.ts";
import { forEachRow } from "../core/row.ts";
import type { SymbolFolder } from "../persist/format/folder.ts";
import { StoreWriter } from "../persist/write/store_writer.ts";
import type { SymbolWriter } from "../persist/write/symbol_writer.ts";

/** Gaps beyond this many are drawn as part of the last one. */
const MAX_GAPS = 1000;

/** Stores one token of a feed under `root`, so that it has an index to zoom by. Its times are the exchange's. */
export async function storeFeed(
  source: FeedSource,
  options: SourceOptions,
  root: string,
): Promise<SymbolFolder> {
  if (source.tokens?.length !== 1) {
    throw new UsageError(
      "A picture shows one instrument; choose it with --token. `orderflow parse FEED --summary` lists the busiest.",
    );
  }
  const store = new StoreWriter(root, { rotation: { everyMs: Infinity }, onWarning: options.onWarning });
  const gaps: Gap[] = [];
  const onGap = (gap: Gap): void =>
    void gaps.push(gaps.length < MAX_GAPS ? gap : { ...gaps.pop()!, toNs: gap.toNs });
  let writer: SymbolWriter | undefined;
  let seq = 1;
  try {
    await forEachRow(openRows(source, { ...options, timeBase: "exchange", onGap }, "everything"), (row) => {
      // The feed's own numbers may restart or come out of order.
      row.seq = row.more ? seq : seq++;
      row.recvMs = row.exchangeMs;
      row.recvNanosInMs = row.exchangeNanosInMs;
      (writer ??= store.writerOf(row.id)).appendRow(row);
    });
    if (!writer) {
      throw new OrderflowError(
        `Token ${source.tokens[0]} has no events in the feed, so there is nothing to draw.`,
      );
    }
    for (const gap of gaps) writer.noteGap({ ...gap, fromExchangeNs: gap.fromNs, toExchangeNs: gap.toNs });
    return writer.folder;
  } finally {
    await store.close();
  }
}
