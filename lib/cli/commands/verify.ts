import { isRoutineWait } from "../../core/coverage.ts";
import { OrderflowError, plural } from "../../core/errors.ts";
import { nameOf } from "../../core/events.ts";
import { createTable } from "../../output/create_table.ts";
import type { Table } from "../../output/table.ts";
import { msOf, nanosInMsOf, type TimeBase } from "../../core/time.ts";
import {
  describeGap,
  repairSymbol,
  type StreamCoverage,
  type VerifyReport,
  verifySymbol,
} from "../../persist/internal.ts";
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
import { progressBar } from "../progress.ts";
import { folderAt, writePercent } from "../store_source.ts";
import { print, report, warn } from "../terminal.ts";

const COLUMNS = [
  "venue",
  "symbol",
  "status",
  "events",
  "ts_first_ns",
  "ts_last_ns",
  "coverage_percent",
  "gaps",
  "book_percent",
  "book_evidence",
  "trades_percent",
  "trades_evidence",
  "audits",
  "failed_audits",
];
const SHOWN_GAPS = 20;

function writeStream(table: Table, stream: StreamCoverage | undefined): void {
  if (!stream) return void (table.empty(), table.empty());
  writePercent(table, stream.coverage);
  table.text(stream.evidence.join(" ") || "none");
}

export const command: Command = {
  usage: "[VENUE[/SYMBOL]] [FLAGS]",
  about:
    "Reads every line, checks order, segments, index and book, and prints each stream's coverage, its evidence and the gaps.\nIt exits with 1 on damage.",
  flags: {
    strict: { help: "Exit with 1 on crossed books too, and on any gap but the wait for a first book" },
    repair: { help: "First set damage aside, store it as gaps and rebuild indexes; no data is deleted" },
    ...COVERAGE_CLOCK_FLAG,
    ...ZONE_FLAG,
    ...FORMAT_FLAG,
    ...ROOT_FLAG,
  },
  examples: ["verify", "verify BINANCE/BTCUSDT --strict", "verify --repair"],
  async run(args) {
    const [root, format, zone] = [rootOf(args), formatOf(args), zoneOf(args)];
    const base = args.choice<TimeBase>("clock");
    const ids = new SymbolFinder(root).find(args.only());
    if (ids.length === 0) throw new OrderflowError(emptyStore(root));
    const table = createTable(format, COLUMNS, print, { zone });
    const reports: VerifyReport[] = [];
    let hasFailed = false;
    for (const id of ids) {
      const folder = folderAt(root, id);
      if (args.has("repair")) {
        await repairSymbol(folder, warn).catch((error) => (report("error", error.message), hasFailed = true));
      }
      const found = await verifySymbol(folder, base, progressBar("bytes"));
      reports.push(found);
      table.text(id.venue);
      table.text(id.symbol);
      table.text(found.damage.length > 0 ? "damaged" : "ok");
      table.integer(found.events);
      for (const ns of [found.firstNs, found.lastNs]) {
        ns === undefined ? table.empty() : table.time(msOf(ns), nanosInMsOf(ns));
      }
      writePercent(table, found.coverage);
      table.integer(found.gaps.length);
      for (const name of ["book", "trades"]) {
        writeStream(
          table,
          found.streams.find(({ stream }) => stream === name),
        );
      }
      table.integer(found.audits);
      table.integer(found.failedAudits);
      table.endRow();
    }
    table.flush();
    for (const found of reports) {
      const { gaps, notes, damage, crossedStates } = found;
      const earlier = gaps.length > SHOWN_GAPS
        ? [`${nameOf(found)} has ${plural(gaps.length - SHOWN_GAPS, "earlier gap")}, in gaps.jsonl.`]
        : [];
      if (format === "text") {
        for (
          const line of [...earlier, ...gaps.slice(-SHOWN_GAPS).map((gap) => describeGap(gap, base, zone))]
        ) {
          print(`${line}\n`);
        }
      }
      for (const note of notes) report("info", `${nameOf(found)}: ${note}`);
      for (const fault of damage) report("error", fault);
      const faults = gaps.filter((gap) => !isRoutineWait(gap));
      const isStrictFailure = args.has("strict") && faults.length + crossedStates > 0;
      if (isStrictFailure) {
        report(
          "error",
          `${nameOf(found)} has ${
            faults.length > 0 ? plural(faults.length, "gap") : "a crossed book"
          }, which --strict does not allow.`,
        );
      }
      hasFailed ||= damage.length > 0 || isStrictFailure;
    }
    return +hasFailed;
  },
};
