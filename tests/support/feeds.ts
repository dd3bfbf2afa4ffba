import { Buffer } from "node:buffer";

export const EPOCH_NS = 315_513_000_000_000_000n;
export const OPEN = 1_451_466_900_000_000_000n;

export interface Tick {
  type: string;
  seq?: number;
  stream?: number;
  time?: bigint;
  id?: number;
  sellId?: number;
  token?: number;
  side?: string;
  price?: number;
  quantity?: number;
  lastSeq?: number;
}

/** One record, written from the exchange's table and sharing nothing with the decoder. */
export function record(tick: Tick, capture = true): Buffer {
  const {
    type,
    seq = 0,
    stream = 1,
    time = OPEN + BigInt(seq) * 1000n,
    id = 0,
    token = 7,
    price = 100,
    quantity = 1,
  } = tick;
  const isTrade = "TKC".includes(type);
  const size = type === "Z" ? 13 : isTrade ? 45 : 38;
  const bytes = Buffer.alloc(size + (capture ? 9 : 0));
  bytes.writeUInt16LE(bytes.length, 0);
  bytes.writeUInt16LE(stream, 2);
  bytes.write(type, 8);
  if (type === "Z") return bytes.writeUInt32LE(tick.lastSeq!, 9), bytes;
  bytes.writeUInt32LE(seq, 4);
  bytes.writeBigInt64LE(time, 9);
  bytes.writeDoubleLE(id, 17);
  if (isTrade) bytes.writeDoubleLE(tick.sellId ?? 0, 25);
  else bytes.write(tick.side ?? "B", 29);
  bytes.writeInt32LE(token, isTrade ? 33 : 25);
  bytes.writeInt32LE(price, size - 8);
  bytes.writeInt32LE(quantity, size - 4);
  if (capture) bytes.writeBigUInt64LE(time + EPOCH_NS + 5n, size);
  return bytes;
}

/** Records numbered from 1, unless they bring their own number. */
export const feed = (ticks: Tick[], capture = true) =>
  Buffer.concat(ticks.map((tick, i) => record({ seq: i + 1, ...tick }, capture)));

export const orders = (...seqs: number[]): Tick[] => seqs.map((seq) => ({ type: "N", seq, id: seq }));

/** The simple twin of the order book: a map of orders, summed when asked. */
export function naiveBooks(ticks: Tick[]): string[] {
  const resting = new Map<string, Required<Pick<Tick, "token" | "side" | "price" | "quantity">>>();
  for (const { type, id = 0, sellId = 0, token = 7, side = "B", price = 100, quantity = 1 } of ticks) {
    if (type === "N" || type === "M") resting.set(`${token} ${id}`, { token, side, price, quantity });
    if (type === "X") resting.delete(`${token} ${id}`);
    for (const named of type === "T" ? [id, sellId].filter(Boolean) : []) {
      const order = resting.get(`${token} ${named}`);
      if (order) order.quantity = Math.max(0, order.quantity - quantity);
    }
  }
  const levels = new Map<string, number>();
  const sorted = [...resting.values()].filter((order) => order.quantity > 0)
    .sort((a, b) =>
      a.token - b.token || a.side.localeCompare(b.side) ||
      (a.side === "B" ? b.price - a.price : a.price - b.price)
    );
  for (const { token, side, price, quantity } of sorted) {
    const key = `${token},${side === "B" ? "Bid" : "Ask"},${price}`;
    levels.set(key, (levels.get(key) ?? 0) + quantity);
  }
  return Array.from(levels, ([key, size]) => `${key},${size}`);
}
