// An adapter for an invented venue, which passes the contract suite. The venue takes
// {"subscribe":"ABC"} and {"unsubscribe":"ABC"}, answers "ping" with "pong", and sends trades like
// {"symbol":"ABC","id":1,"price":"101.25","size":"3","buy":true,"ms":1767571200000}.
import {
  type AdapterConfig,
  AdapterError,
  type AdapterHealth,
  type Gap,
  type MarketDataAdapter,
  type MarketEvent,
  parseDecimal,
  type SubscribeRequest,
  type SymbolId,
} from "../mod.ts";

const VENUE = "ACME";
const MAX_FRAME = 1 << 20;
/** The least wait before a new connection, in which `health` shows the fault. */
const REDIAL_MS = 250;
const nowNs = (): bigint => BigInt(Date.now()) * 1_000_000n;

export class AcmeAdapter implements MarketDataAdapter {
  readonly #config: AdapterConfig;
  readonly #symbols = new Set<string>();
  readonly #events: MarketEvent[] = [];
  readonly #gaps: Gap[] = [];
  #socket?: WebSocket;
  #opening?: Promise<void>;
  #watchdog?: ReturnType<typeof setInterval>;
  #heardAt = 0;
  #lostAt = 0;
  #downSinceNs?: bigint;
  #lastError?: string;
  #rejected = 0;

  constructor(config: AdapterConfig) {
    this.#config = config;
  }

  connect(): Promise<void> {
    const silenceMs = this.#config.silenceTimeoutMs ?? 15_000;
    return this.#opening ??= this.#dial().then(() => {
      this.#watchdog = setInterval(() => {
        if (Date.now() - this.#lostAt < REDIAL_MS) return;
        if (!this.#socket) this.#dial().catch(() => {});
        else if (Date.now() - this.#heardAt > silenceMs) this.#lose("the venue is silent");
        else if (this.#isUp) this.#socket.send("ping");
      }, silenceMs / 3);
    });
  }

  subscribe({ symbol }: SubscribeRequest): Promise<SymbolId> {
    if (!this.#isUp) return Promise.reject(new AdapterError("Disconnected", "Connect first."));
    if (!this.#symbols.has(symbol)) this.#socket!.send(JSON.stringify({ subscribe: symbol }));
    this.#symbols.add(symbol);
    return Promise.resolve({ venue: VENUE, symbol });
  }

  unsubscribe({ symbol }: SymbolId): Promise<void> {
    if (this.#symbols.delete(symbol) && this.#isUp) {
      this.#socket!.send(JSON.stringify({ unsubscribe: symbol }));
    }
    return Promise.resolve();
  }

  poll(): MarketEvent[] {
    if (!this.#isUp && this.#events.length === 0) throw new AdapterError("Disconnected", "Not connected.");
    return this.#events.splice(0);
  }

  pollGaps(): Gap[] {
    return this.#gaps.splice(0);
  }

  health(): AdapterHealth {
    const degraded = this.#downSinceNs !== undefined;
    return { connected: this.#isUp, degraded, lastError: this.#lastError, rejectedMessages: this.#rejected };
  }

  close(): Promise<void> {
    clearInterval(this.#watchdog);
    this.#hangUp();
    this.#symbols.clear();
    this.#opening = this.#downSinceNs = undefined;
    return Promise.resolve();
  }

  get #isUp(): boolean {
    return this.#socket?.readyState === WebSocket.OPEN;
  }

  #dial(): Promise<void> {
    return new Promise((resolve, reject) => {
      const socket = this.#socket = new WebSocket(this.#config.endpoint!);
      this.#heardAt = Date.now();
      socket.onmessage = ({ data }) => this.#receive(data);
      socket.onclose = () => {
        this.#lose("the connection was closed");
        reject(new AdapterError("Other", "Cannot reach the venue; check the endpoint."));
      };
      socket.onopen = () => {
        const fromNs = this.#downSinceNs;
        this.#downSinceNs = undefined;
        for (const symbol of this.#symbols) {
          socket.send(JSON.stringify({ subscribe: symbol }));
          if (fromNs) {
            this.#gaps.push({
              venue: VENUE,
              symbol,
              stream: "trades",
              cause: "disconnect",
              fromNs,
              toNs: nowNs(),
            });
          }
        }
        resolve();
      };
    });
  }

  #receive(data: unknown): void {
    if (typeof data === "string" && data.length > MAX_FRAME) return this.#lose("a frame is too large");
    this.#heardAt = Date.now();
    if (data === "pong") return;
    try {
      const { symbol, id, price: priceText, size: sizeText, buy, ms } = JSON.parse(data as string);
      const [price, size] = [parseDecimal(priceText), parseDecimal(sizeText)];
      if (!this.#symbols.has(symbol)) return;
      this.#events.push({
        kind: "trade",
        venue: VENUE,
        symbol,
        sequence: BigInt(id),
        price: price.units,
        priceScale: price.scale,
        size: size.units,
        sizeScale: size.scale,
        aggressor: buy ? "Ask" : "Bid",
        tsExchangeNs: BigInt(ms) * 1_000_000n,
        tsRecvNs: nowNs(),
      });
    } catch (error) {
      this.#rejected++;
      this.#lastError = `a message could not be used: ${error}`;
    }
  }

  #lose(why: string): void {
    this.#lastError = why;
    this.#lostAt = Date.now();
    this.#downSinceNs ??= BigInt(this.#heardAt) * 1_000_000n;
    this.#hangUp();
  }

  #hangUp(): void {
    if (this.#socket) this.#socket.onclose = this.#socket.onmessage = null;
    this.#socket?.close();
    this.#socket = undefined;
  }
}
