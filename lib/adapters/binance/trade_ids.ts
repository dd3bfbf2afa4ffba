import { RestartDetector } from "./sequence.ts";

/** How many trades back a repeat is known by its content. Further back, its time tells. */
const REMEMBERED = 256;

/** What tells two trades with one id apart. It is only compared, never stored. */
type TradeContent = readonly [price: number, size: number, side: number, firstFill: number, lastFill: number];
const FIELDS = 6;

/**
 * `next` continues the ids, and `skipped` leaves some out. `restart` begins a new count. `repeat` was
 * delivered before. `stray` is a new trade under an id that was used or passed before.
 */
export type TradeVerdict = "first" | "next" | "skipped" | "restart" | "repeat" | "stray";

/** Follows one symbol's aggregate trade ids, which rise by exactly 1. */
export class TradeIds {
  /** The id up to which every trade was delivered or stated as missing. */
  last: number | undefined = undefined;
  /** The id and content of the latest trades, as a ring of plain numbers, which costs the garbage collector nothing. */
  readonly #recent = new Float64Array(REMEMBERED * FIELDS);
  #count = 0;
  readonly #restarts = new RestartDetector();

  /** The venue has said, at about this time, that this id is its last. */
  goOnFrom(id: number, timeMs: number | undefined): void {
    if (id !== this.last) this.#restarts.note(id, timeMs);
    this.last = id;
  }

  judge(id: number, timeMs: number | undefined, content: TradeContent): TradeVerdict {
    const { last } = this;
    const isOlder = timeMs !== undefined && timeMs < this.#restarts.lastMs;
    let verdict: TradeVerdict;
    if (last === undefined) verdict = "first";
    else if (id > last) verdict = id === last + 1 ? "next" : "skipped";
    else if (this.#restarts.isRestart(id, timeMs)) verdict = "restart";
    else if (this.#hasSeen(id, content)) return "repeat";
    else if (isOlder && this.#count >= REMEMBERED && id <= last - REMEMBERED / 2) return "repeat";
    else verdict = "stray";
    if (verdict === "restart") this.#count = 0;
    if (verdict !== "stray") {
      this.last = id;
      this.#restarts.note(id, timeMs);
    }
    const at = this.#count++ % REMEMBERED * FIELDS;
    this.#recent[at] = id;
    for (let i = 0; i < content.length; i++) this.#recent[at + 1 + i] = content[i];
    return verdict;
  }

  #hasSeen(id: number, content: TradeContent): boolean {
    const recent = this.#recent;
    for (let at = 0; at < Math.min(this.#count, REMEMBERED) * FIELDS; at += FIELDS) {
      if (recent[at] === id && content.every((value, i) => Object.is(recent[at + 1 + i], value))) return true;
    }
    return false;
  }
}
