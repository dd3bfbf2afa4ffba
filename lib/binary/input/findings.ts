import { grouped, plural } from "../../core/errors.ts";
import type { FeedScanner } from "../decode/scanner.ts";
import type { FeedOptions } from "./feed_options.ts";
import type { Groups } from "./groups.ts";

// What a pass over a feed has to say at its end, as warnings.

const NIFTY_INDEX = 26000;

export function lossesOf(
  { damagedBytes, damagedPlaces, streams }: FeedScanner,
  groups: Groups,
  options: FeedOptions,
): string[] {
  const losses = Array.from(streams.values(), (sequence) => {
    const { stream, gaps, missing, duplicates, restarts } = sequence.report();
    const findings = [
      gaps > 0 && `${plural(gaps, "gap")} (${plural(missing, "message")} missing)`,
      duplicates > 0 && !groups.isDoubled(stream) &&
      `${plural(duplicates, "duplicate")} (${options.keepDuplicates ? "kept" : "dropped"})`,
      sequence.outOfOrder > 0 && `${plural(sequence.outOfOrder, "message")} out of order`,
      restarts > 0 && `${plural(restarts, "restart")} of its numbers`,
    ].filter(Boolean);
    const cure = sequence.outOfOrder > 0
      ? " What is out of order can make books wrong; raise --reorder."
      : "";
    const days = sequence.spansDays
      ? " It begins again on another day, and the earlier day's orders stay in the books; read each day by itself."
      : "";
    return findings.length > 0 && `Stream ${stream} has ${findings.join(", ")}.${cure}${days}`;
  });
  return [
    groups.skippedPackets > 0 &&
    `Skipped ${plural(groups.skippedPackets, "packet")} without a whole feed message over IPv4 UDP.`,
    groups.shortenedPackets > 0 &&
    `The capture kept only the start of ${
      plural(groups.shortenedPackets, "message")
    }; capture whole packets, as with tcpdump -s 0.`,
    damagedPlaces > 0 &&
    `Skipped ${plural(damagedBytes, "damaged byte")} in ${plural(damagedPlaces, "place")}.`,
    ...losses,
  ].filter((text) => text !== false);
}

export function absentTokensOf(
  { tokenCounts: counts }: FeedScanner,
  name: string,
  { tokens = [] }: FeedOptions,
): string[] {
  const absent = tokens.filter((token) => counts.of(token) === 0);
  if (absent.length === 0) return [];
  const busiest = counts.busiest().slice(0, 5).map(({ token, messages }) =>
    `${token} (${grouped(messages)})`
  );
  const named = absent.slice(0, 10).join(", ") + (absent.length > 10 ? ", ..." : "");
  return [
    `${absent.length > 1 ? `Tokens ${named} do` : `Token ${named} does`} not occur in ${name}` +
    (absent.includes(NIFTY_INDEX)
      ? ` (${NIFTY_INDEX} is the NIFTY index, which is not traded itself). `
      : ". ") +
    (busiest.length > 0
      ? `The tokens with the most messages are ${busiest.join(", ")}.`
      : "It has no messages."),
  ];
}
