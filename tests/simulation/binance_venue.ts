import type { Frame } from "../../lib/net/socket.ts";
import type { LoopbackReply, Peer } from "../../lib/testing/mod.ts";
import { type Book, EPOCH_MS, type Level, type Trade } from "./market.ts";
import { ENDPOINT, REST_ENDPOINT, Venue } from "./venue.ts";

const SYMBOL = "BTCUSDT";
const NAMES = { book: "btcusdt@depth@100ms", trades: "btcusdt@aggTrade" } as const;
const FIRST_ID = 5_000_000;
const FILTERS = [
  { filterType: "LOT_SIZE", stepSize: "1.00000000" },
  { filterType: "PRICE_FILTER", tickSize: "0.01000000" },
];

const sidesOf = (levels: readonly Level[]) =>
  [0, 1].map((side) =>
    levels.filter((level) => level[0] === side).map(([, price, size]) => [price.toFixed(8), size.toFixed(8)])
  );

/** Binance spot or USD-M. Both streams have ids, and REST tells the last of each. */
export class BinanceVenue extends Venue {
  readonly isFutures = this.dice.chance(0.5);
  readonly id = { venue: this.isFutures ? "BINANCE_USDM" : "BINANCE", symbol: SYMBOL };
  readonly source = {
    provider: "binance",
    market: this.isFutures ? "usdm" : "spot",
    symbols: [SYMBOL],
    endpoint: ENDPOINT,
    restEndpoint: REST_ENDPOINT,
  };
  /** A stop asks about each stream that has been silent for a second. */
  readonly quietEndMs = { book: 1000, trades: 1000 };
  readonly garbage = '{"stream":"btcusdt@dep';
  /** The share of REST calls for depth that are refused. */
  refusedShare = 0;
  #updateId = FIRST_ID;
  #tradeId = FIRST_ID;
  #hasRestarted = false;
  /** The trades since the ids last began. */
  #history = [this.#tradeFields(this.market.trades[0])];
  /** The share of past trades that an answer leaves out. */
  forgottenShare = 0;
  /** Stands in for the next few snapshots. */
  #badSnapshots: { left: number; make: () => object } | undefined;
  #strayLevel: Level | undefined;

  readonly faults = {
    "lost diff": () => this.changeBook({ isLost: true }),
    "lost trade": () => this.trade({ isLost: true }),
    "silent stream": () => this.subscribers[this.dice.pick(["book", "trades"] as const)].clear(),
    "shutdown notice": () =>
      this.subscribers.trades.forEach((peer) =>
        peer.send({ stream: "!serverShutdown", data: { e: "serverShutdown" } })
      ),
    "snapshot that never joins": () => {
      const old = this.#snapshot();
      const ahead = () => ({ ...this.#snapshot(), lastUpdateId: this.#updateId + 1_000_000 });
      this.#badSnapshots = { left: this.dice.between(1, 6), make: this.dice.chance(0.5) ? () => old : ahead };
      this.changeBook({ isLost: true });
    },
    // Only once: a count that begins again where it stands shows nothing.
    "ids that start again": () => {
      if (this.#hasRestarted) return;
      this.#hasRestarted = true;
      this.#updateId = this.#tradeId = 0;
      this.#history = [];
      this.changeBook();
      this.trade();
    },
  };

  /** Sends a diff with sound ids, and with a level that the book never had and no later diff touches. */
  sendWrongDiff() {
    this.#strayLevel = [0, 900, 1];
    this.changeBook();
    this.#strayLevel = undefined;
  }

  /** Short pages, so that a hole takes several. */
  historyFrom(id: number, limit: number) {
    return this.#history.filter(({ a }) => a >= id && !this.dice.chance(this.forgottenShare)).slice(
      0,
      Math.min(limit, 7),
    );
  }

  onFrame(peer: Peer, frame: Frame) {
    const { method, params = [], id } = JSON.parse(frame as string);
    for (const stream of ["book", "trades"] as const) {
      if (params.includes(NAMES[stream])) {
        this.subscribers[stream][method === "SUBSCRIBE" ? "add" : "delete"](peer);
      }
    }
    peer.send({ result: method === "LIST_SUBSCRIPTIONS" ? [] : null, id });
  }

  override onRequest({ pathname, searchParams }: URL): LoopbackReply {
    if (pathname.endsWith("/exchangeInfo")) {
      const symbols = [{ symbol: SYMBOL, status: "TRADING", filters: FILTERS }];
      // The time in this answer is the present on spot only.
      return { body: { serverTime: EPOCH_MS + (this.isFutures ? -3_600_000 : this.market.nowMs), symbols } };
    }
    const isTrades = pathname.endsWith("/aggTrades");
    if (isTrades && !searchParams.has("fromId")) return { body: [this.#history.at(-1)] };
    if (this.dice.chance(this.refusedShare)) {
      return { status: this.dice.pick([500, 429]), headers: { "retry-after": "1" }, body: "" };
    }
    if (isTrades) {
      return {
        body: this.historyFrom(Number(searchParams.get("fromId")), Number(searchParams.get("limit"))),
      };
    }
    const bad = searchParams.get("limit") === "5" ? undefined : this.#badSnapshots;
    return { body: bad && bad.left-- > 0 ? bad.make() : this.#snapshot() };
  }

  protected bookFrame({ atMs, changes }: Book) {
    const pu = this.#updateId;
    const U = pu + 1 + (this.isFutures ? this.dice.below(5) : 0);
    const u = this.#updateId = U + this.dice.below(3);
    const [b, a] = sidesOf(this.#strayLevel ? [...changes, this.#strayLevel] : changes);
    const data = { e: "depthUpdate", E: EPOCH_MS + atMs, s: SYMBOL, U, u, ...this.isFutures && { pu }, b, a };
    return JSON.stringify({ stream: NAMES.book, data });
  }

  protected tradeFrame(trade: Trade) {
    this.#history.push(this.#tradeFields(trade));
    const data = { e: "aggTrade", E: EPOCH_MS + trade.atMs, s: SYMBOL, ...this.#history.at(-1) };
    return JSON.stringify({ stream: NAMES.trades, data });
  }

  #tradeFields({ atMs, price, size, isBuy }: Trade) {
    return { a: ++this.#tradeId, p: price.toFixed(2), q: String(size), T: EPOCH_MS + atMs, m: !isBuy };
  }

  /** Spot's snapshots have no time. */
  #snapshot() {
    const { market } = this;
    const [bids, asks] = sidesOf(market.book.levels);
    const time = this.isFutures && { E: EPOCH_MS + market.stampSnapshot(market.book) };
    return { lastUpdateId: this.#updateId, ...time, bids, asks };
  }
}
