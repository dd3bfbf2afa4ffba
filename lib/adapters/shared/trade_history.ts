import { OrderflowError } from "../../core/errors.ts";
import { ID_SLACK_NS, momentOfTimes } from "../../core/incoming.ts";
import type { Message } from "../../core/message.ts";
import type { Span } from "../../core/spans.ts";
import { formatMs } from "../../core/time.ts";

/** A venue's past trades, by their consecutive ids. */
export interface TradeHistory {
  /**
   * One page of up to `count` trades, oldest first, which may begin later than `fromId` or be empty.
   * A trade of size 0 is a placeholder that uses up an id.
   */
  page(symbol: string, fromId: bigint, count: number): Promise<Message[]>;
}

/** The venue no longer has the trades that were asked for. */
export class BeyondHistory extends OrderflowError {}

/** The ids that are missing, and the exchange times between which their trades were made. */
export interface IdHole {
  readonly firstId: bigint;
  readonly lastId: bigint;
  readonly span: Span;
}

/** The next trades of a hole that the venue has, by rising id. None means that asking on brings nothing for now. */
export async function fetchFromHole(
  history: TradeHistory,
  symbol: string,
  { firstId, lastId, span: [fromNs, toNs] }: IdHole,
): Promise<Message[]> {
  const page = await history.page(symbol, firstId, Number(lastId - firstId + 1n));
  const byId = new Map(page.map((trade) => [BigInt(trade.venueSeq!), trade]));
  const trades = [...byId].filter(([id]) => id >= firstId && id <= lastId).sort(([a], [b]) => Number(a - b))
    .map(([, trade]) => trade);
  const stray = trades.find((trade) => {
    const { exchange } = momentOfTimes(trade);
    return exchange < fromNs - ID_SLACK_NS || exchange > toNs + ID_SLACK_NS;
  });
  if (!stray) return trades;
  throw new OrderflowError(
    `the venue dates trade ${stray.venueSeq} ${formatMs(stray.exchangeMs)}, which is outside the gap; ` +
      "check that the REST endpoint is this market's",
  );
}
