import { sleep } from "../../core/clock.ts";
import { messageOf, OrderflowError } from "../../core/errors.ts";
import { type HttpAnswer, httpGet } from "../../core/http_get.ts";
import { type JsonObject, parseObject } from "../../core/json.ts";
import type { Network } from "../../core/socket.ts";
import { formatDuration } from "../../core/units.ts";

const MINUTE_MS = 60_000;
/** The share of the weight limit that we use, which leaves room for other programs at this address. */
const SHARE = 0.8;
const CONCURRENT_REQUESTS = 4;

/** The weight spent in the last minute. */
class WeightBudget {
  limit: number;
  #spent: { atMs: number; weight: number }[] = [];
  #pausedUntilMs = 0;

  constructor(limit: number) {
    this.limit = limit;
  }

  /** How long until `weight` may be spent. */
  waitMs(weight: number, nowMs: number): number {
    let readyMs = Math.max(nowMs, this.#pausedUntilMs);
    let excess = this.#total(nowMs) + weight - this.limit * SHARE;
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

/** Binance answered with a status other than 200. */
export class HttpRefusal extends OrderflowError {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

function refusalOf({ status, text }: HttpAnswer, path: string, pauseMs: number): HttpRefusal {
  const said = /"msg"\s*:\s*"([^"]{1,200})/.exec(text)?.[1];
  const causes: Record<number, string> = {
    451: "Binance does not serve this location (HTTP 451); in the USA, use --market us",
    429: `Binance's rate limit is reached (HTTP 429); REST calls pause for ${formatDuration(pauseMs)}`,
    418: `Binance has banned this address for too many requests (HTTP 418); try again in ${
      formatDuration(pauseMs)
    }`,
    403: "Binance's firewall refused the request (HTTP 403); wait a while, or check a proxy",
  };
  return new HttpRefusal(
    status,
    causes[status] ?? `Binance answered ${path} with HTTP ${status}${said ? `: ${said}` : ""}`,
  );
}

/** REST calls in turn, within the weight limit. */
export class BinanceRest {
  readonly budget: WeightBudget;
  readonly #base: string;
  readonly #network: Network;
  readonly #stop = new AbortController();
  readonly #underWay = new Set<Promise<unknown>>();
  #turn: Promise<unknown> = Promise.resolve();

  constructor(base: string, weightPerMinute: number, network: Network) {
    this.#base = base;
    this.#network = network;
    this.budget = new WeightBudget(weightPerMinute);
  }

  /** Resolves to undefined, having spent nothing, if the call is no longer wanted when its turn comes. */
  async get(
    path: string,
    weight: number,
    isWanted: () => boolean = () => true,
  ): Promise<JsonObject | undefined> {
    const admitted = this.#turn.then(() => this.#admit(path, weight, isWanted));
    this.#turn = admitted;
    return (await admitted)?.answer;
  }

  close(): void {
    this.#stop.abort(new OrderflowError("the adapter was closed"));
  }

  async #admit(
    path: string,
    weight: number,
    isWanted: () => boolean,
  ): Promise<{ answer: Promise<JsonObject> } | undefined> {
    const { clock } = this.#network;
    const { signal } = this.#stop;
    while (this.#underWay.size >= CONCURRENT_REQUESTS) await Promise.race(this.#underWay);
    for (
      let waitMs;
      !signal.aborted && isWanted() && (waitMs = this.budget.waitMs(weight, clock.elapsed())) > 0;
    ) {
      await sleep(waitMs, signal, clock);
    }
    if (signal.aborted || !isWanted()) return undefined;
    this.budget.spend(weight, clock.elapsed());
    const answer = this.#fetch(path);
    const settled: Promise<unknown> = answer.catch(() => {}).then(() => this.#underWay.delete(settled));
    this.#underWay.add(settled);
    return { answer };
  }

  async #fetch(path: string): Promise<JsonObject> {
    const answer = await httpGet(this.#network, this.#base + path, {
      timeoutMs: 15_000,
      signal: this.#stop.signal,
    });
    const nowMs = this.#network.clock.elapsed();
    const endpoint = path.split("?")[0];
    const pauseMs = (Number(answer.headers.get("retry-after")) || (answer.status === 418 ? 120 : 60)) * 1000;
    if (answer.status === 429 || answer.status === 418) this.budget.pause(nowMs + pauseMs);
    else this.budget.observe(Number(answer.headers.get("x-mbx-used-weight-1m")), nowMs);
    if (answer.status !== 200) throw refusalOf(answer, endpoint, pauseMs);
    try {
      return parseObject(answer.text);
    } catch (error) {
      throw new OrderflowError(`Binance's answer to ${endpoint} cannot be read: ${messageOf(error)}`);
    }
  }
}
