import { SEGMENTS } from "../binary/market_segment.ts";
import { UsageError } from "../core/errors.ts";
import type { Format } from "../output/table.ts";
import { parseDay, parseTime, type TimeBase } from "../core/time.ts";
import type { Arguments, Flag } from "./command.ts";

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

export const SKIP_DAMAGE_FLAG = {
  "skip-damage": { help: "Read past damage, with a warning; what is lost is a gap" },
} satisfies Record<string, Flag>;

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
  ...SKIP_DAMAGE_FLAG,
} satisfies Record<string, Flag>;

export const clockFlag = (byDefault: string): Record<string, Flag> => ({
  clock: { value: ["receive", "exchange"], help: `Which time counts (default: ${byDefault})` },
});

export const COVERAGE_CLOCK_FLAG = {
  clock: { value: ["receive", "exchange"], help: "Which time coverage goes by (default: receive)" },
} satisfies Record<string, Flag>;

export const RANGE_FLAGS = {
  from: { value: "TIME", help: "The earliest time: ISO 8601, a date, or Unix time" },
  to: { value: "TIME", help: "The latest time" },
  date: { value: "DATE", help: "One whole UTC day, in place of --from and --to" },
} satisfies Record<string, Flag>;

export const rootOf = (args: Arguments): string => args.text("root") ?? "data";
export const formatOf = (args: Arguments): Format => args.choice<Format>("format") ?? "text";

export function rangeOf(args: Arguments): { fromNs?: bigint; toNs?: bigint; timeBase?: TimeBase } {
  if (args.has("date")) args.refuse(["from", "to"], "does not go with --date, which names a whole day");
  const [fromNs, toNs] = args.read("date", parseDay) ??
    [args.read("from", parseTime), args.read("to", parseTime)];
  if (fromNs !== undefined && toNs !== undefined && fromNs > toNs) {
    throw new UsageError("--from is after --to; swap them.");
  }
  return { fromNs, toNs, timeBase: args.choice<TimeBase>("clock") };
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
