import { quote, UsageError } from "../../core/errors.ts";
import { type Row, type RowCursor, SIDE_NAMES } from "../../core/row.ts";
import { createTable } from "../../output/create_table.ts";
import type { Table } from "../../output/table.ts";
import { yieldToEventLoop } from "../../core/clock.ts";
import type { Gap } from "../../core/events.ts";
import { commonClockOf, openSources } from "../../source/open_sources.ts";
import { readerOf, sourcesNamed } from "../../source/readers.ts";
import { replayOf } from "../../source/replay.ts";
import { type Command, wholeNumber } from "../command.ts";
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
import { choicesOf } from "../sources.ts";
import { warnOfGap } from "../store_source.ts";
import { print, untilStopped, warn } from "../terminal.ts";

const COLUMNS =
  "seq,kind,side,price,size,ts_exchange_ns,ts_recv_ns,action,level,venue,symbol,venue_seq,trade_id,filled"
    .split(",");

function parseSpeed(text: string): number | undefined {
  const speed = Number(text.trim().replace(/^x|x$/i, ""));
  if (speed > 0 || text === "max") return speed || undefined;
  throw new UsageError(`${quote(text)} is not a speed; write it like 1x, 10x or 0.5x.`);
}

function writeReadyRows(rows: RowCursor, table: Table, isRaw: boolean, limit: number): number {
  let count = 0;
  for (let row: Row | undefined; count < limit && (row = rows.next()); count++) {
    table.integer(row.seq);
    table.text(row.isTrade ? "trade" : "book");
    table.text(SIDE_NAMES[row.side]);
    table.decimal(row.price, isRaw ? 0 : row.priceScale);
    table.decimal(row.size, isRaw ? 0 : row.sizeScale);
    table.time(row.exchangeMs, row.exchangeNanosInMs);
    table.time(row.recvMs, row.recvNanosInMs);
    if (row.isTrade) {
      table.empty();
      table.empty();
    } else {
      table.text(row.isDelete ? "Delete" : "Upsert");
      table.integer(row.level);
    }
    table.text(row.id.venue);
    table.text(row.id.symbol);
    if (row.venueSeq === undefined) table.empty();
    else table.decimal(row.venueSeq, 0);
    if (row.tradeId === undefined) table.empty();
    else table.text(row.tradeId);
    if (row.isFilled) table.boolean(true);
    else table.empty();
    table.endRow();
  }
  return count;
}

export const command: Command = {
  usage: "SOURCE... [FLAGS]",
  about:
    "Prints stored events in order; several symbols merge by time. Each gap that it crosses gets a warning.\n" +
    "A trade's side is its aggressor: Ask is a buy, Bid a sell.",
  flags: {
    "from-seq": { value: "N", help: "The first sequence number" },
    "to-seq": { value: "N", help: "The last sequence number" },
    ...RANGE_FLAGS,
    ...clockFlag("receive, or exchange with a feed"),
    speed: { value: "10x", help: "Keep the recorded pace, times this" },
    follow: { help: "Go on from history into live data" },
    limit: { value: "N", help: "Stop after N events" },
    ...FEED_FLAGS,
    ...FORMAT_FLAG,
    ...RAW_FLAG,
    ...ROOT_FLAG,
  },
  examples: [
    "replay BINANCE/BTCUSDT --from 2026-01-05T09:15Z --speed 10x",
    "replay BINANCE/BTCUSDT BINANCE/ETHUSDT --follow --format jsonl",
  ],
  async run(args) {
    const table = createTable(formatOf(args), COLUMNS, print, { flushBytes: 1 << 18, zone: zoneOf(args) });
    const [fromSequence, toSequence] = [args.read("from-seq", wholeNumber), args.read("to-seq", wholeNumber)];
    if ((fromSequence ?? 0n) > (toSequence ?? Infinity)) {
      throw new UsageError("--from-seq is above --to-seq; swap them.");
    }
    const given = {
      ...rangeOf(args),
      fromSequence,
      toSequence,
      speed: args.read("speed", parseSpeed),
      follow: args.has("follow"),
    };
    let left = Number(args.read("limit", wholeNumber) ?? Infinity);
    if (args.positionals.length === 0) {
      throw new UsageError("Name what to replay, as VENUE/SYMBOL; `orderflow list` shows what there is.");
    }
    const sources = await sourcesNamed(args.positionals, choicesOf(args));
    if (sources.some((source) => "feed" in source)) {
      args.refuse(["speed", "from-seq", "to-seq"], "does not go with a feed; import the feed first");
    }
    if (sources.some((source) => !("root" in source))) args.refuse(["follow"], "is for stored symbols");
    const timeBase = commonClockOf(sources.map(readerOf), given);
    using open = await openSources(sources, { ...given, timeBase, onWarning: warn });
    const onGap = (gap: Gap): void => (table.flush(), warnOfGap(gap, timeBase, open.calendar.zone));
    const replay = async (signal?: AbortSignal): Promise<void> => {
      const rows = replayOf(open, { ...open.options, signal, onGap });
      try {
        while (left > 0 && await rows.fill()) {
          left -= writeReadyRows(rows, table, args.has("raw"), left);
          if (signal) table.flush();
          await yieldToEventLoop();
        }
      } finally {
        await rows.close();
        table.flush();
      }
    };
    await (given.follow || given.speed ? untilStopped(replay) : replay());
  },
};
