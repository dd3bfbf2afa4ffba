import { grouped, plural } from "../../core/errors.ts";
import { formatTimeIn, joinNs, timesOf } from "../../core/time.ts";
import { formatDuration } from "../../core/units.ts";
import type { FeedBatches } from "../input/feed_batches.ts";
import type { GroupReport } from "../input/groups.ts";
import * as L from "./layout.ts";
import type { FeedScanner } from "./scanner.ts";
import type { StreamReport } from "../input/sequence.ts";
import { TimeZone } from "../../core/zone.ts";

/** What a feed holds. The filters apply to all of it but `streams` and `damagedBytes`. */
export interface FeedSummary {
  /** Orders, trades and annulments. */
  readonly totalMessages: number;
  /** Types N, M, X, G, H and J. */
  readonly totalOrders: number;
  /** Types T and K. */
  readonly totalTrades: number;
  /** The count of each type letter that occurs, heartbeats included. */
  readonly types: Readonly<Record<string, number>>;
  /** Absent when the feed has no order or trade. */
  readonly layout?: "capture" | "wire";
  /** The first message's exchange time, in Unix nanoseconds. */
  readonly firstNs?: bigint;
  /** The last message's exchange time. */
  readonly lastNs?: bigint;
  /** Gaps and duplicates, by stream. */
  readonly streams: readonly StreamReport[];
  /** Every token with its count of messages of any type, busiest first. */
  readonly tokens: readonly { readonly token: number; readonly messages: number }[];
  /** Recovery answers and contract lists, which are passed over. */
  readonly otherRecords: number;
  /** What `skipDamage` passed over. */
  readonly damagedBytes: number;
  /** In a packet capture: each group, with what it lost and what it supplied. */
  readonly groups?: readonly GroupReport[];
  /** In a packet capture: the packets of other traffic. */
  readonly skippedPackets?: number;
}

/** The exchange times of the first and the last selected message. */
export class TimeSpan {
  firstNs: bigint | undefined = undefined;
  lastNs: bigint | undefined = undefined;

  note({ view, offsets, count }: FeedScanner): void {
    const times = timesOf(0n, 0n);
    const timeFrom = (start: number, step: number): bigint | undefined => {
      for (let i = start; i >= 0 && i < count; i += step) {
        if (view.getUint8(offsets[i] + L.TYPE_AT) === L.HEARTBEAT) continue;
        L.readTimes(view, offsets[i], 0, times);
        return joinNs(times.exchangeMs, times.exchangeNanosInMs);
      }
    };
    this.firstNs ??= timeFrom(0, 1);
    this.lastNs = timeFrom(count - 1, -1) ?? this.lastNs;
  }
}

export function layoutOf({ trailer }: FeedScanner): FeedSummary["layout"] {
  return trailer === undefined ? undefined : trailer > 0 ? "capture" : "wire";
}

export function summaryOf(
  { scanner, groups, isFromPackets }: FeedBatches,
  { firstNs, lastNs }: TimeSpan,
): FeedSummary {
  const countOf = (letter: string): number =>
    letter === "Z" ? scanner.heartbeats : Number(scanner.typeCounts[letter.charCodeAt(0)]);
  const total = (letters: string): number => [...letters].reduce((sum, letter) => sum + countOf(letter), 0);
  const occurring = Object.keys(L.TYPE_NAMES).filter(countOf);
  const groupReports = groups.reports((stream) => scanner.streams.get(stream)?.report().missing ?? 0);
  return {
    totalMessages: total(L.ORDER_TYPES + L.TRADE_TYPES),
    totalOrders: total(L.ORDER_TYPES),
    totalTrades: total("TK"),
    types: Object.fromEntries(occurring.map((letter) => [letter, countOf(letter)])),
    layout: isFromPackets ? "wire" : layoutOf(scanner),
    firstNs,
    lastNs,
    streams: Array.from(scanner.streams.values(), (stream) => stream.report()).sort((a, b) =>
      a.stream - b.stream
    ),
    tokens: scanner.tokenCounts.busiest().filter(({ token }) => scanner.wantsToken(token)),
    otherRecords: scanner.others,
    damagedBytes: scanner.damagedBytes,
    ...(groupReports.length > 0 || groups.skippedPackets > 0) &&
      { groups: groupReports, skippedPackets: groups.skippedPackets },
  };
}

/** The summary for people. It starts with OrderPulse's three totals. */
export function formatSummary(summary: FeedSummary, nameOf?: (token: number) => string | undefined): string {
  return formatSummaryIn(TimeZone.UTC, summary, nameOf);
}

export function formatSummaryIn(
  zone: TimeZone,
  summary: FeedSummary,
  nameOf?: (token: number) => string | undefined,
): string {
  const { firstNs, lastNs } = summary;
  const width = grouped(Math.max(summary.tokens[0]?.messages ?? 0, ...Object.values(summary.types))).length;
  const counted = (count: number, what: string): string => `  ${grouped(count).padStart(width)}  ${what}`;
  const lines = [
    `Total Messages: ${summary.totalMessages}`,
    `Total Orders: ${summary.totalOrders}`,
    `Total Trades: ${summary.totalTrades}`,
    "",
    summary.layout && `Layout: ${summary.layout}`,
    firstNs !== undefined && lastNs !== undefined
      ? `Time span: ${formatTimeIn(firstNs, zone)} to ${formatTimeIn(lastNs, zone)} ` +
        `(${formatDuration(Math.abs(Number(lastNs - firstNs)) / 1e6)})`
      : undefined,
    summary.otherRecords > 0 ? `Other records: ${grouped(summary.otherRecords)}` : undefined,
    summary.damagedBytes > 0 ? `Damage skipped: ${plural(summary.damagedBytes, "byte")}` : undefined,
    summary.skippedPackets ? `Other packets: ${grouped(summary.skippedPackets)}` : undefined,
    "Types:",
    ...Object.entries(summary.types).map(([type, count]) => counted(count, `${type} ${L.TYPE_NAMES[type]}`)),
    "Streams:",
    ...summary.streams.map((s) =>
      `  ${s.stream}: seq ${s.firstSeq} to ${s.lastSeq}, ${plural(s.gaps, "gap")} (${
        grouped(s.missing)
      } missing), ` +
      plural(s.duplicates, "duplicate") + (s.late ? `, ${grouped(s.late)} late` : "") +
      (s.restarts ? `, ${plural(s.restarts, "restart")}` : "")
    ),
    summary.groups?.length ? "Groups:" : undefined,
    ...(summary.groups ?? []).map(({ group, streams, messages, lost, supplied }) =>
      `  ${group}: stream ${streams.join(", ")}, ${plural(messages, "message")}, ${grouped(lost)} lost, ${
        grouped(supplied)
      } supplied`
    ),
    `Busiest tokens, of ${grouped(summary.tokens.length)}:`,
    ...summary.tokens.slice(0, 10).map(({ token, messages }) =>
      counted(messages, `token ${token} ${nameOf?.(token) ?? ""}`.trimEnd())
    ),
  ];
  return `${lines.filter((line) => line !== undefined).join("\n")}\n`;
}
