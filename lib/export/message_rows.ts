import * as L from "../binary/decode/layout.ts";
import { TimeWindow } from "../binary/decode/time_window.ts";
import { FeedBatches } from "../binary/input/feed_batches.ts";
import type { FeedInput, FeedOptions } from "../binary/input/feed_options.ts";
import { Instant, msOn, timesOf } from "../core/time.ts";
import type { Table } from "../output/table.ts";
import type { RangeOptions, SourceOptions } from "../source/source.ts";
import { timeExtentOf } from "../binary/decode/time_extent.ts";
import { Calendar } from "../core/calendar.ts";
import { withFixedRange } from "../source/time_range.ts";

/** Which of a feed's messages to write, and how. */
export interface MessageOptions
  extends FeedOptions, RangeOptions, Pick<SourceOptions, "timeBase" | "signal"> {
  /** Stops after this many. */
  readonly limit?: number;
  /** Gives the exchange's times as the feed has them, counted from 1980. */
  readonly hasRawTimes?: boolean;
}

const COLUMNS =
  "seq,stream,type,token,side,price,quantity,order_id,buy_order_id,sell_order_id,ts_exchange_ns,ts_recv_ns,missed"
    .split(",");
const LETTERS = Array.from({ length: 256 }, (_, code) => String.fromCharCode(code));
const times = timesOf(0n, 0n);

const hasHeartbeats = ({ type }: FeedOptions): boolean => type === "all" || type === "heartbeats";

export function messageColumns(options: FeedOptions): string[] {
  return [
    ...COLUMNS,
    ...hasHeartbeats(options) ? ["last_seq"] : [],
    ...options.contracts ? ["name", "expiry", "strike"] : [],
  ];
}

function writeTick(table: Table, view: DataView, at: number, trailer: number, hasRawTimes: boolean): void {
  const isTrade = L.IS_TRADE[view.getUint8(at + L.TYPE_AT)] === 1;
  const end = at + (isTrade ? L.TRADE_BYTES : L.ORDER_BYTES);
  table.integer(L.tokenAt(view, at));
  if (isTrade) table.empty();
  else table.text(LETTERS[view.getUint8(at + L.ORDER_SIDE_AT)]);
  table.integer(view.getInt32(end - 8, true));
  table.integer(view.getInt32(end - 4, true));
  if (isTrade) table.empty();
  table.integer(L.idAt(view, at + L.ID_AT));
  if (isTrade) table.integer(L.idAt(view, at + L.SELL_ID_AT));
  else for (let i = 0; i < 2; i++) table.empty();
  if (hasRawTimes) L.readRawTimes(view, at, trailer, times);
  else L.readTimes(view, at, trailer, times);
  table.time(times.exchangeMs, times.exchangeNanosInMs);
  if (trailer === 0) table.empty();
  else table.time(times.recvMs, times.recvNanosInMs);
  table.integer(trailer === 0 ? 0 : view.getUint8(end + 8));
}

/** Writes a feed's selected messages, straight from its bytes. `onRows` hears the count so far, after each batch. */
export async function writeMessages(
  feed: FeedInput,
  options: MessageOptions,
  table: Table,
  onRows?: (count: number) => void,
): Promise<number> {
  const { contracts, limit = Infinity, hasRawTimes = false, timeBase = "exchange", signal } = options;
  const { fromNs, toNs } = await withFixedRange(
    options,
    async () => [await timeExtentOf(feed, options, timeBase)],
  );
  const calendar = new Calendar(options);
  const [from, to] = [fromNs, toNs].map((ns) => ns === undefined ? undefined : new Instant(ns, timeBase));
  const window = new TimeWindow(
    from,
    to,
    options.tokens,
    calendar.hasSession ? (times) => calendar.holds(msOn(timeBase, times)) : undefined,
  );
  const hasLastSeq = hasHeartbeats(options);
  let written = 0;
  await new FeedBatches(feed, options).run((scanner) => {
    signal?.throwIfAborted();
    const { view, offsets, trailer } = scanner;
    const count = Math.min(window.keep(scanner), limit - written);
    for (let i = 0; i < count; i++) {
      const at = offsets[i];
      const isHeartbeat = view.getUint8(at + L.TYPE_AT) === L.HEARTBEAT;
      table.integer(view.getUint32(at + L.SEQ_AT, true));
      table.integer(view.getUint16(at + L.STREAM_AT, true));
      table.text(LETTERS[view.getUint8(at + L.TYPE_AT)]);
      if (isHeartbeat) { for (let column = 3; column < COLUMNS.length; column++) table.empty(); }
      else writeTick(table, view, at, trailer!, hasRawTimes);
      if (isHeartbeat) table.integer(view.getUint32(at + L.LAST_SEQ_AT, true));
      else if (hasLastSeq) table.empty();
      if (contracts) {
        const contract = isHeartbeat ? undefined : contracts.get(L.tokenAt(view, at));
        for (const text of [contract?.name, contract?.expiry, contract?.strike]) {
          text === undefined ? table.empty() : table.text(text);
        }
      }
      table.endRow();
    }
    written += count;
    if (count > 0) onRows?.(written);
    return written < limit && !window.isPast;
  });
  return written;
}
