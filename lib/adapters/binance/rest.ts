import type { Cancel, Clock } from "../../core/clock.ts";
import { messageOf, OrderflowError } from "../../core/errors.ts";
import { retryAfterIn } from "../../net/faults.ts";
import { type HttpAnswer, httpGet } from "../../net/http_get.ts";
import { checkNesting, isObject, type JsonObject } from "../../core/json.ts";
import type { Network } from "../../net/socket.ts";
import { formatDuration } from "../../core/units.ts";
import { withPath } from "../../net/urls.ts";

const MINUTE_MS = 60_000;

/**
 * What calls are for, most urgent first, each with the share of the weight limit up to which it may go.
 * The highest leaves room for other programs at this address, and each leaves room for those above it.
 */
const SHARES = { check: 0.8, snapshot: 0.75, fill: 0.7, audit: 0.7 };
/** Checks of silence alone take no more than this share, and far less while books wait for snapshots. */
const CHECKS_SHARE = { alone: 0.5, besideSnapshots: 0.1 };
const CONCURRENT_REQUESTS = 4;
/** By status, for an answer without `Retry-After`. */
const USUAL_PAUSES_MS: Record<number, number> = { 418: 2 * MINUTE_MS, 429: MINUTE_MS };

/** The weight spent in the last minute. */
class WeightBudget {
  #spent: { atMs: number; weight: number }[] = [];
  #pausedUntilMs = 0;

  /** How long until `weight` may be spent without going past `limit`. */
  waitMs(weight: number, limit: number, nowMs: number): number {
    let readyMs = Math.max(nowMs, this.#pausedUntilMs);
    let excess = this.#total(nowMs) + weight - limit;
    for (const entry of this.#spent) {
      if (excess <= 0) break;
      excess -= entry.weight;
      readyMs = Math.max(readyMs, entry.atMs + MINUTE_MS);
    }
    return readyMs - nowMs;
  }

  spend(weight: number, nowMs: number): void {
    this.#spent.push({ atMs: nowMs, weight });
  }

  /** Takes Binance's own count, which includes other programs. */
  observe(used: number, nowMs: number): void {
    if (used > this.#total(nowMs)) this.spend(used - this.#total(nowMs), nowMs);
  }

  pause(untilMs: number): void {
    this.#pausedUntilMs = Math.max(this.#pausedUntilMs, untilMs);
  }

  #total(nowMs: number): number {
    this.#spent = this.#spent.filter(({ atMs }) => atMs + MINUTE_MS > nowMs);
    return this.#spent.reduce((sum, { weight }) => sum + weight, 0);
  }
}

/** Binance answered with a status other than 200, or with something that is not JSON. */
export class HttpRefusal extends OrderflowError {
  readonly status: number;
  /** Set for a limit or an outage, which pass. */
  readonly retryAfterMs: number | undefined;

  /** Binance's own code of the error, if it gave one. */
  readonly code: number;

  constructor(status: number, message: string, pauseMs: number, code = NaN) {
    super(message);
    this.code = code;
    // A firewall's challenge or a page about maintenance comes as a success.
    const mayPass = status < 300 || status >= 500 || [403, 418, 429].includes(status);
    this.retryAfterMs = mayPass ? pauseMs : undefined;
    this.status = status;
  }
}

function refusalOf({ status, text }: HttpAnswer, path: string, pauseMs: number): HttpRefusal {
  const said = /"msg"\s*:\s*"([^"]{1,200})/.exec(text)?.[1];
  const causes: Record<number, string> = {
    451: "Binance does not serve this location (HTTP 451); in the USA, use --market us, which has spot only",
    429: `Binance's rate limit is reached (HTTP 429); REST calls pause for ${formatDuration(pauseMs)}`,
    418: `Binance has banned this address for too many requests (HTTP 418); try again in ${
      formatDuration(pauseMs)
    }`,
    403: "Binance's firewall refused the request (HTTP 403); wait a while, or check a proxy",
  };
  return new HttpRefusal(
    status,
    causes[status] ?? `Binance answered ${path} with HTTP ${status}${said ? `: ${said}` : ""}`,
    pauseMs,
    Number(/"code"\s*:\s*(-?\d+)/.exec(text)?.[1]),
  );
}

export interface CallOptions {
  /** `snapshot` by default. */
  readonly purpose?: keyof typeof SHARES;
  /** Is asked when the call's turn comes. */
  readonly isWanted?: () => boolean;
  /** Runs as the request leaves. */
  readonly onSend?: () => void;
}

interface Call extends CallOptions {
  readonly path: string;
  readonly weight: number;
  resolve(body: Promise<unknown> | undefined): void;
}

/** REST calls by urgency and then in turn, within the weight limit. */
export class BinanceRest {
  weightPerMinute: number;
  /** The time in the last answer's `Date` header. That has whole seconds, so it is kept only where our clock is clearly off. */
  differentTimeMs: number | undefined = undefined;
  /** Whether the last answer was a ban of this address. */
  isBanned = false;
  readonly #base: string;
  readonly #network: Network;
  readonly #stop = new AbortController();
  readonly #budget = new WeightBudget();
  readonly #checksBudget = new WeightBudget();
  readonly #waiting: Record<keyof typeof SHARES, Call[]> = { check: [], snapshot: [], fill: [], audit: [] };
  #underWay = 0;
  #cancelTimer: Cancel = () => {};

  constructor(base: string, weightPerMinute: number, network: Network) {
    this.#base = base;
    this.#network = network;
    this.weightPerMinute = weightPerMinute;
  }

  get clock(): Clock {
    return this.#network.clock;
  }

  /** The answer's JSON. Resolves to undefined, having spent nothing, if the call is no longer wanted at its turn. */
  get(path: string, weight: number, options: CallOptions = {}): Promise<unknown> {
    return new Promise((resolve) => {
      this.#waiting[options.purpose ?? "snapshot"].push({ ...options, path, weight, resolve });
      this.#startCalls();
    });
  }

  /** The same for an answer that must be an object. */
  async getObject(path: string, weight: number, options?: CallOptions): Promise<JsonObject | undefined> {
    const body = await this.get(path, weight, options);
    if (body === undefined || isObject(body)) return body;
    throw new OrderflowError(
      `Binance's answer to ${path.split("?")[0]} cannot be read: it is not a JSON object`,
    );
  }

  close(): void {
    this.#stop.abort(new OrderflowError("the adapter was closed"));
    this.#startCalls();
  }

  #startCalls(): void {
    const { clock } = this.#network;
    let soonestMs = Infinity;
    this.#cancelTimer();
    for (const purpose of Object.keys(SHARES) as (keyof typeof SHARES)[]) {
      const calls = this.#waiting[purpose];
      while (calls.length > 0) {
        if (this.#stop.signal.aborted || calls[0].isWanted?.() === false) {
          calls.shift()!.resolve(undefined);
          continue;
        }
        if (this.#underWay >= CONCURRENT_REQUESTS) return;
        if (purpose === "fill" && this.#waiting.snapshot.length > 0) break;
        const waitMs = this.#waitMs(calls[0].weight, purpose);
        if (waitMs > 0) {
          soonestMs = Math.min(soonestMs, waitMs);
          break;
        }
        this.#start(calls.shift()!);
      }
    }
    if (soonestMs < Infinity) this.#cancelTimer = clock.after(soonestMs, () => this.#startCalls());
  }

  #waitMs(weight: number, purpose: keyof typeof SHARES): number {
    const nowMs = this.#network.clock.elapsed();
    const checksShare = CHECKS_SHARE[this.#waiting.snapshot.length > 0 ? "besideSnapshots" : "alone"];
    return Math.max(
      this.#budget.waitMs(weight, this.weightPerMinute * SHARES[purpose], nowMs),
      purpose === "check" ? this.#checksBudget.waitMs(weight, this.weightPerMinute * checksShare, nowMs) : 0,
    );
  }

  #start({ path, weight, purpose, onSend, resolve }: Call): void {
    const nowMs = this.#network.clock.elapsed();
    this.#budget.spend(weight, nowMs);
    if (purpose === "check") this.#checksBudget.spend(weight, nowMs);
    this.#underWay++;
    onSend?.();
    resolve(this.#fetch(path).finally(() => (this.#underWay--, this.#startCalls())));
  }

  async #fetch(path: string): Promise<unknown> {
    const answer = await httpGet(this.#network, withPath(this.#base, path), {
      timeoutMs: 15_000,
      isPatient: true,
      signal: this.#stop.signal,
    });
    const nowMs = this.#network.clock.elapsed();
    const dateMs = Date.parse(answer.headers.get("date") ?? "") + 1000;
    this.differentTimeMs = Math.abs(dateMs - this.#network.clock.now()) > 3000 ? dateMs : undefined;
    const endpoint = path.split("?")[0];
    const pauseMs = answer.status < 400
      ? 0
      : retryAfterIn(answer.headers) ?? USUAL_PAUSES_MS[answer.status] ?? 0;
    if (pauseMs > 0) this.#budget.pause(nowMs + pauseMs);
    else this.#budget.observe(Number(answer.headers.get("x-mbx-used-weight-1m")), nowMs);
    this.isBanned = answer.status === 403 || answer.status === 418;
    if (answer.status !== 200) throw refusalOf(answer, endpoint, pauseMs);
    try {
      checkNesting(answer.text);
      return JSON.parse(answer.text);
    } catch (error) {
      const why = error instanceof SyntaxError ? "it is not valid JSON" : messageOf(error);
      throw new HttpRefusal(answer.status, `Binance's answer to ${endpoint} cannot be read: ${why}`, 0);
    }
  }
}
