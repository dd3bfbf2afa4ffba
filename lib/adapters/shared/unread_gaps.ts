import { type Gap, keyOf } from "../../core/events.ts";

const UNREAD_GAPS = 10_000;

/** Adds a gap to those that wait for `pollGaps`. If nobody takes them, they are joined, not dropped. */
export function keepGap(gaps: Gap[], gap: Gap): void {
  const last = gaps.length < UNREAD_GAPS ? -1 : gaps.findLastIndex((old) => keyOf(old) === keyOf(gap));
  if (last < 0) return void gaps.push(gap);
  const { venue, symbol, fromNs, fromExchangeNs } = gaps[last];
  const { toNs, toExchangeNs } = gap;
  const times = { fromNs, toNs, fromExchangeNs, toExchangeNs };
  gaps[last] = { venue, symbol, ...times, stream: "both", cause: "overload", detail: "several gaps" };
}
