import { sleep } from "../../core/clock.ts";
import { OrderflowError } from "../../core/errors.ts";
import { httpGet } from "../../net/http_get.ts";
import { isObject, parseObject } from "../../core/json.ts";
import type { Network } from "../../net/socket.ts";
import type { LastEvent } from "../shared/silence_check.ts";

/** This is half of what the smallest plan allows, which leaves the rest to the user's other programs. */
const CALL_SPACING_MS = 2000;
const PAUSE_AFTER_FAILURE_MS = 60_000;
/** How many silent symbols can each be asked about within 30 s. */
export const ASKABLE_SYMBOLS = 30_000 / CALL_SPACING_MS;

/** The symbol is unknown or has expired, or the endpoint has no quotes. */
export class NoQuote extends OrderflowError {}

/** Asks Fugle's REST quote for a symbol's last trade. Its time in microseconds serves as its id. */
export class LastTrades {
  readonly #network: Network;
  readonly #urlOf: (symbol: string) => string;
  readonly #headers: Record<string, string>;
  #readyAtMs = 0;

  constructor(network: Network, urlOf: (symbol: string) => string, headers: Record<string, string>) {
    this.#network = network;
    this.#urlOf = urlOf;
    this.#headers = headers;
  }

  async ask(symbol: string, signal: AbortSignal, onSend: () => void): Promise<LastEvent> {
    const { clock } = this.#network;
    await sleep(this.#readyAtMs - clock.elapsed(), signal, clock);
    this.#readyAtMs = clock.elapsed() + PAUSE_AFTER_FAILURE_MS;
    onSend();
    const options = { timeoutMs: 10_000, headers: this.#headers, signal };
    const { status, text } = await httpGet(this.#network, this.#urlOf(symbol), options);
    // One symbol that REST does not know is no reason to keep the others waiting.
    if (status === 200 || status === 404) this.#readyAtMs = clock.elapsed() + CALL_SPACING_MS;
    if (status === 404) throw new NoQuote("Fugle answered with HTTP 404");
    if (status !== 200) throw new OrderflowError(`Fugle answered with HTTP ${status}`);
    const { lastTrade, symbol: named } = parseObject(text);
    if (typeof named !== "string") throw new OrderflowError("the answer is no quote");
    if (!isObject(lastTrade)) return { id: -1 };
    if (!Number.isSafeInteger(lastTrade.time)) throw new OrderflowError("the last trade has no time");
    return { id: lastTrade.time as number, venueMs: lastTrade.time as number / 1000 };
  }
}
