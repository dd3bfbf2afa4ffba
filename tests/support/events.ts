import {
  type BookEvent,
  formatDecimal,
  type MarketEvent,
  RollingStore,
  type TradeEvent,
  type WriteOptions,
} from "../../mod.ts";
import { seededRandom } from "../../lib/core/random.ts";

export const ID = { venue: "SIM", symbol: "TEST" };
/** 2026-01-05T00:00:00Z. */
export const T0 = 1_767_571_200_000_000_000n;
export const SECOND = 1_000_000_000n;

const base = (seq: number) => ({
  ...ID,
  sequence: BigInt(seq),
  price: 10_000n,
  size: 1n,
  priceScale: 2,
  sizeScale: 0,
  tsExchangeNs: T0 + BigInt(seq) * SECOND,
  tsRecvNs: T0 + BigInt(seq) * SECOND + 7n,
});

export const level = (seq: number, fields: Partial<BookEvent> = {}): BookEvent => ({
  ...base(seq),
  kind: "book",
  side: "Bid",
  level: 0,
  action: "Upsert",
  ...fields,
});
export const trade = (seq: number, fields: Partial<TradeEvent> = {}): TradeEvent => ({
  ...base(seq),
  kind: "trade",
  aggressor: "Ask",
  ...fields,
});

/** Messages of one to three levels and trades, `stepNs` apart. The book never crosses. */
export function* randomEvents(messages: number, seed = 1, stepNs = SECOND): Generator<MarketEvent> {
  const random = seededRandom(seed);
  const below = (limit: number) => Math.floor(random() * limit);
  for (let seq = 1; seq <= messages; seq++) {
    const times = { tsExchangeNs: T0 + BigInt(seq) * stepNs, tsRecvNs: T0 + BigInt(seq) * stepNs + 7n };
    if (random() < 0.25) {
      const aggressor = (["Bid", "Ask", "Unknown"] as const)[below(3)];
      yield trade(seq, {
        ...times,
        price: BigInt(9990 + below(20)),
        size: BigInt(1 + below(900)),
        sizeScale: 3,
        aggressor,
      });
      continue;
    }
    for (let left = below(3); left >= 0; left--) {
      const [isBid, size] = [random() < 0.5, BigInt(below(4) && 1 + below(900))];
      const price = BigInt(10_000 + (isBid ? -1 : 1) * (1 + below(30)));
      yield level(seq, {
        ...times,
        side: isBid ? "Bid" : "Ask",
        price,
        size,
        sizeScale: 3,
        action: size ? "Upsert" : "Delete",
        more: left > 0,
      });
    }
  }
}

export async function writeStore(root: string, events: Iterable<MarketEvent>, options?: WriteOptions) {
  const store = new RollingStore(root, options);
  store.append(events);
  await store.close();
  return store;
}

/** What an event says, whatever its scale. */
export function brief(event: MarketEvent) {
  const amounts = `${formatDecimal(event.price, event.priceScale)} x ${
    formatDecimal(event.size, event.sizeScale)
  }`;
  return `${
    event.kind === "trade" ? `trade ${event.aggressor}` : `${event.action} ${event.side}`
  } ${amounts}`;
}

/** The simple twin of the book by price. It knows only Upsert and Delete. */
export class NaiveBook {
  readonly sides = { Bid: new Map<string, string>(), Ask: new Map<string, string>() };

  static of(events: Iterable<MarketEvent>) {
    const book = new NaiveBook();
    for (const event of events) book.apply(event);
    return book;
  }

  apply(event: MarketEvent) {
    if (event.kind !== "book") return;
    const price = formatDecimal(event.price, event.priceScale);
    if (event.action === "Delete") this.sides[event.side].delete(price);
    else this.sides[event.side].set(price, formatDecimal(event.size, event.sizeScale));
  }

  levels(side: "Bid" | "Ask") {
    return [...this.sides[side]].sort(([a], [b]) => (Number(a) - Number(b)) * (side === "Bid" ? -1 : 1));
  }

  both() {
    return [this.levels("Bid"), this.levels("Ask")];
  }
}

/** A `Depth` in the shape of `NaiveBook.both`. */
export function plainDepth({ bids, asks, priceScale, sizeScale }) {
  return [bids, asks].map((side) =>
    side.map(({ price, size }) => [formatDecimal(price, priceScale), formatDecimal(size, sizeScale)])
  );
}
