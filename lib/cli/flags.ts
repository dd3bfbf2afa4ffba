import { SEGMENTS } from "../binary/market_segment.ts";
import { UsageError } from "../core/errors.ts";
import type { Format } from "../output/table.ts";
import { DAY_MS, parseDay, parseTimeIn, type TimeBase } from "../core/time.ts";
import type { Arguments, Flag } from "./command.ts";
import { parseSession } from "../core/calendar.ts";
import { parseInterval } from "../core/intervals.ts";
import { TimeZone } from "../core/zone.ts";
import type { RangeOptions } from "../source/source.ts";

// Flags that several commands share.

export const ROOT_FLAG = { root: { value: "DIR", help: "The store (default: data)" } } satisfies Record<
  string,
  Flag
>;
export const FORMAT_FLAG = {
  format: { value: ["text", "jsonl", "csv"], help: "The output (default: text)" },
} satisfies Record<string, Flag>;
export const RAW_FLAG = { raw: { help: "Print the stored integers, not decimals" } } satisfies Record<
  string,
  Flag
>;

export const FEED_FLAGS = {
  token: { value: "N,M", help: "A file's instruments; a feed's by token or, with --contracts, by name" },
  contracts: { value: "FILE", help: "The day's contract file, which names the tokens" },
  segment: {
    value: SEGMENTS,
    help: "The feed's market; cd prices have 7 decimals, the others 2",
  },
  group: {
    value: "ADDRESS[:PORT]",
    help: "Only these multicast groups of a packet capture; may be repeated",
  },
  reorder: {
    value: "N",
    help: "Wait this many later messages for a missing one (default: 100000; 0 keeps the file's order)",
  },
  strict: { help: "Fail on a cut-off last record" },
  "skip-damage": { help: "Read past damage, with a warning; what is lost is a gap" },
} satisfies Record<string, Flag>;

export const clockFlag = (byDefault: string): Record<string, Flag> => ({
  clock: { value: ["receive", "exchange"], help: `Which time counts (default: ${byDefault})` },
});

export const COVERAGE_CLOCK_FLAG = {
  clock: { value: ["receive", "exchange"], help: "Which time coverage goes by (default: receive)" },
} satisfies Record<string, Flag>;

export const ZONE_FLAG = {
  tz: { value: "ZONE", help: "The time zone, such as Asia/Kolkata, +05:30 or local (default: UTC)" },
} satisfies Record<string, Flag>;

export const RANGE_FLAGS = {
  from: { value: "TIME", help: "The earliest time: ISO 8601, a date, or Unix time" },
  to: { value: "TIME", help: "The latest time" },
  date: { value: "DATE", help: "One whole day, in place of --from and --to" },
  last: { value: "10m", help: "This long before the end of the data, in place of --from" },
  session: { value: "09:15-15:30", help: "Only these hours of each day" },
  ...ZONE_FLAG,
} satisfies Record<string, Flag>;

export const DESTINATION_FLAGS = {
  format: {
    value: ["text", "jsonl", "csv", "parquet"],
    help: "The output (default: text); parquet needs --out",
  },
  out: { value: "FILE", help: "The Parquet file to write" },
} satisfies Record<string, Flag>;

export const rootOf = (args: Arguments): string => args.text("root") ?? "data";
export const formatOf = (args: Arguments): Format => args.choice<Format>("format") ?? "text";

export const zoneOf = (args: Arguments): TimeZone => args.read("tz", TimeZone.of) ?? TimeZone.UTC;

/** Ends the warning of an empty result, where hours that were meant as local ones may be its cause. */
export const zoneHintOf = (args: Arguments): string =>
  args.has("session") && !args.has("tz") ? " Without --tz, the session's hours are UTC." : "";

export function destinationOf(
  args: Arguments,
): { format: Format; out?: undefined } | { format: "parquet"; out: string } {
  const [format, out] = [args.choice<Format | "parquet">("format") ?? "text", args.text("out")];
  if (format !== "parquet" && out === undefined) return { format };
  if (format === "parquet" && out !== undefined) return { format, out };
  throw new UsageError("--format parquet and --out FILE go together.");
}

function parseLast(text: string): number {
  const { unit, count } = parseInterval(text);
  if (unit === "month") throw new UsageError("months differ in length; write 1m for a minute, or 30d.");
  return unit === "week" ? count * 7 * DAY_MS : count;
}

export function rangeOf(args: Arguments): RangeOptions & { timeBase?: TimeBase } {
  if (args.has("date")) {
    args.refuse(["from", "to", "last"], "does not go with --date, which names a whole day");
  }
  if (args.has("last")) args.refuse(["from"], "does not go with --last, which sets the start");
  const zone = zoneOf(args);
  const [fromNs, toNs] = args.read("date", (text) => parseDay(text, zone)) ??
    ["from", "to"].map((name) => args.read(name, (text) => parseTimeIn(text, zone)));
  if (fromNs !== undefined && toNs !== undefined && fromNs > toNs) {
    throw new UsageError("--from is after --to; swap them.");
  }
  return {
    fromNs,
    toNs,
    lastMs: args.read("last", parseLast),
    session: args.read("session", (text) => (parseSession(text), text)),
    timeZone: args.text("tz"),
    timeBase: args.choice<TimeBase>("clock"),
  };
}

export const RETENTION_FLAGS = {
  rotate: {
    value: "SIZE|TIME",
    help: "When to close and seal a segment (default: 256MiB, and each UTC day)",
  },
  "max-bytes": { value: "2GiB", help: "Remove the oldest sealed segments beyond this total" },
  "max-age": { value: "7d", help: "Remove sealed segments older than this" },
} satisfies Record<string, Flag>;

export const CLUSTER_FLAGS = {
  server: { value: "URL[,URL]", help: "The NATS servers, such as nats://127.0.0.1:4222" },
  follow: { help: "Keep going with new data, through any outage" },
  symbol: { value: "VENUE[/SYMBOL],...", help: "Only these; the same as naming them without the flag" },
  stream: { value: "NAME", help: "The JetStream stream (default: ORDERFLOW)" },
  creds: { value: "FILE", help: "A NATS credentials file" },
  ...ROOT_FLAG,
} satisfies Record<string, Flag>;
