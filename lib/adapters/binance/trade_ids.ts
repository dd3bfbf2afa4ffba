import { RestartDetector } from "./sequence.ts";

/** How many trades back a repeat is known by its content. Further back, its time tells. */
const REMEMBERED = 256;

/**
 * `next` continues the ids, and `skipped` leaves some out. `restart` begins a new count. `repeat` was
 * delivered before. `stray` is a new trade under an id that was used or passed before.
 */
export type TradeVerdict = "first" | "next" | "skipped" | "restart" | "repeat" | "stray";

/** Follows one symbol's aggregate trade ids, which rise by exactly 1. */
export class TradeIds {
  /** The id up to which every trade was delivered or stated as missing. */
  last: number | undefined = undefined;
  /** The latest trades, in a ring. It is searched only for an id that does not rise, which is rare. */
  readonly #recent: { id: number; content: string }[] = [];
  #count = 0;
  readonly #restarts = new RestartDetector();

  /** The venue has said, at about this time, that this id is its last. */
  goOnFrom(id: number, timeMs: number | undefined): void {
    if (id !== this.last) this.#restarts.note(id, timeMs);
    this.last = id;
  }

  /** `content` tells two trades with one id apart. */
  judge(id: number, timeMs: number | undefined, content: string): TradeVerdict {
    const { last } = this;
    const isOlder = timeMs !== undefined && timeMs < this.#restarts.lastMs;
    let verdict: TradeVerdict;
    if (last === undefined) verdict = "first";
    else if (id > last) verdict = id === last + 1 ? "next" : "skipped";
    else if (this.#restarts.isRestart(id, timeMs)) verdict = "restart";
    else if (this.#recent.some((old) => old.id === id && old.content === content)) return "repeat";
    else if (isOlder && this.#count >= REMEMBERED && id <= last - REMEMBERED / 2) return "repeat";
    else verdict = "stray";
    if (verdict === "restart") this.#count = this.#recent.length = 0;
    if (verdict !== "stray") {
      this.last = id;
      this.#restarts.note(id, timeMs);
    }
    this.#recent[this.#count++ % REMEMBERED] = { id, content };
    return verdict;
  }
}
