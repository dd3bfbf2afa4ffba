import { seededRandom } from "../core/random.ts";
import * as L from "./decode/layout.ts";

interface Order {
  readonly id: number;
  readonly isBuy: boolean;
  price: number;
  quantity: number;
}

/** 2026-01-05 09:15 on the Indian clock, in the exchange's nanoseconds. */
const OPEN_NS = 1_452_071_700_000_000_000n;
const TICK = 5;

/**
 * A small, invented feed in the capture layout, for trying things out. It has the tokens 26000,
 * 26009 and 2885, and the same seed gives the same bytes.
 */
export function sampleFeed(messages: number, seed: number = 1): Uint8Array {
  const random = seededRandom(seed);
  const below = (limit: number): number => Math.floor(random() * limit);
  const view = new DataView(new ArrayBuffer(messages * (L.TRADE_BYTES + L.TRAILER_BYTES)));
  const markets = [[26000, 2_450_000], [26009, 5_230_000], [2885, 152_000]]
    .map(([token, fair]) => ({ token, fair, orders: [] as Order[] }));
  let [at, seq, time, nextId] = [0, 0, OPEN_NS, 1_100_000_000_000_001];

  const write = (type: number, token: number, order: Order, sellId?: number): void => {
    if (seq === messages) return;
    const end = at + (sellId === undefined ? L.ORDER_BYTES : L.TRADE_BYTES);
    view.setUint16(at, end - at + L.TRAILER_BYTES, true);
    view.setUint16(at + L.STREAM_AT, 1, true);
    view.setUint32(at + L.SEQ_AT, ++seq, true);
    view.setUint8(at + L.TYPE_AT, type);
    view.setBigUint64(at + L.TIME_AT, time, true);
    view.setFloat64(at + L.ID_AT, order.id, true);
    if (sellId === undefined) view.setUint8(at + L.ORDER_SIDE_AT, order.isBuy ? L.BUY : L.SELL);
    else view.setFloat64(at + L.SELL_ID_AT, sellId, true);
    view.setInt32(at + (sellId === undefined ? L.ORDER_TOKEN_AT : L.TRADE_TOKEN_AT), token, true);
    view.setInt32(end - 8, order.price, true);
    view.setInt32(end - 4, order.quantity, true);
    view.setBigUint64(end, time + BigInt(L.EXCHANGE_EPOCH_MS) * 1_000_000n + 250_000n, true);
    at = end + L.TRAILER_BYTES;
  };

  while (seq < messages) {
    const market = markets[below(markets.length)];
    const { token, orders } = market;
    time += BigInt(1 + below(40_000_000));
    if (random() < 0.05) market.fair += random() < 0.5 ? TICK : -TICK;
    const old = orders.length > 20 + below(100) ? orders.splice(below(orders.length), 1)[0] : undefined;
    if (old && random() < 0.5) {
      write(L.CANCEL, token, old);
      continue;
    }
    const order = old ?? { id: nextId++, isBuy: random() < 0.5, price: 0, quantity: 25 * (1 + below(20)) };
    const sign = order.isBuy ? 1 : -1;
    order.price = market.fair - sign * TICK * (random() < 0.08 ? -2 : 1 + below(12));
    write(old ? L.MODIFY : L.NEW, token, order);
    const crossed = orders.filter((other) =>
      other.isBuy !== order.isBuy && sign * (order.price - other.price) >= 0
    );
    for (const resting of crossed.sort((a, b) => sign * (a.price - b.price))) {
      const quantity = Math.min(order.quantity, resting.quantity);
      if (quantity === 0) break;
      const [buy, sell] = order.isBuy ? [order, resting] : [resting, order];
      write(L.TRADE, token, { ...buy, price: resting.price, quantity }, sell.id);
      order.quantity -= quantity;
      resting.quantity -= quantity;
    }
    market.orders = [...orders, order].filter(({ quantity }) => quantity > 0);
  }
  return new Uint8Array(view.buffer, 0, at);
}
