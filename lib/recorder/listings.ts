import type { Instrument } from "../adapters/contract.ts";
import { matchName } from "../core/suggest.ts";

const LONGEST_BREAK_MS = 6 * 3_600_000;

/** What successive lists of a venue's instruments mean for a recording. It goes by their status alone, and does no I/O. */
export class Listings {
  #instruments = new Map<string, Instrument>();
  /** Those that the last whole list had and the one before it had not. */
  #fresh = new Set<string>();
  readonly #seen = new Map<string, { hasTraded: boolean; messagesWhenMissed?: number }>();

  readonly #endedAtMs = new Map<string, number>();

  get all(): Instrument[] {
    return [...this.#instruments.values()];
  }

  /** Takes a whole list, or an answer about `names` only. */
  update(list: readonly Instrument[], names?: readonly string[]): void {
    const before = this.#instruments;
    const now = this.#instruments = new Map(names ? before : []);
    for (const name of names ?? []) now.delete(this.find(name)?.symbol ?? name);
    for (const instrument of list) now.set(instrument.symbol, instrument);
    this.#fresh = new Set(
      names || before.size === 0 ? [] : [...now.keys()].filter((symbol) => !before.has(symbol)),
    );
  }

  find(name: string): Instrument | undefined {
    return this.#instruments.get(name) ??
      this.#instruments.get(matchName(name, [...this.#instruments.keys()]) ?? "");
  }

  /** A new listing is taken before it trades, so that its first trade is not missed. */
  isWorthTaking({ symbol, state }: Instrument): boolean {
    return state === "trading" || (this.#fresh.has(symbol) && state !== "expired");
  }

  /** Whether a symbol has gone from the list, and another look is to confirm that. */
  get hasDoubts(): boolean {
    return [...this.#seen.values()].some(({ messagesWhenMissed }) => messagesWhenMissed !== undefined);
  }

  /** Why a symbol that is being recorded has ended; undefined if it goes on. Ask once for each list. */
  whyEnded(symbol: string, messages: number): string | undefined {
    const instrument = this.#instruments.get(symbol);
    const seen = this.#seen.get(symbol);
    if (!instrument) {
      // A list may be faulty, so the symbol must be missing twice, and have sent nothing in between.
      if (!seen || this.#instruments.size === 0) return undefined;
      if (seen.messagesWhenMissed === messages) return "is no longer listed";
      seen.messagesWhenMissed = messages;
      return undefined;
    }
    const { state, status } = instrument;
    const hasTraded = seen?.hasTraded || state === "trading" || state === "paused";
    this.#seen.set(symbol, { hasTraded });
    if (state === "expired") return `has expired (status ${status})`;
    return state === "closed" && hasTraded ? `has stopped trading (status ${status})` : undefined;
  }

  noteEnd(symbol: string, nowMs: number): void {
    this.#seen.delete(symbol);
    this.#endedAtMs.set(symbol, nowMs);
  }

  /** Those that may open at any moment: the pending ones, and those that may have closed only for a break. */
  aboutToOpen(nowMs: number): string[] {
    for (const [symbol, atMs] of this.#endedAtMs) {
      if (nowMs - atMs > LONGEST_BREAK_MS) this.#endedAtMs.delete(symbol);
    }
    return this.all.filter(({ symbol, state }) =>
      state === "pending" || (state === "closed" && this.#endedAtMs.has(symbol))
    )
      .map(({ symbol }) => symbol);
  }
}
