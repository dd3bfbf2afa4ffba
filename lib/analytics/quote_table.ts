import { forEachRow } from "../core/row.ts";
import type { Table } from "../output/table.ts";
import type { OpenSources } from "../source/open_sources.ts";
import type { QuoteRow } from "./quote_builder.ts";
import { IMBALANCE_SCALE, imbalanceOf, midOf, spreadOf } from "./quote_measures.ts";
import { depthOf, quoteCursorsOf, type QuoteOptions } from "./quotes.ts";
import { endRow, type TableStyle, withVenue, writeTime } from "./table_style.ts";

/** Text leaves out the message's own two times, which would make a row too wide for a terminal. */
export function quoteColumns(options: QuoteOptions, style: TableStyle): string[] {
  const levels = Array.from(
    { length: depthOf(options) },
    (_, i) => ["bid_price", "bid_size", "ask_price", "ask_size"].map((name) => `${name}_${i + 1}`),
  );
  const times = style.textZone ? ["time"] : ["time", "ts_exchange_ns", "ts_recv_ns"];
  return withVenue(
    [...times, "symbol", "has_gap", "mid", "spread", "imbalance", "ofi", ...levels.flat()],
    style,
  );
}

function writeQuote(table: Table, row: QuoteRow, style: TableStyle): void {
  const { times, levels } = row;
  const priceScale = style.isRaw ? 0 : row.priceScale;
  const sizeScale = style.isRaw ? 0 : row.sizeScale;
  const spread = spreadOf(row);
  const imbalance = imbalanceOf(row);
  writeTime(table, row.ms, row.nanosInMs, style);
  if (!style.textZone) {
    table.time(times.exchangeMs, times.exchangeNanosInMs);
    table.time(times.recvMs, times.recvNanosInMs);
  }
  table.text(row.id.symbol);
  table.boolean(row.hasGap);
  if (spread === undefined) table.empty(), table.empty();
  else table.decimal(midOf(row), priceScale + 1), table.decimal(spread, priceScale);
  if (imbalance === undefined) table.empty();
  else table.decimal(imbalance, IMBALANCE_SCALE);
  table.decimal(row.ofi, sizeScale);
  for (let at = 0; at < levels.length; at += 2) {
    if (levels[at + 1] === 0) table.empty(), table.empty();
    else table.decimal(levels[at], priceScale), table.decimal(levels[at + 1], sizeScale);
  }
  endRow(table, row.id, style);
}

/** Returns the count of rows. */
export async function writeQuotes(
  table: Table,
  open: OpenSources<QuoteOptions>,
  style: TableStyle,
): Promise<number> {
  let count = 0;
  for (const cursor of quoteCursorsOf(open)) {
    await forEachRow(cursor, (row) => {
      count++;
      writeQuote(table, row, style);
    });
  }
  return count;
}
