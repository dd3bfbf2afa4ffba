import { seededRandom } from "../../lib/core/random.ts";
import { type LoopbackReply, LoopbackServer, type Peer } from "../../lib/testing/mod.ts";

const INVALID_SYMBOL = { status: 400, body: { code: -1121, msg: "Invalid symbol." } };

/** One symbol's true state at the venue. Prices are in hundredths. */
export class TrueMarket {
  sides = [new Map<number, number>(), new Map<number, number>()];
  updateId = 100;
  tradeId = 0;
  status = "TRADING";
  lastTrade?: object;
  /** The trades that REST gives by id, once a test has set this. */
  pastTrades?: { a: number }[];
  /** The book after each update id. */
  history = new Map<number, string>();

  constructor(public symbol: string, depth: number) {
    for (let i = 1; i <= depth; i++) {
      [1, -1].forEach((sign, side) => this.sides[side].set(100_000 - sign * i, i));
    }
    this.remember();
  }

  levels(side: number): [string, string][] {
    return [...this.sides[side]].sort(([a], [b]) => side ? a - b : b - a).map((
      [price, size],
    ) => [String(price / 100), String(size)]);
  }

  both() {
    return [this.levels(0), this.levels(1)];
  }

  remember() {
    if (this.sides[0].size < 100) this.history.set(this.updateId, JSON.stringify(this.both()));
  }
}

/** Binance's rules as a model, for a loopback server or for a simulated network. */
export class FakeBinance {
  markets = new Map<string, TrueMarket>();
  streams = new Map<Peer, Set<string>>();
  requests: URL[] = [];
  frames: { peer: Peer; atMs: number; method: string; params?: string[] }[] = [];
  /** May answer a REST call in the venue's place. */
  intercept?: (url: URL) => LoopbackReply | Promise<LoopbackReply> | undefined;
  now = () => Date.now();
  random = seededRandom(1);
  server!: LoopbackServer;

  constructor(symbols = ["BTCUSDT"], public isFutures = false, depth = 5) {
    for (const symbol of symbols) this.markets.set(symbol, new TrueMarket(symbol, depth));
  }

  list(symbol: string, status = "TRADING") {
    this.markets.set(symbol, Object.assign(new TrueMarket(symbol, 5), { status }));
  }

  /** A diff and a trade of each symbol that trades. */
  play = () => {
    for (const { symbol, status } of this.markets.values()) {
      if (status === "TRADING") (this.diff(symbol), this.trade(symbol));
    }
  };

  async listen() {
    this.server = await LoopbackServer.start({
      onRequest: (url) => this.onRequest(url),
      onFrame: (peer, frame) => this.onFrame(peer, frame),
    });
    return this;
  }

  get flags() {
    return ["--provider", "binance", "--endpoint", this.server.wsUrl, "--rest-endpoint", this.server.httpUrl];
  }

  onRequest(url: URL): LoopbackReply | Promise<LoopbackReply> {
    this.requests.push(url);
    const own = this.intercept?.(url);
    if (own) return own;
    if (url.pathname.endsWith("/exchangeInfo")) {
      const filters = [
        { filterType: "LOT_SIZE", stepSize: "1.00000000" },
        { filterType: "PRICE_FILTER", tickSize: "0.01000000" },
      ];
      const names: string[] = JSON.parse(url.searchParams.get("symbols")!) ?? [...this.markets.keys()];
      if (!names.every((name) => this.markets.has(name))) return INVALID_SYMBOL;
      return {
        body: {
          symbols: names.map((symbol) => ({ symbol, status: this.markets.get(symbol)!.status, filters })),
        },
      };
    }
    const market = this.markets.get(url.searchParams.get("symbol")!);
    if (!market) return INVALID_SYMBOL;
    if (market.pastTrades && url.searchParams.has("fromId")) {
      return { body: market.pastTrades.filter(({ a }) => a >= Number(url.searchParams.get("fromId"))) };
    }
    if (url.pathname.endsWith("/aggTrades")) return { body: market.lastTrade ? [market.lastTrade] : [] };
    const [bids, asks] = market.both().map((side) => side.slice(0, Number(url.searchParams.get("limit"))));
    return { body: { lastUpdateId: market.updateId, bids, asks } };
  }

  onFrame(peer: Peer, frame: string | Uint8Array) {
    const { method, params, id } = JSON.parse(frame as string);
    const streams = this.streams.get(peer) ?? new Set();
    this.streams.set(peer, streams);
    this.frames.push({ peer, atMs: this.now(), method, params });
    for (const name of params ?? []) method === "SUBSCRIBE" ? streams.add(name) : streams.delete(name);
    peer.send({ result: method === "LIST_SUBSCRIPTIONS" ? [...streams] : null, id });
  }

  emit(symbol: string, channel: "depth@100ms" | "aggTrade", data: object) {
    const stream = `${symbol.toLowerCase()}@${channel}`;
    // USD-M acknowledges a stream on the wrong route, and never sends it.
    const wrongRoute = channel === "aggTrade" ? "/public" : "/market";
    for (const [peer, streams] of this.streams) {
      if (streams.has(stream) && !peer.path.startsWith(wrongRoute)) {
        peer.send({ stream, data: { E: Math.floor(this.now()), s: symbol, ...data } });
      }
    }
  }

  /** Changes levels: the given `[side, price, size]`, or some at random. */
  diff(symbol = "BTCUSDT", { isLost = false, changes = undefined as number[][] | undefined } = {}) {
    const market = this.markets.get(symbol)!;
    const below = (limit: number) => Math.floor(this.random() * limit);
    const lists: string[][][] = [[], []];
    changes ??= Array.from({ length: 1 + below(4) }, () => below(2)).map((
      side,
    ) => [side, 100_000 + (side ? 1 : -1) * (1 + below(9)), below(3) * below(50)]);
    for (const [side, price, size] of changes) {
      if (size === 0) market.sides[side].delete(price);
      else market.sides[side].set(price, size);
      lists[side].push([(price / 100).toFixed(8), size.toFixed(8)]);
    }
    const pu = market.updateId;
    const U = pu + 1 + (this.isFutures ? below(5) : 0);
    market.updateId = U + below(3);
    market.remember();
    if (!isLost) {
      this.emit(symbol, "depth@100ms", {
        e: "depthUpdate",
        U,
        u: market.updateId,
        ...this.isFutures && { pu },
        b: lists[0],
        a: lists[1],
      });
    }
  }

  trade(symbol = "BTCUSDT", { isLost = false, fields = {} } = {}) {
    const market = this.markets.get(symbol)!;
    const a = ++market.tradeId;
    market.lastTrade = { a, p: "1000.00", q: "2", T: Math.floor(this.now()), m: a % 2 === 0, ...fields };
    market.pastTrades?.push(market.lastTrade as { a: number });
    if (!isLost) this.emit(symbol, "aggTrade", { e: "aggTrade", ...market.lastTrade });
  }
}
