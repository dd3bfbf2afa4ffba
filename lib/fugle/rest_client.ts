import { sleep } from "../core/clock.ts";
import { messageOf } from "../core/errors.ts";
import { LinkFault } from "../net/faults.ts";
import { type HttpAnswer, httpGet } from "../net/http_get.ts";
import { checkNesting, type JsonObject, parseObject } from "../core/json.ts";
import { systemNetwork } from "../net/socket.ts";
import { formatDuration } from "../core/units.ts";
import { withPath } from "../net/urls.ts";
import { type Product, restUrl } from "./addresses.ts";
import type {
  CallOptions,
  FutoptApi,
  FutoptParams,
  Paged,
  PagingOptions,
  StockApi,
  StockParams,
} from "./api_types.ts";
import { authFromEnvironment, authHeaders, type FugleAuth, withoutSecret } from "./auth.ts";
import { camelCase, ENDPOINTS, targetOf } from "./endpoints.ts";
import { atLeast, MarketDataError, type RateLimit } from "./errors.ts";
import type { Trade } from "./intraday_types.ts";
import { pageTrades, withinRateLimit } from "./paging.ts";
import type { RetryPolicy } from "./retry.ts";

/** How to call Fugle's REST API. */
export interface RestOptions {
  /** The credential; from the environment by default. */
  readonly auth?: FugleAuth;
  /** Host and prefix, without the version. It has no effect on streams. */
  readonly baseUrl?: string;
  /** For each attempt; 30,000 by default. */
  readonly timeoutMs?: number;
  /** Nothing is retried without one. */
  readonly retry?: RetryPolicy;
}

function rateLimitOf(headers: Headers): RateLimit | undefined {
  const [limit, remaining, resetAtMs, retryAfter] = [
    "x-ratelimit-limit",
    "x-ratelimit-remaining",
    "x-ratelimit-reset",
    "retry-after",
  ]
    .map((name) => /^\d+$/.test(headers.get(name) ?? "") ? Number(headers.get(name)) : undefined);
  if ((limit ?? remaining ?? resetAtMs ?? retryAfter) === undefined) return undefined;
  return {
    limit,
    remaining,
    resetAtMs,
    retryAfterMs: retryAfter === undefined ? undefined : retryAfter * 1000,
  };
}

export function refusalOf(
  { status, headers, text }: HttpAnswer,
  path: string,
  auth: FugleAuth,
): MarketDataError {
  const rateLimit = rateLimitOf(headers);
  const body = withoutSecret(text, auth);
  const said = /"message"\s*:\s*"([^"]*)"/.exec(body)?.[1] ?? body.slice(0, 120).trim();
  const wait = rateLimit?.retryAfterMs === undefined ? "a minute" : formatDuration(rateLimit.retryAfterMs);
  const cures: Record<number, string> = {
    401: "Check the key.",
    403: "Check that the key's plan includes this data.",
    404: "Check the symbol; the tickers list has them all.",
    429: `The plan's rate limit is reached; try again in ${wait}.`,
  };
  const message = `Fugle answered ${path} with HTTP ${status}${said ? ` (${said})` : ""}. ${
    cures[status] ?? (status >= 500 ? "Try again later." : "Check the parameters.")
  }`;
  return new MarketDataError(status === 401 || status === 403 ? "AuthError" : "ApiError", message, {
    status,
    body,
    rateLimit,
  });
}

/**
 * Fugle's REST API: `client.stock.intraday.quote({ symbol: "2330" })`.
 *
 * @example A call that is refused before anything is sent
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const client = new RestClient({ auth: { apiKey: "key" }, baseUrl: "http://127.0.0.1:9/marketdata" });
 * await assert.rejects(client.stock.intraday.quote({ symbol: "" }), { code: 1001 });
 * ```
 */
export class RestClient {
  /** The stock endpoints. */
  readonly stock: StockApi;
  /** The futures and options endpoints. */
  readonly futopt: FutoptApi;
  /** The address with its version. */
  readonly url: string;
  readonly #auth: FugleAuth;
  readonly #headers: Record<string, string>;
  readonly #timeoutMs: number;
  readonly #retry: RetryPolicy | undefined;
  #rateLimit: RateLimit | undefined;

  /** Throws a `ConfigError` on a missing credential or a wrong setting. */
  constructor(options: RestOptions = {}) {
    this.#auth = options.auth ?? authFromEnvironment();
    this.#headers = authHeaders(this.#auth);
    this.url = restUrl(options.baseUrl);
    this.#timeoutMs = atLeast("timeoutMs", options.timeoutMs ?? 30_000, 1);
    this.#retry = options.retry;
    const api: Record<string, Record<string, Record<string, unknown>>> = { stock: {}, futopt: {} };
    for (const endpoint of ENDPOINTS) {
      const [product, group, name] = endpoint.segments.map(camelCase);
      (api[product][group] ??= {})[name] = async (params: JsonObject = {}, call: CallOptions = {}) =>
        await this.#get(targetOf(endpoint, params), call);
    }
    // A test calls every member of these two types.
    this.stock = api.stock as unknown as StockApi;
    this.futopt = api.futopt as unknown as FutoptApi;
  }

  /** The rate-limit headers of the latest answer that had any. */
  get rateLimit(): RateLimit | undefined {
    return this.#rateLimit;
  }

  /** All of a stock's trades today, oldest first, each once. `limit` is the size of a page. A 429 is waited out. */
  stockTrades(params: StockParams & Omit<Paged, "offset">, options?: PagingOptions): AsyncGenerator<Trade> {
    return this.#pageTrades("stock", { ...params, sort: "asc" }, options);
  }

  /** All of a contract's trades up to now, newest first, each once. `limit` is the size of a page. A 429 is waited out. */
  futoptTrades(params: FutoptParams & Omit<Paged, "offset">, options?: PagingOptions): AsyncGenerator<Trade> {
    return this.#pageTrades("futopt", { ...params }, options);
  }

  #pageTrades(product: Product, params: JsonObject, options: PagingOptions = {}): AsyncGenerator<Trade> {
    const endpoint = ENDPOINTS.find(({ segments }) => segments[0] === product && segments[2] === "trades")!;
    return pageTrades(params.limit as number | undefined, async (page) => {
      options.onPage?.();
      const target = targetOf(endpoint, { ...params, ...page });
      return await withinRateLimit(() => this.#get(target, options, true), options) as { data: Trade[] };
    });
  }

  async #get(target: string, { signal }: CallOptions, isPaging = false): Promise<JsonObject> {
    for (let attempt = 1;; attempt++) {
      try {
        return await this.#attempt(target, signal);
      } catch (error) {
        if (
          !(error instanceof MarketDataError) || !error.isRetryable || (isPaging && error.status === 429) ||
          attempt >= (this.#retry?.maxAttempts ?? 1)
        ) throw error;
        await sleep(this.#retry!.delayMs(attempt + 1), signal);
      }
    }
  }

  async #attempt(target: string, signal: AbortSignal | undefined): Promise<JsonObject> {
    const path = target.split("?")[0];
    const options = { timeoutMs: this.#timeoutMs, headers: this.#headers, signal };
    const answer = await httpGet(systemNetwork, withPath(this.url, `/${target}`), options).catch((error) => {
      if (!(error instanceof LinkFault)) throw error;
      const kind = error.kind === "timeout"
        ? "TimeoutError"
        : error.kind === "oversized"
        ? "DeserializationError"
        : error.kind === "unsupported"
        ? "ConfigError"
        : "ConnectionError";
      throw new MarketDataError(
        kind,
        `The call to ${path} failed: ${
          withoutSecret(error.message, this.#auth)
        }. Check the network, or the base URL.`,
      );
    });
    this.#rateLimit = rateLimitOf(answer.headers) ?? this.#rateLimit;
    if (answer.status < 200 || answer.status > 299) throw refusalOf(answer, path, this.#auth);
    try {
      checkNesting(answer.text);
      return parseObject(answer.text);
    } catch (error) {
      const details = { status: answer.status, body: withoutSecret(answer.text, this.#auth) };
      throw new MarketDataError(
        "DeserializationError",
        `Fugle's answer to ${path} cannot be read: ${messageOf(error)}. Check the base URL, or a proxy.`,
        details,
      );
    }
  }
}
