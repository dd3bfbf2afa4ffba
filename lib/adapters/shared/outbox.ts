import type { Gap, SymbolId } from "../../core/events.ts";
import type { Message } from "../../core/message.ts";

/** A message, a gap notice, the outcome of an audit, or the end of a subscription. A gap without an end comes again when it has one. */
export type Item =
  | { readonly id: SymbolId; readonly message: Message }
  | { readonly id: SymbolId; readonly gap: Gap }
  | { readonly id: SymbolId; readonly audit: "passed" | "failed" }
  | { readonly id: SymbolId; readonly isEnd: true };

/** What a message takes in memory beside its levels, counted in levels. */
const MESSAGE_WEIGHT = 4;
/** What waits here survives garbage collections, and V8 answers that with an ever larger heap. */
const BATCH_WEIGHT = 64;

/** The bounded queue between an adapter's sockets and whoever polls it. */
export class Outbox {
  /** Is offered each small batch between polls; `take` removes it. Without it, items wait for the next poll. */
  onBatch: ((take: () => Item[]) => void) | undefined = undefined;
  readonly #limit: number;
  #items: Item[] = [];
  #weight = 0;
  #onRoom: (() => void)[] = [];
  readonly #take = (): Item[] => this.take();

  constructor(limit = 500_000) {
    this.#limit = limit;
  }

  get isFull(): boolean {
    return this.#weight >= this.#limit;
  }

  push(item: Item): void {
    // An overload ends only at a poll, when no output is in the middle of a message.
    if (this.#weight >= BATCH_WEIGHT && this.#onRoom.length === 0) this.onBatch?.(this.#take);
    this.#items.push(item);
    this.#weight += MESSAGE_WEIGHT + ("message" in item ? item.message.changes.length : 0);
  }

  /** Calls `action` when the queue is next emptied; what it pushes comes out in the same batch. */
  whenRoom(action: () => void): void {
    this.#onRoom.push(action);
  }

  take(): Item[] {
    for (const action of this.#onRoom.splice(0)) action();
    const items = this.#items;
    this.#items = [];
    this.#weight = 0;
    return items;
  }
}
