import type { Contracts } from "../binary/contracts.ts";
import { FeedBatches } from "../binary/input/feed_batches.ts";
import type { FeedOptions } from "../binary/input/feed_options.ts";
import * as L from "../binary/decode/layout.ts";
import { createTable } from "../output/create_table.ts";
import type { Format, Table } from "../output/table.ts";
import { timesOf } from "../core/time.ts";
import { print } from "./terminal.ts";

const COLUMNS =
  "seq,stream,type,token,side,price,quantity,order_id,buy_order_id,sell_order_id,ts_exchange_ns,ts_recv_ns,missed"
    .split(",");
const CONTRACT_COLUMNS = ["name", "expiry", "strike"] as const;
const LETTERS = Array.from({ length: 256 }, (_, code) => String.fromCharCode(code));
const times = timesOf(0n, 0n);

function writeTick(table: Table, view: DataView, at: number, trailer: number): void {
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
  L.readTimes(view, at, trailer, times);
  table.time(times.exchangeMs, times.exchangeNanosInMs);
  if (trailer === 0) table.empty();
  else table.time(times.recvMs, times.recvNanosInMs);
  table.integer(trailer === 0 ? 0 : view.getUint8(end + 8));
}

/** Prints a feed's selected messages, straight from its bytes. */
export async function printMessages(
  feed: string,
  options: FeedOptions & { contracts?: Contracts },
  format: Format,
  limit: number,
): Promise<void> {
  const { contracts, type } = options;
  const hasHeartbeats = type === "all" || type === "heartbeats";
  const table = createTable(format, [
    ...COLUMNS,
    ...hasHeartbeats ? ["last_seq"] : [],
    ...contracts ? CONTRACT_COLUMNS : [],
  ], print);
  let left = limit;
  const onWarning = (message: string): void => (left < limit && table.flush(), options.onWarning?.(message));
  try {
    await new FeedBatches(feed, { ...options, onWarning }).run(({ view, offsets, count, trailer }) => {
      for (let i = 0; i < count && left > 0; i++, left--) {
        const at = offsets[i];
        const isHeartbeat = view.getUint8(at + L.TYPE_AT) === L.HEARTBEAT;
        table.integer(view.getUint32(at + L.SEQ_AT, true));
        table.integer(view.getUint16(at + L.STREAM_AT, true));
        table.text(LETTERS[view.getUint8(at + L.TYPE_AT)]);
        if (isHeartbeat) { for (let column = 3; column < COLUMNS.length; column++) table.empty(); }
        else writeTick(table, view, at, trailer!);
        if (isHeartbeat) table.integer(view.getUint32(at + L.LAST_SEQ_AT, true));
        else if (hasHeartbeats) table.empty();
        if (contracts) {
          const contract = isHeartbeat ? undefined : contracts.get(L.tokenAt(view, at));
          for (const key of CONTRACT_COLUMNS) {
            contract?.[key] === undefined ? table.empty() : table.text(contract[key]);
          }
        }
        table.endRow();
      }
      // Rows show as they come from a pipe.
      if (count > 0 && feed === "-") table.flush();
      return left > 0;
    });
  } finally {
    if (left < limit) table.flush();
  }
  // A CSV without rows still has its header.
  table.flush();
}
