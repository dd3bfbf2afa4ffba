import { type MarketDataAdapter, type SubscribeRequest, UnlistedSymbol } from "../adapters/contract.ts";
import { noMatchOf } from "../adapters/list_instruments.ts";
import { retryWarning, withPatience } from "../adapters/shared/patience.ts";
import { subscriptionRetryMs } from "../adapters/shared/refusals.ts";
import { backoffMs, type Clock, sleep } from "../core/clock.ts";
import { messageOf } from "../core/errors.ts";
import { keyOf, nameOf, type SymbolId } from "../core/events.ts";
import { fitsPattern, isPattern } from "../core/pattern.ts";
import { Throttle } from "../core/throttle.ts";
import { retryAfterOf } from "../net/faults.ts";
import type { ItemSource } from "./items.ts";
import { Listings } from "./listings.ts";
import type { LogEntry, RecordSource } from "./recorder_types.ts";

const STEP_MS = 500;
/** The first looks at the list, and those that settle a doubt or wait for an opening, come this soon. */
const SOON_MS = 2000;
const OPENING_LOOK_MS = 5000;
const LONGEST_CONNECT_WAIT_MS = 30_000;

/** One symbol that the user has named, or that a pattern has matched. */
interface Wish {
  readonly request: SubscribeRequest;
  readonly isMatch: boolean;
  /** Set while it is subscribed. */
  id?: SymbolId;
  /** Why it is not. */
  fault?: Error;
  attempts: number;
  /** When to subscribe; Infinity if only a change in the list can help. */
  dueMs: number;
}

export interface SubscriberOptions {
  /** Keeps trying, and waits for symbols that are not listed yet. */
  readonly wait: boolean;
  /** Whether a named symbol that has expired is a fault, and not only a warning. */
  readonly refusesExpired: boolean;
  readonly signal: AbortSignal;
  /** Whether another source records a symbol, so that no pattern here takes it. */
  isTaken(symbol: string): boolean;
  onConnected(): void;
  /** These have been subscribed since the last call. */
  onSubscribed(ids: readonly SymbolId[]): void;
  log(level: LogEntry["level"], message: string): void;
}

export function requestsOf({ symbols }: RecordSource): SubscribeRequest[] {
  return symbols.map((symbol) => typeof symbol === "string" ? { symbol } : symbol);
}

/** Connects one provider, and keeps its subscriptions in step with what the user wants and the venue lists. */
export class Subscriber {
  readonly #adapter: MarketDataAdapter;
  readonly #items: ItemSource;
  readonly #clock: Clock;
  readonly #options: SubscriberOptions;
  readonly #patterns: SubscribeRequest[];
  readonly #listings = new Listings();
  readonly #throttle = new Throttle();
  #wishes: Wish[];
  /** The patterns that have never matched a trading symbol. */
  readonly #unmatched = new Map<SubscribeRequest, Error>();
  readonly #matched = new Set<SubscribeRequest>();
  /** Why the provider has not started. */
  #startFault: Error | undefined;
  #hasStarted = false;
  #isConnected = false;
  #looks = 0;
  #lookDueMs = Infinity;
  #openingLookDueMs = 0;

  constructor(
    source: RecordSource,
    adapter: MarketDataAdapter,
    items: ItemSource,
    clock: Clock,
    options: SubscriberOptions,
  ) {
    this.#adapter = adapter;
    this.#items = items;
    this.#clock = clock;
    this.#options = options;
    const requests = requestsOf(source);
    this.#patterns = items.listing ? requests.filter(({ symbol }) => isPattern(symbol)) : [];
    this.#wishes = requests.filter((request) => !this.#patterns.includes(request))
      .map((request) => ({ request, isMatch: false, attempts: 0, dueMs: 0 }));
  }

  get subscribed(): SymbolId[] {
    return this.#wishes.flatMap(({ id }) => id ?? []);
  }

  get wantedCount(): number {
    return this.#wishes.length;
  }

  get startFault(): Error | undefined {
    return this.#startFault;
  }

  /** Why something that was asked for is not being recorded. */
  get faults(): Error[] {
    return this.#startFault
      ? [this.#startFault]
      : [...this.#unmatched.values(), ...this.#wishes.flatMap(({ fault }) => fault ?? [])];
  }

  /** The names and patterns that give nothing. */
  get missing(): string[] {
    return [
      ...this.#unmatched.keys(),
      ...this.#wishes.filter(({ fault }) => fault).map(({ request }) => request),
    ]
      .map(({ symbol }) => symbol);
  }

  /** Whether the venue has a symbol and does not send it. One that it does not have degrades nothing. */
  get isRefused(): boolean {
    return this.#wishes.some(({ fault }) => fault && !(fault instanceof UnlistedSymbol));
  }

  /** Whether one of `faults` is no reason to stop, as the user has asked to wait. */
  waitsOut(fault: Error): boolean {
    return this.#options.wait && (fault !== this.#startFault || retryAfterOf(fault) !== undefined);
  }

  /** The first round, which takes some seconds at most. `patience` cuts its retries short. It never rejects. */
  async start(patience: AbortSignal): Promise<void> {
    const onRetry = (error: unknown): void => this.#warn(retryWarning(error));
    // Each attempt has noted its own fault.
    await withPatience(() => this.#begin(), this.#clock, { signal: patience, onRetry }).catch(() => {});
  }

  /** Goes on from the first round until the signal aborts, or nothing can change any more. */
  async keep(): Promise<void> {
    const { signal } = this.#options;
    for (let attempt = 1; !this.#hasStarted; attempt++) {
      const askedMs = retryAfterOf(this.#startFault);
      if (askedMs === undefined) return;
      await sleep(Math.max(askedMs, backoffMs(attempt, 1000, LONGEST_CONNECT_WAIT_MS)), signal, this.#clock);
      if (signal.aborted) return;
      await this.#begin().catch(() => {});
      for (const fault of signal.aborted ? [] : this.faults) {
        this.#warn(this.#hasStarted ? messageOf(fault) : retryWarning(fault));
      }
    }
    while (
      !signal.aborted && Math.min(this.#lookDueMs, ...this.#wishes.map(({ dueMs }) => dueMs)) < Infinity
    ) {
      await sleep(STEP_MS, signal, this.#clock);
      await this.#lookIfDue();
      for (const fault of await this.#subscribeDue()) {
        if (!(fault instanceof UnlistedSymbol)) {
          this.#warn(retryWarning(fault));
        }
      }
    }
  }

  async #begin(): Promise<void> {
    const { signal, onConnected } = this.#options;
    const { listing } = this.#items;
    try {
      if (signal.aborted) return;
      if (!this.#isConnected) await this.#adapter.connect();
      if (signal.aborted) return;
      this.#isConnected = true;
      onConnected();
      if (!this.#hasStarted && listing) {
        if (listing.isAtHand || this.#patterns.length > 0) await this.#look(this.#names);
        this.#planLook();
      }
    } catch (error) {
      if (!signal.aborted) this.#startFault = error as Error;
      throw error;
    }
    this.#hasStarted = true;
    this.#startFault = undefined;
    for (const wish of this.#wishes) if (retryAfterOf(wish.fault) !== undefined) wish.dueMs = 0;
    const passing = (await this.#subscribeDue(0)).find((fault) => retryAfterOf(fault) !== undefined);
    if (passing) throw passing;
  }

  /** What to ask the venue about; undefined for all that it has. */
  get #names(): string[] | undefined {
    return this.#patterns.length > 0
      ? undefined
      : this.#wishes.map(({ id, request }) => (id ?? request).symbol);
  }

  /** Returns the faults of this round. */
  async #subscribeDue(nowMs = this.#clock.elapsed()): Promise<Error[]> {
    const { signal, wait, onSubscribed } = this.#options;
    const due = signal.aborted ? [] : this.#wishes.filter(({ dueMs }) => dueMs <= nowMs);
    await Promise.all(due.map(async (wish) => {
      try {
        const id = await this.#subscribe(wish.request);
        Object.assign(wish, { id, fault: undefined, attempts: 0, dueMs: Infinity });
      } catch (error) {
        if (signal.aborted) return;
        const waitMs = error instanceof UnlistedSymbol && (!wait || this.#items.listing?.isAtHand)
          ? Infinity
          : Math.max(retryAfterOf(error) ?? 0, subscriptionRetryMs(++wish.attempts));
        Object.assign(wish, { fault: error, dueMs: this.#clock.elapsed() + waitMs });
      }
    }));
    // A match that the venue has dropped meanwhile was never asked for by name.
    this.#wishes = this.#wishes.filter(({ isMatch, fault }) => !(isMatch && fault instanceof UnlistedSymbol));
    if (signal.aborted) return [];
    const ids = due.flatMap(({ id }) => id ?? []);
    if (ids.length > 0) onSubscribed(ids);
    return due.flatMap(({ fault }) => fault ?? []);
  }

  async #subscribe(request: SubscribeRequest): Promise<SymbolId> {
    const instrument = this.#options.refusesExpired ? this.#listings.find(request.symbol) : undefined;
    if (instrument?.state === "expired") {
      throw new UnlistedSymbol(`The contract ${instrument.symbol} has expired (status ${instrument.status})`);
    }
    const id = await this.#adapter.subscribe(request);
    this.#listings.whyEnded(id.symbol, 0);
    return id;
  }

  #planLook(): void {
    const { everyMs, isAtHand } = this.#items.listing!;
    const isEager = this.#patterns.length > 0 || (this.#options.wait && isAtHand);
    const usualMs = isEager ? backoffMs(++this.#looks, SOON_MS, everyMs) : everyMs;
    this.#lookDueMs = this.#clock.elapsed() +
      (this.#listings.hasDoubts ? Math.min(usualMs, everyMs / 6) : usualMs);
    this.#openingLookDueMs = this.#clock.elapsed() + OPENING_LOOK_MS;
  }

  async #lookIfDue(): Promise<void> {
    const nowMs = this.#clock.elapsed();
    const isWhole = nowMs >= this.#lookDueMs;
    if (this.#options.signal.aborted || (!isWhole && nowMs < this.#openingLookDueMs)) return;
    this.#openingLookDueMs = nowMs + OPENING_LOOK_MS;
    const opening = this.#listings.aboutToOpen(nowMs).filter((symbol) =>
      (this.#patternOf(symbol) || this.#wishes.some(({ request }) => fitsPattern(request.symbol, symbol))) &&
      !this.#wishes.some(({ id }) => id?.symbol === symbol)
    );
    if (!isWhole && opening.length === 0) return;
    try {
      if (isWhole) await this.#look(this.#names);
      else await this.#look(opening, false);
    } catch (error) {
      // Named symbols are recorded all the same, and their own checks tell of a REST service that is down.
      if (!this.#options.signal.aborted && (this.#patterns.length > 0 || this.#options.wait)) {
        this.#warn(`Cannot look for new listings. ${retryWarning(error)}`);
      }
    }
    if (isWhole) this.#planLook();
  }

  async #look(names: string[] | undefined, looksForEnds = true): Promise<void> {
    const listings = this.#listings;
    listings.update(await this.#adapter.listInstruments!(names), names);
    if (looksForEnds) await this.#endDelisted();
    for (const wish of this.#wishes.filter(({ id, dueMs }) => !id && dueMs === Infinity)) {
      const state = listings.find(wish.request.symbol)?.state ?? "expired";
      if (wish.fault ? this.#options.wait && state !== "expired" : state === "trading") wish.dueMs = 0;
    }
    if (this.#patterns.length > 0) this.#addMatches();
  }

  async #endDelisted(): Promise<void> {
    for (const id of new Map(this.subscribed.map((each) => [keyOf(each), each])).values()) {
      const why = this.#listings.whyEnded(id.symbol, this.#items.messagesOf(id));
      // While the connection is down, this waits for a later look.
      if (!why || !await this.#adapter.unsubscribe(id).then(() => true, () => false)) continue;
      this.#items.noteEnd(id);
      this.#listings.noteEnd(id.symbol, this.#clock.elapsed());
      const ended = this.#wishes.filter((wish) => wish.id && keyOf(wish.id) === keyOf(id));
      for (const wish of ended) wish.id = undefined;
      this.#wishes = this.#wishes.filter((wish) => !(wish.isMatch && ended.includes(wish)));
      this.#options.log("warning", `${nameOf(id)} ${why}, so its recording ends here.`);
    }
  }

  #patternOf(symbol: string): SubscribeRequest | undefined {
    const found = this.#patterns.find((pattern) => fitsPattern(pattern.symbol, symbol));
    return found && !this.#options.isTaken(symbol) ? found : undefined;
  }

  #addMatches(): void {
    const listings = this.#listings;
    const wished = new Set(this.#wishes.map(({ request }) => listings.find(request.symbol)?.symbol));
    const open = listings.all.filter((instrument) => listings.isWorthTaking(instrument));
    for (const { symbol } of open) {
      const pattern = wished.has(symbol) ? undefined : this.#patternOf(symbol);
      if (pattern) {
        this.#wishes.push({ request: { ...pattern, symbol }, isMatch: true, attempts: 0, dueMs: 0 });
      }
    }
    for (const pattern of this.#patterns.filter((each) => !this.#matched.has(each))) {
      if (open.some(({ symbol }) => fitsPattern(pattern.symbol, symbol))) {
        this.#matched.add(pattern);
        this.#unmatched.delete(pattern);
      } else if (!this.#unmatched.has(pattern)) {
        this.#unmatched.set(pattern, new UnlistedSymbol(noMatchOf(pattern.symbol, open, "trading symbol")));
      }
    }
  }

  #warn(message: string): void {
    if (this.#throttle.allows(message, this.#clock.elapsed())) this.#options.log("warning", message);
  }
}
