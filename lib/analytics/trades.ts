import type { Calendar } from "../core/calendar.ts";
import { openSources } from "../source/open_sources.ts";
import { rowsInSessions } from "../source/session_rows.ts";
import type { Source, SourceOptions } from "../source/source.ts";
import type { Trades } from "../source/source_reader.ts";

export interface TradesInRange extends Trades, Pick<SourceOptions, "fromNs" | "toNs"> {
  readonly calendar: Calendar;
  readonly hasOnlyExchangeCoverage: boolean;
}

/** The trades of one source after another, within the range and the sessions. They go by exchange time unless told otherwise. */
export async function* tradesOf(
  source: Source | readonly Source[],
  given: SourceOptions,
): AsyncGenerator<TradesInRange> {
  const timeBase = given.timeBase ?? "exchange";
  using open = await openSources(source, { ...given, timeBase }, "trades");
  const { options, calendar, readers } = open;
  const { fromNs, toNs } = options;
  for (const reader of readers) {
    const { hasOnlyExchangeCoverage } = reader;
    for await (const { rows, coverage } of reader.trades(options)) {
      yield {
        rows: rowsInSessions(rows, calendar, timeBase),
        coverage,
        calendar,
        hasOnlyExchangeCoverage,
        fromNs,
        toNs,
      };
    }
  }
}
