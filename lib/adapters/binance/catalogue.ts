import { backoffMs, sleep } from "../../core/clock.ts";
import { OrderflowError, quote } from "../../core/errors.ts";
import { didYouMean, looseName, matchName } from "../../core/suggest.ts";
import { type Instrument, UnlistedSymbol } from "../contract.ts";
import { LONGEST_WAIT_MS } from "../shared/patience.ts";
import type { RecorderContext } from "../shared/recorder_context.ts";
import type { Timeline } from "../shared/timeline.ts";
import { type ListedInstrument, readExchangeInfo } from "./exchange_info.ts";
import type { Market } from "./markets.ts";
import { timeIn } from "./payloads.ts";
import { type BinanceRest, HttpRefusal } from "./rest.ts";

/** A name that is not listed makes the list be fetched again, once it is this old. */
const INFO_LIFETIME_MS = 60_000;
/** A list that is as fresh as this is not fetched again. */
const FRESH_MS = 1000;
/** More names than this would make a URL too long. */
const NAMES_IN_QUERY = 100;
const ATTEMPTS = 3;

/** The market's instruments, as far as exchangeInfo has been asked for them. */
export class Catalogue {
  readonly #market: Market;
  readonly #rest: BinanceRest;
  readonly #timeline: Timeline;
  readonly #warn: (message: string) => void;
  #instruments = new Map<string, ListedInstrument>();
  #loadedAtMs = -Infinity;
  #wholeAtMs = -Infinity;
  /** The names that Binance has refused. One of them in a query fails it all. */
  #unlisted: string[] = [];
  /** For each symbol that has yet to open or has just opened, when a list last showed that it had not. */
  readonly #unopenedAtMs = new Map<string, number>();
  /** Those that were subscribed, or listed as anything but pending. Their ids do not begin later. */
  readonly #noLongerNew = new Set<string>();
  #wholeAskedAtMs: number | undefined;
  #loadingWhole: Promise<void> | undefined;

  constructor(market: Market, rest: BinanceRest, timeline: Timeline, warn: (message: string) => void) {
    this.#market = market;
    this.#rest = rest;
    this.#timeline = timeline;
    this.#warn = warn;
  }

  /** The first answer of a session, which also tells the venue's time. A recorder has retries of its own. */
  async open(recorder: RecorderContext | undefined, signal: AbortSignal): Promise<void> {
    for (let attempt = 1;; attempt++) {
      try {
        return await this.#load(recorder?.names, true);
      } catch (error) {
        if (
          recorder || !(error instanceof HttpRefusal) || !(error.retryAfterMs! <= LONGEST_WAIT_MS) ||
          attempt === ATTEMPTS
        ) throw error;
        this.#warn(`${error.message}.`);
        await sleep(backoffMs(attempt, 250, 1000), signal, this.#rest.clock);
      }
    }
  }

  async list(names?: readonly string[]): Promise<Instrument[]> {
    const isKnown = names?.every((name) => this.known(name));
    if (this.#ageOf(isKnown ? this.#loadedAtMs : this.#wholeAtMs) > FRESH_MS) await this.#load(names);
    return Array.from(this.#instruments.values(), ({ priceScale: _, sizeScale: __, ...rest }) => rest);
  }

  known(typed: string): ListedInstrument | undefined {
    return this.#instruments.get(typed) ??
      this.#instruments.get(matchName(typed, [...this.#instruments.keys()]) ?? "");
  }

  /** For a symbol that has opened while this catalogue watched: a moment before its first trade. It answers once. */
  takeUnopenedTime(symbol: string): number | undefined {
    const atMs = this.#unopenedAtMs.get(symbol);
    this.#unopenedAtMs.delete(symbol);
    this.#noLongerNew.add(symbol);
    return this.#instruments.get(symbol)?.state === "trading" ? atMs : undefined;
  }

  /** For a name that is not `known`. */
  async find(typed: string): Promise<ListedInstrument> {
    if (this.#ageOf(this.#wholeAtMs) > INFO_LIFETIME_MS) {
      await (this.#loadingWhole ??= this.#load().finally(() => this.#loadingWhole = undefined));
    }
    const instrument = this.known(typed);
    if (instrument) return instrument;
    throw new UnlistedSymbol(
      `${this.#market.venue} has no symbol ${quote(typed)}.${didYouMean(typed, this.#instruments.keys())}`,
    );
  }

  #ageOf(atMs: number): number {
    return this.#rest.clock.elapsed() - atMs;
  }

  async #load(names?: readonly string[], isFirst = false): Promise<void> {
    const { filtersInfo, infoQuery } = this.#market;
    const askedAtMs = this.#rest.clock.elapsed();
    const wanted = [...new Set(names?.map((name) => this.known(name)?.symbol ?? looseName(name)))];
    const isPart = filtersInfo && wanted.length > 0 && wanted.length <= NAMES_IN_QUERY &&
      !wanted.some((name) => this.#unlisted.includes(name));
    const filter = isPart && `symbols=${encodeURIComponent(JSON.stringify(wanted))}`;
    const part = filter && await this.#fetch([filter, infoQuery], isFirst).catch((error) => {
      if (!(error instanceof HttpRefusal) || error.status !== 400) throw error;
    });
    if (part && wanted.every((name) => part.has(name))) {
      for (const [symbol, instrument] of part) this.#instruments.set(symbol, instrument);
      this.#noteOpenings(part, askedAtMs);
    } else {
      this.#instruments = await this.#fetch([infoQuery], isFirst);
      this.#wholeAtMs = this.#rest.clock.elapsed();
      this.#noteOpenings(this.#instruments, askedAtMs);
      if (this.#instruments.size > 0) this.#wholeAskedAtMs = askedAtMs;
      this.#unlisted = wanted.filter((name) => !this.#instruments.has(name));
    }
    this.#loadedAtMs = this.#rest.clock.elapsed();
  }

  #noteOpenings(list: Map<string, ListedInstrument>, askedAtMs: number): void {
    for (const { symbol, state } of list.values()) {
      if (this.#noLongerNew.has(symbol)) continue;
      const atMs = state === "pending" ? askedAtMs : this.#unopenedAtMs.get(symbol) ?? this.#wholeAskedAtMs;
      if (atMs !== undefined) this.#unopenedAtMs.set(symbol, atMs);
      if (state !== "pending") this.#noLongerNew.add(symbol);
    }
  }

  async #fetch(parts: (string | undefined)[], isFirst: boolean): Promise<Map<string, ListedInstrument>> {
    const rest = this.#rest;
    const query = parts.filter(Boolean).join("&");
    // The answer takes long to arrive, so its time is closer to when the request left.
    let askedAtMs = 0;
    const onSend = (): void => void (askedAtMs = rest.clock.elapsed());
    const purpose = isFirst ? "snapshot" : "check";
    const body = await rest.getObject(`/exchangeInfo${query && `?${query}`}`, this.#market.infoWeight, {
      onSend,
      purpose,
    });
    if (!body) throw new OrderflowError("the adapter was closed");
    const { instruments, weightPerMinute } = readExchangeInfo(body);
    // Only spot tells the present here, and only its snapshots have no time of their own.
    const serverMs = this.#market.isFutures ? undefined : timeIn(body, "serverTime") ?? rest.differentTimeMs;
    if (isFirst && serverMs !== undefined) this.#timeline.noteServerTime(serverMs, askedAtMs);
    rest.weightPerMinute = weightPerMinute ?? rest.weightPerMinute;
    return instruments;
  }
}
