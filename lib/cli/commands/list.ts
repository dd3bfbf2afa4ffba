import { grouped } from "../../core/errors.ts";
import { createTable } from "../../output/create_table.ts";
import { formatWallTime, msOf, nanosInMsOf, type TimeBase } from "../../core/time.ts";
import { formatSize } from "../../core/units.ts";
import { describeSymbol, PersistError, type SymbolInfo } from "../../persist/internal.ts";
import { emptyStore, SymbolFinder } from "../../source/find_symbols.ts";
import type { Command } from "../command.ts";
import {
  COVERAGE_CLOCK_FLAG,
  FORMAT_FLAG,
  formatOf,
  ROOT_FLAG,
  rootOf,
  ZONE_FLAG,
  zoneOf,
} from "../flags.ts";
import { folderAt, writePercent } from "../store_source.ts";
import { print, report } from "../terminal.ts";
import type { TimeZone } from "../../core/zone.ts";

const forPeople = ({ name }: TimeZone): string[] => [
  "venue",
  "symbol",
  "streams",
  `from (${name})`,
  `to (${name})`,
  "events",
  "size",
  "gaps",
  "covered %",
];
const FOR_PROGRAMS =
  "venue,symbol,streams,from_ns,to_ns,events,bytes,gaps,book_events,trades,segments,is_estimate,coverage_percent"
    .split(",");

export const command: Command = {
  usage: "[VENUE[/SYMBOL]] [FLAGS]",
  about:
    "Shows each stored symbol's streams, time span, events, size, gaps and coverage, without reading whole files.",
  flags: { ...COVERAGE_CLOCK_FLAG, ...ZONE_FLAG, ...FORMAT_FLAG, ...ROOT_FLAG },
  examples: ["list", "list BINANCE --format csv"],
  run(args) {
    const [root, format, zone] = [rootOf(args), formatOf(args), zoneOf(args)];
    const ids = new SymbolFinder(root).find(args.only());
    const table = createTable(format, format === "text" ? forPeople(zone) : FOR_PROGRAMS, print);
    const write = (info: SymbolInfo): void => {
      const events = info.bookEvents + info.trades;
      for (const text of [info.venue, info.symbol, info.streams.join(" ")]) table.text(text);
      for (const ns of [info.firstNs, info.lastNs]) {
        if (ns === undefined) table.empty();
        else if (format === "text") table.text(formatWallTime(msOf(ns), zone).slice(0, 19).replace("T", " "));
        else table.time(msOf(ns), nanosInMsOf(ns));
      }
      if (format === "text") {
        table.integer(events);
        table.text(formatSize(info.bytes));
        table.integer(info.gaps);
      } else {
        for (const count of [events, info.bytes, info.gaps, info.bookEvents, info.trades, info.segments]) {
          table.integer(count);
        }
        table.boolean(info.isEstimate);
      }
      writePercent(table, info.coverage);
      table.endRow();
      if (info.isEstimate) {
        report(
          "info",
          `${info.symbol} has no index, so its ${
            grouped(events)
          } events are an estimate; verify --repair builds one.`,
        );
      }
    };
    let exitCode = 0;
    for (const id of ids) {
      try {
        write(describeSymbol(folderAt(root, id), args.choice<TimeBase>("clock")));
      } catch (error) {
        if (!(error instanceof PersistError)) throw error;
        report("error", error.message);
        exitCode = 1;
      }
    }
    table.flush();
    if (ids.length === 0) report("info", emptyStore(root));
    return Promise.resolve(exitCode);
  },
};
